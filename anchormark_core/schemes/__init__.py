"""Payload schemes. A new one is a module that implements `Scheme`, and an entry in this table."""

from ..common.errors import InputError
from .anchormark import AnchorMarkScheme
from .base import Reading, Scheme
from .gaussian_shading import GaussianShading
from .shapemark import ShapeMarkStyle

__all__ = ["DEFAULT_SCHEME", "SCHEMES", "Reading", "Scheme", "as_scheme", "is_default"]

SCHEMES: dict[str, Scheme] = {
    "anchormark": AnchorMarkScheme(),
    "gaussian_shading": GaussianShading(),
    "shapemark": ShapeMarkStyle(),
}
DEFAULT_SCHEME = "anchormark"


def is_default(scheme: Scheme | None) -> bool:
    """Tell whether this is the default scheme, by its kind, since one that was sent to a worker is a copy."""
    return isinstance(scheme, AnchorMarkScheme)


def as_scheme(given: Scheme | str) -> Scheme:
    """Return the scheme that a program gives, by itself or by its name."""
    scheme = SCHEMES.get(given) if isinstance(given, str) else given
    if scheme is None or not hasattr(scheme, "payload"):
        raise InputError(f"There is no scheme {given!r}. Choose from: {', '.join(SCHEMES)}.")
    return scheme
