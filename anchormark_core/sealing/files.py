"""Sealing a picture or clip file into a new file of the same kind."""

import os
import shutil
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor

from ..common.atomic_write import new_file
from ..common.errors import InputError
from ..common.progress import Progress, unwatched
from ..common.text import trimmed
from ..keys.key import Key
from ..ledger.recording import records_of, withdrawn_on_failure
from ..ledger.store import Ledger, as_ledger
from ..media.clips import Clip, ClipFile, load_clip
from ..media.pictures import read_file
from ..rewriting.clip import ClipRewriter
from ..rewriting.picture import PictureRewriter
from .clip_painter import ClipPainter
from .clip_sealer import ClipSealer
from .result import KEPT, Sealed
from .sealer import OtherMessage, Sealer

LOSSY_HEADROOM = 1.15  # a little more paint costs far less than the larger file that would keep all of it


def dates_of(source: Path) -> tuple[int, int] | None:
    """Return when a file was last read and changed, in nanoseconds."""
    try:
        status = source.stat()
    except OSError:
        return None
    return status.st_atime_ns, status.st_mtime_ns


def copy_dates(dates: tuple[int, int] | None, draft: Path) -> None:
    """Give a sealed copy its original's date, by which people sort their work."""
    if dates:
        with suppress(OSError):  # some network drives allow no other date
            os.utime(draft, ns=dates)


def name_taken(source: Path, target: Path, reason: str = "") -> InputError:
    """Return the refusal to write `target`. It never advises deleting it, since that may be someone's original."""
    with suppress(OSError):
        if source.samefile(target):
            return InputError(f"{source}: that is the original, which is never overwritten. Choose another folder for its copy.")
    return InputError(f"{source}: {target} exists, and is never overwritten. {reason}Choose another folder.")


def sealed_picture(
    sealer: Sealer,
    source: Path,
    target: Path | None,
    device: torch.device,
    ledger: Ledger | None,
    progress: Progress = unwatched,
    name: str = "",
) -> Sealed:
    dates = dates_of(source)
    picture = PictureRewriter(source, data := read_file(source))
    notes = list[str]()
    pixels = picture.pixels.to(device)
    alpha = None if picture.alpha is None else picture.alpha.to(device)

    def store(painted: Tensor, needed: float) -> Tensor:
        nonlocal data, notes
        steps = picture.steps_to(painted)
        del painted  # a large picture must not be held twice
        data, shown, notes = picture.rewritten(steps, needed)
        return shown.pixels.to(device)

    if not target:
        found = sealer.check(pixels, alpha)
        return replace(found, notes=(*found.notes, picture.damage)) if picture.damage else found
    if picture.damage:
        raise InputError(f"{picture.damage} A sealed copy would hide that, so repair it first.")
    result = replace(sealer, headroom=LOSSY_HEADROOM if picture.is_lossy else 1.0).seal(pixels, alpha, store, progress)
    with withdrawn_on_failure(ledger, target) as add:
        if ledger:
            digest = ClipFile(target, data).sha256()
            result = replace(result, record=add(records_of(result.marks, result.pixels, name or target.name, digest, alpha)))
        with new_file(target, private=False) as draft:
            draft.write_bytes(data)
            copy_dates(dates, draft)
    return replace(result, notes=(*result.notes, *notes))


def sealed_clip(
    sealer: ClipSealer,
    file: ClipFile,
    clip: Clip,
    target: Path,
    progress: Progress = unwatched,
    ledger: Ledger | None = None,
    name: str = "",
) -> Sealed:
    dates = dates_of(file.path) if file.data is None else None
    rewriter = ClipRewriter(file, clip)
    notes = list[str]()
    with withdrawn_on_failure(ledger, target) as add, new_file(target, private=False) as draft, closing(ClipFile(draft)) as new:

        def written() -> Clip:
            found = new.clip()
            assert found
            return found

        def store(painter: ClipPainter) -> Clip:
            new.close()
            notes[:] = rewriter.write(draft, painter.afresh)
            notes.extend(rewriter.check(new, stored := written(), lambda _: painter.tick(clip.length)))
            return stored

        result = sealer.seal(clip, store, progress, rewriter.crf)
        if result.action == KEPT:
            with file.open() as original, draft.open("wb") as copy:
                shutil.copyfileobj(original, copy)
        if ledger:
            result = replace(result, record=add(records_of(result.marks, written(), name or target.name, new.sha256())))
        copy_dates(dates, draft)
    return replace(result, notes=(*result.notes, *notes))


def sealed_copy(
    sealer: Sealer,
    source: Path,
    target: Path | None,
    device: str = "cpu",
    ledger: Ledger | None = None,
    progress: Progress = unwatched,
    name: str = "",
) -> Sealed:
    """With no `target`, the file is only checked. `name` is for its record, in the place of the target's."""
    if target and os.path.lexists(target):
        raise name_taken(source, target)
    try:
        if not (clip := load_clip(source)):
            return sealed_picture(sealer, source, target, torch.device(device), ledger, progress, name)
        of_clips = ClipSealer(sealer, torch.device(device))
        return sealed_clip(of_clips, ClipFile(source), clip, target, progress, ledger, name) if target else of_clips.check(clip)
    except InputError as error:
        error.args = (f"{source}: {str(error).removeprefix(f'{source}: ')}",)
        raise


def sealed_as_typed(sealer: Sealer, seal: Callable[[Sealer], Sealed]) -> Sealed:
    """Seal with a typed message, which was trimmed. A file may carry it with spaces, that can no longer be typed."""
    try:
        return seal(sealer)
    except OtherMessage as refusal:
        if trimmed(refusal.carried) != sealer.message:
            raise
        return seal(replace(sealer, message=refusal.carried))


def seal_file(
    source: Path | str,
    target: Path | str,
    key: Key,
    message: str,
    strength: str = "normal",
    ledger: Ledger | Path | str | None = None,
) -> Sealed:
    """Write a sealed copy to `target`, which must not exist. It has the source's format, whatever its name."""
    return sealed_copy(
        Sealer(key, message, strength), Path(source), Path(target), ledger=None if ledger is None else as_ledger(ledger)
    )
