"""Payload schemes. A new one is a module that implements `Scheme`, and an entry in this table."""

from .anchormark import AnchorMarkScheme
from .base import Reading, Scheme
from .gaussian_shading import GaussianShading
from .shapemark import ShapeMarkStyle

__all__ = ["DEFAULT_SCHEME", "SCHEMES", "Reading", "Scheme", "is_default"]

SCHEMES: dict[str, Scheme] = {
    "anchormark": AnchorMarkScheme(),
    "gaussian_shading": GaussianShading(),
    "shapemark": ShapeMarkStyle(),
}
DEFAULT_SCHEME = "anchormark"


def is_default(scheme: Scheme | None) -> bool:
    """Whether this is the default scheme, by its kind, since one that was sent to a worker is a copy."""
    return isinstance(scheme, AnchorMarkScheme)
