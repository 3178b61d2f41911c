"""Payload schemes: our own, which are in this table, and researchers' files."""

import os
from collections.abc import Sequence
from pathlib import Path

from ..common.errors import InputError
from ..common.folders import files_in
from ..common.home import personal_home
from .anchormark import AnchorMarkScheme
from .base import Reading, Scheme
from .gaussian_shading import GaussianShading
from .outside import OutsideScheme, load_scheme
from .shapemark import ShapeMarkStyle

__all__ = ["DEFAULT_SCHEME", "SCHEMES", "Reading", "Scheme", "as_scheme", "find_scheme", "is_default", "list_scheme_files"]

SCHEMES: dict[str, Scheme] = {scheme.name: scheme for scheme in (AnchorMarkScheme(), GaussianShading(), ShapeMarkStyle())}
DEFAULT_SCHEME = AnchorMarkScheme.name


def is_default(scheme: Scheme | None) -> bool:
    """Tell whether this is the default scheme, by its kind, since one that was sent to a worker is a copy."""
    return isinstance(scheme, AnchorMarkScheme)


def list_scheme_files(folders: Sequence[Path] = ()) -> dict[str, Path]:
    """Return the files in these folders and in the personal one, by their schemes' names. None can replace one of ours."""
    files = dict[str, Path]()
    for folder in (personal_home() / "schemes", *folders):
        files |= {path.stem: path for path in files_in(folder, ".py")}
    return {name: path for name, path in files.items() if name not in SCHEMES}


def find_scheme(name: str, folders: Sequence[Path] = ()) -> Scheme:
    """Return one of ours, or one that is installed. The name is never taken for a path, so it may come from a workflow."""
    if name in SCHEMES:
        return SCHEMES[name]
    files = list_scheme_files(folders)
    if name not in files:
        raise InputError(f"There is no scheme {name!r}. Choose from: {', '.join([*SCHEMES, *files])}.")
    return load_scheme(files[name])


def as_scheme(given: object) -> Scheme:
    """Return the scheme that a program gives: by its name, by its file, or as an object with the two methods."""
    if isinstance(given, Scheme):
        return given
    if isinstance(given, os.PathLike) or (isinstance(given, str) and given.endswith(".py")):
        return load_scheme(Path(given))
    if isinstance(given, str):
        return find_scheme(given)
    return OutsideScheme(type(given).__name__, given)
