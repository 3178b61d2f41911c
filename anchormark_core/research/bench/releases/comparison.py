"""Making edited copies with every version of the mark, and finding those that releases read differently."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from torch import Tensor

from ....imaging.filters import shrink_to_fit, size_of
from ....keys.key import Key
from ....media.pictures import load_picture
from ....readers.store import embedding_filter
from ....sealing.rehearsal import FULL_SIZE
from ...known_seed_replay import MESSAGE
from ..experiments.seal import derive_seal_key
from ..experiments.search import JPEG, KINDS, choose_window, crop_to_cells, mark_in_noise
from ..sources.replay import ReplaySource
from ..trial import Edit, apply_edits
from .release import Exhibit, Release

MARK_VERSIONS = (1, 2, 3)  # Version 4 marks a picture from nothing as 3 does
ANY_ANGLE: Edit = ("rotate_expanded", None)
# Beside the everyday kinds, those that only the last stages of a search find. They are the first that a faster search loses.
COPIES: dict[str, tuple[Edit, ...]] = {
    **KINDS,
    "turned and cropped closely": (("rotate", None), ("crop", 0.55), JPEG),
    "turned and padded": (ANY_ANGLE, ("border", 0.25), ("crop", 0.75), JPEG),
    "turned on a page": (ANY_ANGLE, ("screenshot", 900), ("crop", 0.9), JPEG),
    "mirrored screenshot": (("mirror", 0), ("screenshot", 600), JPEG),
    "cropped, sideways": (("crop", 0.7), ("quarter_turn", 0), JPEG),
    "stretched and cropped": (("stretch", 0.3), ("crop", 0.75), JPEG),
    "turned piece": (("piece", 0.4), JPEG),
}


@dataclass(frozen=True)
class Copy:
    picture: str
    mark: str
    kind: str
    edits: str
    exhibit: Exhibit


@dataclass(frozen=True)
class Outcome:
    picture: str
    mark: str
    kind: str
    edits: str
    digest: str
    read: bool  # by this code
    earlier: dict[str, bool]  # whether each earlier release that was asked reads it

    def is_lost_since(self, release: str) -> bool:
        return not self.read and self.earlier.get(release, False)

    def is_gained_since(self, release: str) -> bool:
        return self.read and not self.earlier.get(release, True)


def mark_original(source: ReplaySource, index: int, mark: int | Release) -> tuple[Tensor, Key] | None:
    """Return a picture with a version of the mark in its noise or a release's paint, and its key. None if it cannot have it."""
    if isinstance(mark, int):
        if index >= len(source.pictures):
            return None
        original = mark_in_noise(source, mark, index)
        return original.pixels, original.key
    key = derive_seal_key(source, index)
    pixels = load_picture(source.paintable[index])
    reader = embedding_filter()
    grid = reader.grid(size_of(pixels))
    rows, columns = choose_window(grid, source.seed, index)
    plain = Exhibit.of(crop_to_cells(pixels, rows, columns, reader.cell), key)
    sealed = mark.seal(plain, MESSAGE)
    if sealed is None:
        return None
    return shrink_to_fit(sealed, FULL_SIZE), key


def make_copies(source: ReplaySource, index: int, kinds: Sequence[str], painters: Sequence[Release]) -> Iterator[Copy]:
    """Yield a picture's copy of each kind. The versions of the mark and one release's paint take turns among them."""
    painter = painters[index % len(painters)]
    marks: list[int | Release] = [*MARK_VERSIONS, painter] if index < len(source.pictures) else [painter]
    original_with = cache(partial(mark_original, source, index))
    path = source.paintable[index]
    for number, kind in enumerate(COPIES):
        mark = marks[(index // len(painters) + number) % len(marks)]
        if kind not in kinds:
            continue
        original = original_with(mark)
        if not original:
            continue
        pixels, key = original
        copy = apply_edits(pixels, COPIES[kind], source.seed, index * len(COPIES) + number)
        words = f"version {mark} in the noise" if isinstance(mark, int) else f"painted by {mark.name}"
        yield Copy(f"{path.parent.name}/{path.name}", words, kind, copy.description, Exhibit.of(copy.pixels, key))


def compare_readings(copy: Copy, current: Release, earlier: Sequence[Release], only_lost: bool, lost_folder: Path) -> Outcome:
    """Read a copy with each release. One that was lost is saved with its key, to be looked into."""
    read = current.read(copy.exhibit) == MESSAGE
    asked = [] if read and only_lost else earlier
    readings = {release.name: release.read(copy.exhibit) == MESSAGE for release in asked}
    if not read and any(readings.values()):
        lost_folder.mkdir(exist_ok=True)
        copy.exhibit.save(lost_folder / copy.exhibit.digest)
    return Outcome(copy.picture, copy.mark, copy.kind, copy.edits, copy.exhibit.digest, read, readings)


def describe(outcomes: Sequence[Outcome], releases: Sequence[str], only_lost: bool) -> str:
    """Return the totals, and a line for each copy that was lost or gained, as Markdown."""
    lines = [f"This code reads {sum(outcome.read for outcome in outcomes)} of {len(outcomes)} copies."]
    for release in releases:
        changes = {"Lost": [outcome for outcome in outcomes if outcome.is_lost_since(release)]}
        if not only_lost:
            changes["Gained"] = [outcome for outcome in outcomes if outcome.is_gained_since(release)]
        for change, copies in changes.items():
            lines += ["", f"## {change} since {release}: {len(copies)}"]
            if copies:
                lines.append("")
            lines += [f"- {copy.digest}: {copy.picture}, {copy.mark}, {copy.kind} ({copy.edits})" for copy in copies]
    return "\n".join(lines) + "\n"
