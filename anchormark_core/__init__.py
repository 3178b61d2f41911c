"""AnchorMark as a library. The names below are the public API, which docs/command.md describes."""

from .common.errors import InputError
from .common.settings import DEFAULT, PAPER, Settings
from .common.version import __version__ as __version__
from .keys.files import load_key, save_key
from .keys.key import Key
from .ledger.consulting import consult
from .ledger.store import Ledger
from .marking.marker import Marker
from .media.clips import Clip, load_clip
from .media.geometry import Pose
from .media.pictures import load_picture
from .readers.store import find_readers
from .schemes import SCHEMES
from .sealing.files import seal_file
from .sealing.outcome import Sealed
from .sealing.sealer import Sealer, seal
from .verification.verdict import Verdict
from .verification.verifier import Verifier

__all__ = [
    "DEFAULT",
    "PAPER",
    "SCHEMES",
    "Clip",
    "InputError",
    "Key",
    "Ledger",
    "Marker",
    "Pose",
    "Sealed",
    "Sealer",
    "Settings",
    "Verdict",
    "Verifier",
    "consult",
    "find_readers",
    "load_clip",
    "load_key",
    "load_picture",
    "save_key",
    "seal",
    "seal_file",
]
