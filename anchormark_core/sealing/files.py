"""Sealing a picture or clip file into a new file of the same kind."""

import os
import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import torch
from torch import Tensor

from ..common.atomic_write import draft_new_file
from ..common.errors import InputError
from ..common.home import personal_home
from ..common.progress import Progress, ignore_progress
from ..keys.key import Key
from ..ledger.errors import LedgerError
from ..ledger.store import Ledger, as_ledger
from ..media.clips import Clip, ClipFile, load_clip
from ..media.pictures import Still, read_file
from ..publishing.choices import NOTHING, Publishing
from ..publishing.publisher import NO_PUBLISHER, Publisher
from ..rewriting.clip import ClipRewriter
from ..rewriting.picture import PictureRewriter
from .clip_painter import ClipPainter
from .clip_sealer import ClipSealer
from .job import Books, Draft, seal_and_record
from .result import KEPT
from .sealed import Sealed
from .sealer import Sealer

LOSSY_HEADROOM = 1.15  # a little more paint costs far less than the larger file that would keep all of it


def read_dates(source: Path) -> tuple[int, int] | None:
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


def refuse_name(source: Path, target: Path, reason: str = "") -> InputError:
    """Return the refusal to write `target`. It never advises deleting it, since that may be someone's original."""
    with suppress(OSError):
        if source.samefile(target):
            return InputError(f"{source}: that is the original, which is never overwritten. Choose another folder for its copy.")
    return InputError(f"{source}: {target} exists, and is never overwritten. {reason}Choose another folder.")


@dataclass(frozen=True)
class FileDrafter:
    """Drafts a sealed copy of a file, which must not exist yet. With no `target`, the file is only checked."""

    source: Path
    target: Path | None
    device: torch.device | str = "cpu"
    progress: Progress = ignore_progress
    name: str = ""  # for its record, in the place of the target's
    publisher: Publisher = NO_PUBLISHER

    @contextmanager
    def __call__(self, sealer: Sealer) -> Iterator[Draft]:
        if self.target and os.path.lexists(self.target):
            raise refuse_name(self.source, self.target)
        try:
            clip = load_clip(self.source)
            with self.draft_clip(sealer, clip) if clip else self.draft_picture(sealer) as draft:
                yield replace(draft, name=self.name or draft.name)
        except InputError as error:
            if not isinstance(error, LedgerError):
                error.args = (f"{self.source}: {str(error).removeprefix(f'{self.source}: ')}",)
            raise

    @contextmanager
    def draft_clip(self, sealer: Sealer, clip: Clip) -> Iterator[Draft]:
        clip_sealer = ClipSealer(sealer, torch.device(self.device))
        if not self.target:
            yield Draft(clip_sealer.check(clip), clip, clip)
            return
        file = ClipFile(self.source)
        self.publisher.clear_pixels(file)  # which refuses an animation that hides a prompt
        with draft_clip_file(clip_sealer, file, clip, self.target, self.progress, self.publisher) as draft:
            yield draft

    @contextmanager
    def draft_picture(self, sealer: Sealer) -> Iterator[Draft]:
        dates = read_dates(self.source)
        data = read_file(self.source)
        original = ClipFile(self.source, data)
        picture = PictureRewriter(self.source, data)
        cleared = self.publisher.clear_pixels(original) if self.target and not picture.damage else None
        if cleared:
            data = cleared
            picture = PictureRewriter(self.source, cleared)
        pixels = picture.pixels.to(self.device)
        alpha = None if picture.alpha is None else picture.alpha.to(self.device)
        unsealed = Still(pixels, alpha, None)
        notes = list[str]()

        def store(painted: Tensor, needed: float) -> Tensor:
            nonlocal data, notes
            steps = picture.measure_steps_to(painted)
            del painted  # a large picture must not be held twice
            data, shown, notes = picture.write_with_steps(steps, needed)
            return shown.pixels.to(self.device)

        if not self.target:
            checked = sealer.check(pixels, alpha)
            yield Draft(checked.with_notes(picture.damage) if picture.damage else checked, unsealed, unsealed)
            return
        if picture.damage:
            raise InputError(f"{picture.damage} A sealed copy would hide that, so repair it first.")
        headroom = LOSSY_HEADROOM if picture.is_lossy else 1.0
        sealed = replace(sealer, headroom=headroom).seal(pixels, alpha, store, self.progress)
        with draft_new_file(self.target, private=False) as path:
            path.write_bytes(data)
            published = self.publisher.publish(path, sealer.key.fingerprint, original)
            if published and cleared:
                published = published.with_hidden_text_removed()
            sealed = sealed.with_notes(*notes).with_published(published)
            yield Draft(
                sealed, Still(sealed.pixels, alpha, None), unsealed, self.target.name, ClipFile(path).sha256(), self.target
            )
            copy_dates(dates, path)


@contextmanager
def draft_clip_file(
    sealer: ClipSealer,
    file: ClipFile,
    clip: Clip,
    target: Path,
    progress: Progress = ignore_progress,
    publisher: Publisher = NO_PUBLISHER,
) -> Iterator[Draft]:
    dates = read_dates(file.path) if file.data is None else None
    rewriter = ClipRewriter(file, clip)
    notes = list[str]()
    with draft_new_file(target, private=False) as path, closing(ClipFile(path)) as written:

        def open_written() -> Clip:
            stored = written.clip()
            assert stored
            return stored

        def store(painter: ClipPainter) -> Clip:
            written.close()
            notes[:] = rewriter.write(path, painter.copy_from_start)
            stored = open_written()
            notes.extend(rewriter.check(written, stored, lambda _: painter.tick(clip.length)))
            return stored

        sealed = sealer.seal(clip, store, progress, rewriter.estimate_painted_crf)
        if sealed.action == KEPT:
            with file.open() as original, path.open("wb") as copy:
                shutil.copyfileobj(original, copy)
        written.close()
        sealed = sealed.with_notes(*notes).with_published(publisher.publish(path, sealed.verdict.key.fingerprint, file))
        yield Draft(sealed, open_written(), clip, target.name, written.sha256(), target)
        copy_dates(dates, path)


def seal_file(
    source: Path | str,
    target: Path | str,
    key: Key,
    message: str,
    strength: str = "normal",
    ledger: Ledger | Path | str | None = None,
    publishing: Publishing = NOTHING,
) -> Sealed:
    """Write a sealed copy to `target`, which must not exist. It has the source's format, whatever its name."""
    books = Books(None if ledger is None else as_ledger(ledger))
    drafter = FileDrafter(Path(source), Path(target), publisher=Publisher.prepare(publishing, personal_home()))
    return seal_and_record(Sealer(key, message, strength), drafter, books)
