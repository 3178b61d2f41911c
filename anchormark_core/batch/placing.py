"""Where each input's result goes below an output folder."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .file_discovery import Skipped, files_by_root, real_path


class Placed(NamedTuple):
    path: Path
    place: Path
    clash: str | None  # why it cannot go there


class Placing(NamedTuple):
    files: list[Placed]
    inside_out: list[Path]


def place_files(paths: Sequence[Path], out: Path | None, skipped: Skipped) -> Placing:
    """A folder's pictures keep their places below it. What `out` holds is no input, if it lies inside such a folder."""
    placing = Placing([], [])
    taken: dict[str, Path] = {}
    real_out = out and real_path(out)
    for root, path in files_by_root(paths, skipped):
        if real_out and real_path(root) in real_out.parents and real_out in real_path(path).parents:
            placing.inside_out.append(path)
            continue
        place = path.relative_to(root) if path != root else Path(path.name)
        target = out / place if out else path
        name = os.path.normcase(target)
        if name not in taken:
            taken[name] = path
            placing.files.append(Placed(path, place, None))
        elif taken[name] != path:
            clash = f"{path}: {taken[name]} has the same name, and goes to {target}. Rename one of them."
            placing.files.append(Placed(path, place, clash))
    return placing
