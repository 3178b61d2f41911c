"""Doing to a sealed file all that the user has asked, and making sure that it was done."""

import io
import mmap
import re
import shutil
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import torch

from ..common.atomic_write import draft_replacement
from ..common.errors import InputError
from ..common.scratch import scratch_folder
from ..common.text import printable
from ..media.clips import ClipFile
from ..media.codec_errors import read_errors
from ..media.sources import open_source, take_still
from ..rewriting.credentials import CREDENTIALS_NOTE
from ..rewriting.fidelity import list_names
from .certificates import Certificate, load_certificate
from .choices import NOTHING, Publishing
from .containers import Container, open_container, parsing_errors
from .edits import Edits
from .hidden_text import remove_hidden_text
from .reading import has_credentials
from .signing import Statement, check_can_sign, import_c2pa, sign
from .workflows import PROMPT_KEY, TRACE

HIDDEN_TEXT = "the text in the lowest bits of its pixels"
LEFT_OVER = "it holds a workflow or a prompt in a place that cannot be cleared. Save it again as PNG, JPEG, WebP or MP4"


def contains(path: Path, pattern: re.Pattern[bytes]) -> bool:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as contents:
        return pattern.search(contents) is not None


def read_first_look(path: Path) -> tuple[torch.Tensor, ...]:
    """Return the pixels of a picture or of a clip's first frame, and any alpha."""
    source = open_source(path)
    assert source.file
    with closing(source.file):
        still = take_still(source.content, 0.0)
    return (still.pixels,) if still.alpha is None else (still.pixels, still.alpha)


@dataclass(frozen=True)
class Published:
    """What was done to one file."""

    done: Publishing = NOTHING  # all that was asked, but for what its format cannot carry
    removed: tuple[str, ...] = ()  # the names of the texts
    notes: tuple[str, ...] = ()  # that its owner should read

    def with_hidden_text_removed(self) -> "Published":
        return replace(self, removed=(*self.removed, HIDDEN_TEXT))

    def describe(self) -> str:
        removed = f" Removed: {list_names(dict.fromkeys(self.removed))}." if self.removed else ""
        return printable(f"It is {self.done.describe()}.{removed}") if self.done.is_asked else ""

    def to_json(self) -> dict[str, Any]:
        return {
            "description": self.describe(),
            "labelled": self.done.has_labels,
            "without_workflow": self.done.without_workflow,
            "signed": self.done.sign,
            "removed": list(dict.fromkeys(self.removed)),
            "notes": list(self.notes),
        }


@dataclass(frozen=True)
class Publisher:
    choices: Publishing = NOTHING
    certificate: Certificate | None = field(default=None, repr=False)

    @classmethod
    def prepare(cls, choices: Publishing, home: Path) -> "Publisher":
        """Return the publisher, or refuse now what would fail on every file. `home` has the certificate."""
        if not choices.sign:
            return cls(choices)
        import_c2pa()
        certificate = load_certificate(home)
        check_can_sign(certificate)
        return cls(choices, certificate)

    def clear_pixels(self, file: ClipFile) -> bytes | None:
        """Return a picture's file without hidden text, if it has any that must go. Paint would spoil only some of it."""
        if not self.choices.without_workflow or file.kind():
            return None
        with read_errors(file.path), file.open() as opened:
            return remove_hidden_text(opened.read())

    def limit_to(self, container: Container | None, can_label: bool) -> Published:
        """Return what a format can carry of the choices, with a note on the rest."""
        choices = self.choices
        name = container.name if container else "this format"
        notes = []
        if choices.has_labels and not can_label:
            notes.append(f"It is NOT labelled: {name} has no place for labels. Use PNG, JPEG, WebP, AVIF, TIFF or MP4.")
            choices = Publishing(without_workflow=choices.without_workflow, sign=choices.sign)
        if choices.sign and not (container and container.media_type):
            notes.append(f"It is NOT signed: {name} has no place for Content Credentials.")
            choices = replace(choices, sign=False)
        return Published(choices, notes=tuple(notes))

    def edit_metadata(self, path: Path) -> tuple[Published, str | None]:
        """Return what was done, and the media type by which the file can be signed."""
        content_id = ClipFile(path).sha256()[:32] if self.choices.china_producer else ""
        edits = Edits(self.choices, content_id)
        keeps_credentials = not self.choices.sign and has_credentials(ClipFile(path))
        if self.choices.without_workflow and keeps_credentials and contains(path, PROMPT_KEY):
            edits.removed.append("Content Credentials")  # as any change does
        with path.open("rb+") as file, parsing_errors():
            container = open_container(file)
            if container:
                container.edit(edits)
            if edits.describes_by_prompt and (again := open_container(file)):  # the prompt may have come before that was known
                again.edit(edits)
            published = replace(self.limit_to(container, edits.can_label), removed=tuple(edits.removed))
            return published, container.media_type if container else None

    def sign_in_place(self, path: Path, media_type: str, fingerprint: str | None, original: ClipFile | None) -> None:
        assert self.certificate
        with scratch_folder(path.parent) as folder, ExitStack() as stack:
            parent = stack.enter_context(original.open()) if original else None
            source = stack.enter_context(path.open("rb+"))
            signed = stack.enter_context((folder / "signed").open("wb+"))
            sign(source, signed, media_type, self.certificate, Statement(self.choices, fingerprint, parent))
            signed.seek(0)
            source.seek(0)
            shutil.copyfileobj(signed, source)
            source.truncate()

    def list_signing_notes(self, data: bytes) -> tuple[str, ...]:
        """Return what is said if a picture's file is to be signed, and cannot be."""
        return self.limit_to(open_container(io.BytesIO(data)), can_label=True).notes

    def sign_picture(self, data: bytes, fingerprint: str, parent: ClipFile | None) -> bytes:
        """Return a picture's file, signed if that is asked and its format allows it."""
        container = open_container(io.BytesIO(data)) if self.certificate else None
        if not (self.certificate and container and container.media_type):
            return data
        signed = io.BytesIO()
        with parent.open() if parent else nullcontext() as earlier:
            sign(io.BytesIO(data), signed, container.media_type, self.certificate, Statement(self.choices, fingerprint, earlier))
        return signed.getvalue()

    def publish(self, path: Path, fingerprint: str | None, original: ClipFile) -> Published | None:
        """Change a draft in place. `fingerprint` is of the key that has marked it, and `original` what it was made from."""
        if not self.choices.is_asked:
            return None
        parent = original if has_credentials(original) else None
        look = read_first_look(path)
        published, media_type = self.edit_metadata(path)
        if published.done.sign and media_type:
            self.sign_in_place(path, media_type, fingerprint, parent)
        elif parent and not has_credentials(ClipFile(path)):
            published = replace(published, notes=(*published.notes, CREDENTIALS_NOTE))
        if self.choices.without_workflow and contains(path, TRACE):
            raise InputError(LEFT_OVER + (", or leave it unsigned: its earlier credentials may hold one" if parent else ""))
        new_look = read_first_look(path)
        if len(look) != len(new_look) or not all(map(torch.equal, look, new_look)):
            raise InputError("it would look different with its metadata changed, so it was not written")
        return published

    def finish_saved_file(self, path: Path, fingerprint: str | None) -> Published:
        """Change a file that another program has just saved. If that fails, the file stays as it was."""
        saved = ClipFile(path)
        cleared = self.clear_pixels(saved)
        with draft_replacement(path) as draft:
            if cleared:
                draft.write_bytes(cleared)
            else:
                shutil.copyfile(path, draft)
            published = self.publish(draft, fingerprint, saved) or Published()
        return published.with_hidden_text_removed() if cleared else published

    def review(self, path: Path) -> Published | None:
        """Return what an earlier run has done to a file, or raise if that is less than is asked. The file is only read."""
        if not self.choices.is_asked:
            return None
        file = ClipFile(path)
        with scratch_folder() as folder:
            trial = ClipFile(Path(shutil.copyfile(path, folder / "trial")))
            published, _ = self.edit_metadata(trial.path)
            is_unchanged = trial.sha256() == file.sha256()
        if not is_unchanged or self.clear_pixels(file) or (published.done.sign and not has_credentials(file)):
            raise InputError(f"It is not {published.done.describe()} as is asked now.")
        return published


NO_PUBLISHER = Publisher()
