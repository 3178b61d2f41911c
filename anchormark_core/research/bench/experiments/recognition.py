"""Experiments on finding a record by its picture, and on the test for its known mark."""

import random
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache, lru_cache, partial
from pathlib import Path
from shutil import copyfile

import torch
from torch import Tensor

from ....attacks.edited import Edited
from ....checking.checker import Checker
from ....checking.python_api import look_up
from ....common.cell_grid import Grid
from ....common.scratch import scratch_folder
from ....imaging.filters import shrink_to_fit
from ....imaging.geometry import Pose
from ....imaging.pose_sampling import Picture
from ....keys.key import SECRET_BYTES, Key
from ....ledger.recording import make_entry
from ....ledger.store import Ledger
from ....marking.cell_size_ruler import LONGEST_SIDE
from ....media.pictures import encode, load_picture
from ....media.sources import as_content
from ....readers.carriers import PAINT
from ....readers.paint import paint_reader
from ....readers.store import find_readers
from ....schemes import Reading
from ....schemes.anchormark import NONCE_BYTES
from ....sealing.patterns import SCHEME
from ....sealing.rehearsal import FULL_SIZE
from ....sealing.sealed import Sealed
from ....sealing.sealer import Sealer, cut_to_8_bits
from ....verification.budget import NONCES
from ....verification.decision import decide_known
from ....verification.detection import Estimate
from ....verification.ledger_match import SAME
from ....verification.verifier import Verifier
from ...known_seed_replay import MESSAGE
from ..sources.replay import ReplaySource
from ..trial import Condition, Edit, Measures, Options, apply_edits
from .robustness import tally
from .seal import PREVIEW, Copies, count_paintable, derive_seal_key
from .search import JPEG, KINDS, find_false_edits

COPIES: Copies = {
    "WebP preview": PREVIEW,
    "upscaler": (("upscale", 0),),
    "denoiser": (("denoise", 10),),
    "photographed, 12%": (("photographed", 0.12), JPEG),
    "turned corner": (("corner", 0), ("quarter_turn", 0), JPEG),
    "160 px thumbnail": (("thumbnail", 160), JPEG),
    "screenshot": (("screenshot", 600), JPEG),
    "a tenth, at any angle": (("piece", 0.1), JPEG),
}
EVERYDAY_COPIES: Copies = {
    "as it was posted": (),
    **{name: COPIES[name] for name in ("WebP preview", "photographed, 12%")},
    **{name: edits for name, edits in KINDS.items() if name not in ("photographed", "turned corner")},
}
SAVED_QUALITY = 92  # of the JPEG in which a copy is downloaded
CENTRE: Grid = (48, 48)  # cells on which the null trials are made


def seal_picture(source: ReplaySource, index: int) -> Sealed:
    """Seal a picture with the one key that all have. They have no mark of it, so one reader finds the same as all, and sooner."""
    sealer = Sealer(derive_seal_key(source, 0), MESSAGE, readers=find_readers(PAINT.family))
    return sealer.seal(load_picture(source.paintable[index]))


class Archive:
    """All of a source's pictures, sealed into one ledger."""

    def __init__(self, source: ReplaySource) -> None:
        stack = ExitStack()
        weakref.finalize(self, stack.close)
        folder = stack.enter_context(scratch_folder())
        self.ledger = Ledger(folder / "ledger")
        self.ids = list[int]()
        self.poses = list[Pose]()
        self.levels = list[Tensor]()
        for index, path in enumerate(source.paintable):
            sealed = seal_picture(source, index)
            pixels = cut_to_8_bits(sealed.pixels)
            entry = make_entry(sealed.marks, as_content(pixels), path.name)
            self.ids.append(self.ledger.add(entry))
            self.poses.append(sealed.verdict.estimate.pose)
            self.levels.append((pixels * 255).round().byte())

    @contextmanager
    def copy_without(self, index: int) -> Iterator[Ledger]:
        """Yield a copy of the ledger that has forgotten one picture."""
        with scratch_folder() as folder:
            path = copyfile(self.ledger.path, Path(folder, "ledger"))
            rest = Ledger(path)
            rest.forget([self.ids[index]])
            yield rest


def shrink_if_large(pixels: Tensor) -> Tensor:
    return shrink_to_fit(pixels, FULL_SIZE) if max(pixels.shape) > LONGEST_SIDE else pixels


def make_copy(pixels: Tensor, edits: tuple[Edit, ...], seed: int, index: int) -> Edited:
    """Return an edited copy. A large picture is first shrunk, as a site would."""
    posted = Edited(pixels).then(shrink_if_large)
    return posted.then(partial(apply_edits, edits=edits, seed=seed, index=index))


def recognition(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Run the quick search with the ledger. `named` is the share that name the right record, by its mark or as a likeness."""
    archive = cache(partial(Archive, source))

    def measure_copy(copy: Edited, index: int, ledger: Ledger, search: str) -> Measures:
        verifier = Verifier([derive_seal_key(source, 0)], find_readers(), search=search)
        verdict = look_up(verifier, copy.pixels, [ledger])
        match = verdict.ledger or verdict.resembles
        record = match.record if match else None
        is_right = bool(record and record["id"] == archive().ids[index])
        measures = {"detected": verdict.detected, "exact": verdict.message == MESSAGE, "named": is_right}
        if verdict.ledger:
            true_pose = copy.pose.after(archive().poses[index])
            measures[SAME] = verdict.ledger.kind == SAME
            measures["misreported"] = bool(find_false_edits(verdict.estimate.pose, true_pose))
        measures["misnamed"] = bool(record) and not is_right
        return measures

    def run(edits: tuple[Edit, ...], index: int) -> Measures:
        copy = make_copy(archive().levels[index] / 255, edits, source.seed, index)
        return measure_copy(copy, index, archive().ledger, "quick")

    # A blind search would add nothing to these two but its own false-positive rate, which is measured elsewhere.
    def run_unsealed(index: int) -> Measures:
        original = Edited(load_picture(source.paintable[index]))
        return measure_copy(original, index, archive().ledger, "none")

    def run_unrelated(index: int) -> Measures:
        with archive().copy_without(index) as rest:
            original = Edited(load_picture(source.paintable[index]))
            return measure_copy(original, index, rest, "none")

    rows: dict[str, Callable[[int], Measures]] = {name: partial(run, edits) for name, edits in COPIES.items()}
    rows["the unsealed original"] = run_unsealed
    rows["the same, with its own record forgotten"] = run_unrelated
    count = count_paintable(source, options)
    return (Condition({"copy": name}, measure, count) for name, measure in rows.items())


def sifting(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Run the search `recorded` on files, and where that does not read the message, `full` with the ledger too.

    `sifted` is the share that `recorded` reads, and `exact` the share that either reads.
    """
    archive = cache(partial(Archive, source))
    verifier = Verifier([derive_seal_key(source, 0)], find_readers())

    def run(edits: tuple[Edit, ...], index: int) -> Measures:
        copy = make_copy(archive().levels[index] / 255, edits, source.seed, index)
        data = encode(copy.pixels, "JPEG", quality=SAVED_QUALITY)
        checker = Checker(verifier, [archive().ledger], recorded_only=True)
        result = checker.check_file("copy.jpg", data)
        is_read = result.lead.message == MESSAGE
        if not result.is_searched:
            result = replace(checker, recorded_only=False).check_file("copy.jpg", data)
        return {"sifted": is_read, "exact": result.lead.message == MESSAGE}

    def run_unrelated(index: int) -> Measures:
        with archive().copy_without(index) as rest:
            checker = Checker(replace(verifier, search="none"), [rest], recorded_only=True)
            return {"searched": checker.check_file(source.paintable[index]).is_searched}

    rows: dict[str, Callable[[int], Measures]] = {name: partial(run, edits) for name, edits in EVERYDAY_COPIES.items()}
    rows["a stranger's picture"] = run_unrelated
    count = count_paintable(source, options)
    return (Condition({"copy": name}, measure, count) for name, measure in rows.items())


def known_marks(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Test for a known mark where that mark is not, with no record, reader or pose to pay for.

    The look-alike is the worst case: its nonce is chosen on the very estimate that is then tested.
    """

    @lru_cache(1)
    @torch.inference_mode()
    def read_estimates(index: int) -> tuple[Tensor, Tensor]:
        """Return the estimate of the unsealed picture, and that of the sealed one."""
        sealed = seal_picture(source, index)
        plain = load_picture(source.paintable[index])
        pose = sealed.verdict.estimate.pose
        plain_cells = paint_reader().read(Picture(plain), pose, CENTRE)
        sealed_cells = paint_reader().read(Picture(sealed.pixels), pose, CENTRE)
        return plain_cells, sealed_cells

    def try_key(cells: Tensor, key: Key, nonces: list[bytes]) -> tuple[float, bool]:
        nonce = SCHEME.find_likeliest_nonce(key, cells, MESSAGE, nonces) if len(nonces) > 1 else nonces[0]
        pattern = partial(SCHEME.embed, key, cells, MESSAGE, nonce)
        expected = Reading(0.0, b"", pattern, MESSAGE, nonce)
        decision = decide_known(Estimate(cells, CENTRE, len(nonces)), key, expected)
        return decision.p_value, decision.message is not None

    def run(index: int, is_sealed: bool, is_own_key: bool, nonce_count: int) -> Measures:
        rng = random.Random(f"known/{source.seed}/{index}")
        plain_cells, sealed_cells = read_estimates(index)
        cells = sealed_cells if is_sealed else plain_cells
        if is_own_key:
            keys = [derive_seal_key(source, 0) for _ in range(options.keys)]
        else:
            keys = [Key(rng.randbytes(SECRET_BYTES)) for _ in range(options.keys)]
        trials = []
        for key in keys:
            nonces = [rng.randbytes(NONCE_BYTES) for _ in range(nonce_count)]
            trials.append(try_key(cells, key, nonces))
        return tally(trials)

    rows = {
        "a sealed picture, wrong keys": partial(run, is_sealed=True, is_own_key=False, nonce_count=1),
        "a sealed picture, its key's other records": partial(run, is_sealed=True, is_own_key=True, nonce_count=1),
        "an unmarked look-alike": partial(run, is_sealed=False, is_own_key=False, nonce_count=NONCES),
    }
    count = count_paintable(source, options)
    return (Condition({"trial": name}, measure, count) for name, measure in rows.items())
