"""AnchorMark as a library. The names below are the public API, which docs/command.md describes."""

from .errors import InputError
from .geometry import Pose
from .key import Key
from .keyfile import load_key, save_key
from .noise import Marker
from .pictures import load_picture
from .readers.store import find_readers
from .schemes import SCHEMES
from .settings import DEFAULT, PAPER, Settings
from .verdict import Verdict
from .verify import Verifier

__version__ = "1.0.0"
__all__ = [
    "DEFAULT",
    "PAPER",
    "SCHEMES",
    "InputError",
    "Key",
    "Marker",
    "Pose",
    "Settings",
    "Verdict",
    "Verifier",
    "find_readers",
    "load_key",
    "load_picture",
    "save_key",
]
