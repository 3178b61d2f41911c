"""Experiments on finding a record by its picture, and on the test for its known mark."""

import random
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, lru_cache, partial
from pathlib import Path
from shutil import copyfile

import torch
from torch import Tensor

from ....attacks.edited import Edited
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
from ....media.pictures import load_picture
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
from .search import JPEG, find_false_edits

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
CENTRE: Grid = (48, 48)  # cells on which the null trials are made


def sealed_for(source: ReplaySource, index: int) -> Sealed:
    """All pictures have one key. They have no mark of it, so one reader finds the same as all, and sooner."""
    return Sealer(derive_seal_key(source, 0), MESSAGE, readers=find_readers(PAINT.family)).seal(
        load_picture(source.paintable[index])
    )


class Archive:
    """All of a source's pictures, sealed into one ledger."""

    def __init__(self, source: ReplaySource) -> None:
        stack = ExitStack()
        weakref.finalize(self, stack.close)
        self.ledger = Ledger(stack.enter_context(scratch_folder()) / "ledger")
        self.ids = list[int]()
        self.poses = list[Pose]()
        self.levels = list[Tensor]()
        for index, path in enumerate(source.paintable):
            pixels = cut_to_8_bits((sealed := sealed_for(source, index)).pixels)
            self.ids.append(self.ledger.add(make_entry(sealed.marks, as_content(pixels), path.name)))
            self.poses.append(sealed.verdict.estimate.pose)
            self.levels.append((pixels * 255).round().byte())

    @contextmanager
    def without(self, index: int) -> Iterator[Ledger]:
        with scratch_folder() as folder:
            (rest := Ledger(copyfile(self.ledger.path, Path(folder, "ledger")))).forget([self.ids[index]])
            yield rest


def copy_of(pixels: Tensor, edits: tuple[Edit, ...], seed: int, index: int) -> Edited:
    """A large picture is first shrunk, as a site would."""
    posted = Edited(pixels).then(lambda each: shrink_to_fit(each, FULL_SIZE) if max(each.shape) > LONGEST_SIDE else each)
    return posted.then(lambda each: apply_edits(each, edits, seed, index))


def recognition(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """The quick search with the ledger. `named` is the share that name the right record, by its mark or as a likeness."""
    archive = cache(partial(Archive, source))

    def outcome(copy: Edited, index: int, ledger: Ledger, search: str) -> Measures:
        verdict = look_up(Verifier([derive_seal_key(source, 0)], find_readers(), search=search), copy.pixels, [ledger])
        record = (found := verdict.ledger or verdict.resembles) and found.record
        right = bool(record and record["id"] == archive().ids[index])
        measures = {"detected": verdict.detected, "exact": verdict.message == MESSAGE, "named": right}
        if verdict.ledger:
            true = copy.pose.after(archive().poses[index])
            measures |= {SAME: verdict.ledger.kind == SAME, "misreported": bool(find_false_edits(verdict.estimate.pose, true))}
        return measures | {"misnamed": bool(record) and not right}

    def run(edits: tuple[Edit, ...], index: int) -> Measures:
        return outcome(copy_of(archive().levels[index] / 255, edits, source.seed, index), index, archive().ledger, "quick")

    # A blind search would add nothing to these two but its own false-positive rate, which is measured elsewhere.
    def unsealed(index: int) -> Measures:
        return outcome(Edited(load_picture(source.paintable[index])), index, archive().ledger, "none")

    def unrelated(index: int) -> Measures:
        with archive().without(index) as rest:
            return outcome(Edited(load_picture(source.paintable[index])), index, rest, "none")

    rows: dict[str, Callable[[int], Measures]] = {name: partial(run, edits) for name, edits in COPIES.items()}
    rows |= {"the unsealed original": unsealed, "the same, with its own record forgotten": unrelated}
    return (Condition({"copy": name}, measure, count_paintable(source, options)) for name, measure in rows.items())


def known_marks(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """The test for a known mark where that mark is not, with no record, reader or pose to pay for.

    The look-alike is the worst case: its nonce is chosen on the very estimate that is then tested.
    """

    @lru_cache(1)
    @torch.inference_mode()
    def estimates(index: int) -> tuple[Tensor, Tensor]:
        """Of the unsealed picture, and of the sealed one."""
        sealed = sealed_for(source, index)
        plain = load_picture(source.paintable[index])
        first, second = (
            paint_reader().read(Picture(each), sealed.verdict.estimate.pose, CENTRE) for each in (plain, sealed.pixels)
        )
        return first, second

    def trial(cells: Tensor, key: Key, nonces: list[bytes]) -> tuple[float, bool]:
        nonce = SCHEME.find_likeliest_nonce(key, cells, MESSAGE, nonces) if len(nonces) > 1 else nonces[0]
        expected = Reading(0.0, b"", partial(SCHEME.embed, key, cells, MESSAGE, nonce), MESSAGE, nonce)
        found = decide_known(Estimate(cells, CENTRE, len(nonces)), key, expected)
        return found.p_value, found.message is not None

    def run(is_sealed: bool, own_key: bool, choices: int, index: int) -> Measures:
        rng = random.Random(f"known/{source.seed}/{index}")
        cells = estimates(index)[is_sealed]
        keys = [derive_seal_key(source, 0) if own_key else Key(rng.randbytes(SECRET_BYTES)) for _ in range(options.keys)]
        return tally([trial(cells, key, [rng.randbytes(NONCE_BYTES) for _ in range(choices)]) for key in keys])

    rows = {
        "a sealed picture, wrong keys": (True, False, 1),
        "a sealed picture, its key's other records": (True, True, 1),
        "an unmarked look-alike": (False, False, NONCES),
    }
    return (Condition({"trial": name}, partial(run, *row), count_paintable(source, options)) for name, row in rows.items())
