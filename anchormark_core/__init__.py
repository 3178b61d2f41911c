"""AnchorMark as a library. The names below are the public API, which docs/python.md describes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .common.version import __version__ as __version__

# Each is loaded when it is first used, since most need torch, and the command's help and key handling do not.
_HOMES = {
    "checking.python_api": "check consult look_up original_from",
    "common.errors": "InputError",
    "common.settings": "DEFAULT PAPER PAPER_IN_PIXELS Settings",
    "keys.files": "load_key save_key",
    "keys.key": "Key",
    "ledger.store": "Ledger",
    "marking.marker": "Marker",
    "media.clips": "Clip load_clip",
    "imaging.geometry": "Pose",
    "media.pictures": "load_picture read_still",
    "publishing.choices": "Publishing",
    "readers.inversion": "make_inverter",
    "readers.store": "find_readers",
    "research.six_stages": "decode_payload embed_payload init_anchor invert register rotate",
    "schemes": "SCHEMES",
    "sealing.files": "seal_file",
    "sealing.sealed": "Sealed",
    "sealing.sealer": "Sealer seal",
    "verification.result": "Finding Result",
    "verification.verdict": "Verdict",
    "verification.verifier": "Verifier",
}
__all__ = " ".join(_HOMES.values()).split()

if TYPE_CHECKING:
    from .checking.python_api import check as check
    from .checking.python_api import consult as consult
    from .checking.python_api import look_up as look_up
    from .checking.python_api import original_from as original_from
    from .common.errors import InputError as InputError
    from .common.settings import DEFAULT as DEFAULT
    from .common.settings import PAPER as PAPER
    from .common.settings import PAPER_IN_PIXELS as PAPER_IN_PIXELS
    from .common.settings import Settings as Settings
    from .imaging.geometry import Pose as Pose
    from .keys.files import load_key as load_key
    from .keys.files import save_key as save_key
    from .keys.key import Key as Key
    from .ledger.store import Ledger as Ledger
    from .marking.marker import Marker as Marker
    from .media.clips import Clip as Clip
    from .media.clips import load_clip as load_clip
    from .media.pictures import load_picture as load_picture
    from .media.pictures import read_still as read_still
    from .publishing.choices import Publishing as Publishing
    from .readers.inversion import make_inverter as make_inverter
    from .readers.store import find_readers as find_readers
    from .research.six_stages import decode_payload as decode_payload
    from .research.six_stages import embed_payload as embed_payload
    from .research.six_stages import init_anchor as init_anchor
    from .research.six_stages import invert as invert
    from .research.six_stages import register as register
    from .research.six_stages import rotate as rotate
    from .schemes import SCHEMES as SCHEMES
    from .sealing.files import seal_file as seal_file
    from .sealing.sealed import Sealed as Sealed
    from .sealing.sealer import Sealer as Sealer
    from .sealing.sealer import seal as seal
    from .verification.result import Finding as Finding
    from .verification.result import Result as Result
    from .verification.verdict import Verdict as Verdict
    from .verification.verifier import Verifier as Verifier
else:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f".{home}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
