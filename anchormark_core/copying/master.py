"""Preparing a master: sealing it, setting its layer's strength, trying that, and recording it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from ..attacks.pictures import compress
from ..checking.python_api import check
from ..common.errors import InputError
from ..common.progress import Progress, ignore_progress
from ..common.scratch import scratch_folder
from ..common.text import printable
from ..imaging.filters import luma, shrink_to_fit, size_of
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..ledger.nouns import Entry, name_master
from ..ledger.recording import hash_work
from ..ledger.store import Ledger
from ..media.clips import ClipFile, load_clip
from ..media.codec_errors import write_errors
from ..media.pictures import Still, read_file, read_still
from ..publishing.publisher import NO_PUBLISHER, Publisher
from ..publishing.reading import has_credentials
from ..rewriting.credentials import CREDENTIALS_NOTE
from ..rewriting.fidelity import compare_facts, compare_looks, describe_alpha_shift, explain_refusal
from ..rewriting.picture import REMEDY, open_format
from ..sealing.files import FileDrafter
from ..sealing.job import Books, Draft, seal_as_typed
from ..sealing.result import SealResult
from ..sealing.sealed import Sealed
from ..sealing.sealer import Sealer
from ..tracing.reference import Reference
from ..tracing.residue import measure_residue
from ..tracing.scores import score_buyers
from ..verification.verifier import Verifier
from .copier import Copier

NOBODY = ""  # the buyer of the trial copies, which no list can name
PSNR = 50.3  # dB between a copy and its master
LEAST_PSNR = 50.0  # below which its owner is told
ERROR = 255**2 / 10 ** (PSNR / 10)  # the mean square that this allows, in levels
# Shares of that, which a format's own loss may take from the layer: in a smaller file, and at the most.
SMALL_FILES_SHARE = 0.25
MAX_CODING_SHARE = 0.6
FIRST_GAIN = 0.5
MAX_GAIN = 1.1  # beyond which the layer could show in a sky. A picture with little room gets a fainter layer
GAIN_ROUNDS = 2
MIN_SCORE = 20.0  # of the copy itself. It is three times what names a buyer among a thousand
PREVIEW_SIDE = 640  # pixels of the WebP on which a copy is tried too
MIN_PREVIEW_SCORE = 8.0
NO_CLIPS = "only pictures get a copy for each buyer. The layer is too faint to outlast a clip's encoding."
A_COPY = "it is a buyer's copy, or was made from one, so all copies of it would name that buyer too. Give your master."
NO_ROOM = "it is too small or too plain to hold a buyer's layer, so its copies could not be traced."
LITTLE_ROOM = "It has little room for a buyer's layer, so a small or compressed leak may name nobody."


@dataclass(frozen=True)
class MasterBooks(Books):
    """Holds a master's entry back, until it is known that copies can be made."""

    entries: list[Entry] = field(default_factory=list)

    @contextmanager
    def record(self, draft: Draft) -> Iterator[Sealed]:
        self.entries.append(draft.make_entry())
        yield draft.sealed


class Master(NamedTuple):
    copier: Copier
    sealed: SealResult
    psnr: float  # of a copy
    notes: list[str]


def identify_picture(source: Path, ledger: Ledger) -> str:
    """Return the digest of a master's pixels as they were given, or refuse it."""
    if load_clip(source):
        raise InputError(f"{source}: {NO_CLIPS}")
    data = read_file(source)
    with ledger.create().read() as queries:
        if queries.is_copy_for_buyer(ClipFile(source, data).sha256()):
            raise InputError(f"{source}: {A_COPY}")
    return hash_work(read_still(source, data))


def measure_error(master: Still, data: bytes) -> float:
    """Return the mean square of the difference in levels. What is transparent has none."""
    difference = read_still("its copy", data).pixels.sub_(master.pixels)
    return 255**2 * float((difference if master.alpha is None else difference.mul_(master.alpha > 0)).square_().mean())


def calibrate(copier: Copier, master: Still) -> Copier:
    """Choose the smallest file that adds little loss of its own, and the gain that uses up the rest of `ERROR`."""
    for quality in copier.format.close_qualities:
        loss = measure_error(master, copier.encode(NOBODY, 0, quality))
        if loss <= SMALL_FILES_SHARE * ERROR:
            break
    room = ERROR - min(loss, MAX_CODING_SHARE * ERROR)
    gain = FIRST_GAIN
    for _ in range(GAIN_ROUNDS):
        added = measure_error(master, copier.encode(NOBODY, gain, quality)) - loss
        gain = min(gain * (room / added) ** 0.55, MAX_GAIN) if added > 0 else MAX_GAIN  # rounding bends the square law
    return replace(copier, gain=gain, quality=quality)


def score_trial(copier: Copier, reference: Reference, pixels: Tensor) -> float:
    residue = measure_residue(reference, Picture(luma(pixels)), Pose.resizing(reference.size, size_of(pixels)))
    return float(score_buyers(copier.key, copier.picture, [NOBODY], residue.weights).whole[0]) if residue else 0.0


def try_copy(copier: Copier, master: Still, reference: Reference, sealer: Sealer) -> tuple[float, list[str]]:
    """Make a copy and judge it. Return its PSNR, and notes on how else it differs."""
    data = copier.encode(NOBODY, copier.gain, copier.quality)
    copy = read_still("its copy", data)
    with explain_refusal(REMEDY):
        notes = compare_facts(copier.format.read_facts(), open_format(data).read_facts())
        notes += describe_alpha_shift(compare_looks(master[:2], copy[:2]))
    if score_trial(copier, reference, copy.pixels) < MIN_SCORE:
        raise InputError(NO_ROOM)
    if sealer.check(copy.pixels, copy.alpha).verdict.message is None:
        raise InputError("its copies would lose your message. Choose a greater strength.")
    if score_trial(copier, reference, compress(shrink_to_fit(copy.pixels, PREVIEW_SIDE), "WEBP", 75)) < MIN_PREVIEW_SCORE:
        notes.append(LITTLE_ROOM)
    psnr = 10 * math.log10(255**2 / measure_error(master, data))
    if psnr < LEAST_PSNR:
        notes.append(f"Its format loses a little each time, so its copies have a PSNR of {psnr:.1f} dB. A PNG would not.")
    return psnr, notes


def check_not_sold(source: Path, sealer: Sealer, ledger: Ledger) -> None:
    """Refuse a picture that was made from a buyer's copy, however it was saved or edited since."""
    if ledger.has_masters() and check(Verifier([sealer.key], sealer.readers, search="quick"), source, ledger).recipients:
        raise InputError(f"{source}: {A_COPY}")


@torch.inference_mode()
def prepare_master(
    source: Path,
    name: str,
    sealer: Sealer,
    books: Books,
    publisher: Publisher = NO_PUBLISHER,
    progress: Progress = ignore_progress,
) -> Master:
    """Return what makes a picture's copies, once the ledger has it as a master. `name` is for its record."""
    assert books.ledger
    picture = identify_picture(source, books.ledger)
    check_not_sold(source, sealer, books.ledger)
    held = MasterBooks(home=books.home)
    unsigned = Publisher(replace(publisher.choices, sign=False))  # each copy is signed by itself
    with scratch_folder() as folder:
        target = folder / "master"
        sealed = seal_as_typed(sealer, FileDrafter(source, target, progress=progress, name=name, publisher=unsigned), held)
        data = target.read_bytes()
    master = read_still(source, data)
    reference = Reference.of(master.pixels, master.alpha)
    (entry,) = held.entries
    stored = reference.encode()
    entry = replace(entry, work=replace(entry.work, digest=name_master(picture, stored), reference=stored))
    parent = ClipFile(source, read_file(source)) if publisher.certificate and has_credentials(ClipFile(source)) else None
    copier = Copier(data, size_of(master.pixels), entry.work.digest, sealer.key, entry.marks[0], reference.amplitude)
    try:
        with write_errors(source):
            copier = calibrate(copier, master)
            psnr, notes = try_copy(copier, master, reference, replace(sealer, message=entry.marks[0].message))
    except InputError as error:
        raise InputError(f"{source}: {str(error).removeprefix(f'{source}: ')}") from None
    notes = list(dict.fromkeys([*sealed.result.remarks, *notes, *publisher.list_signing_notes(data)]))
    if parent and CREDENTIALS_NOTE in notes:
        notes.remove(CREDENTIALS_NOTE)
    books.ledger.add_master(entry)
    return Master(replace(copier, signer=publisher, parent=parent), sealed.result, psnr, list(map(printable, notes)))
