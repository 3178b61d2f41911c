"""Finding the stage at which reading a copy failed, by comparing it with its marked original."""

from dataclasses import dataclass, field, replace

import numpy as np
from torch import Tensor

from ..common.progress import Progress, part
from ..common.settings import PRESETS
from ..common.text import counted
from ..imaging.filters import size_of
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..readers.pixel import PixelReader
from ..registration.coverage import covers, wider_than
from ..schemes import SCHEMES
from ..schemes.anchormark import AnchorMarkScheme, Layout
from ..schemes.base import bit_accuracy, to_bits, wrong_bits
from ..verification.decision import decide
from ..verification.detection import Detection
from ..verification.verdict import Verdict
from ..verification.verifier import SMALLEST_SIDE, Verifier
from .mark_left import TRACE, Left, OwnMark
from .measurements import local_match, whole_mark
from .mismatches import other_preset, other_scheme
from .outcome import ANCHOR_NEEDS, ERASED, MISSED, NEVER_MARKED, NOT_SEARCHED, READ, TOO_WEAK, Diagnosis
from .true_pose import true_pose

NEARLY = 0.9  # of raw bits
NEAR = 4.0  # pixels of the original, within which two poses count as one
NO_MARK = (
    "the original itself shows no mark of this key, so check that it is the key that marked, that the marked noise or "
    "model reaches the sampler, that no later pass replaces it, and that the model has a reader"
)
NO_PAYLOAD = (
    "the original itself shows the anchor and no payload, so check that Payload Embed's noise reaches the sampler, "
    "or use a larger picture or a shorter message"
)
NOT_ALIGNED = (
    "the copy cannot be aligned with the original and shows no mark, "
    "so check that it is a copy of this picture, or use a milder edit"
)
ANOTHER_MARK = "the copy has a payload, but not this original's, so check that the two pictures belong together"
WITHOUT_SEARCH = "undo the edit first, or let Seal record the picture so that the ledger can align its copies"


def uses_pixels(verifier: Verifier) -> bool:
    return all(isinstance(each, PixelReader) for each in verifier.picture_readers)


def read_original(
    original: Tensor, verifier: Verifier, everyone: Verifier, progress: Progress
) -> tuple[Verifier, Verdict, list[str]]:
    """The verifier that suits the original's mark, its verdict, and how it differs from the one that was given."""
    changes: list[str] = []
    unedited = replace(verifier, search="none")
    if not (verdict := unedited.verify(original)).detected:
        others = (
            replace(unedited, scheme=scheme, settings=settings) for scheme in SCHEMES.values() for settings in PRESETS.values()
        )
        verdict = next((each for other in others if (each := other.verify(original)).detected), verdict)
    if not verdict.detected and uses_pixels(verifier):  # the original may itself be upscaled or cropped
        verdict = (unedited := replace(verifier, search="quick")).verify(original, None, progress)
    if not verdict.detected and uses_pixels(verifier) and len(everyone.readers) > len(verifier.readers):
        verifier, verdict, changes = read_original(original, replace(verifier, readers=everyone.readers), everyone, progress)
        return verifier, verdict, [f"the family {verdict.family}", *changes]
    if not verdict.detected:
        return verifier, verdict, []
    own = Verdict.of(decide(verdict.estimate, verdict.key, verifier.scheme, verifier.settings))
    if scheme := other_scheme(own, next(name for name, each in SCHEMES.items() if each is verifier.scheme), verifier.settings):
        verifier = replace(verifier, scheme=SCHEMES[scheme])
        changes = [f"the scheme {scheme}"]
    if preset := other_preset(verdict, verifier.settings):
        verifier = replace(verifier, settings=PRESETS[preset])
        changes = [*changes, f"the {preset} settings"]
    verdict = replace(verifier, search=unedited.search).verify(original) if changes else verdict
    return replace(verifier, readers=[verifier.reader_of(verdict)]), verdict, changes


def bits_at(left: Left, own: Verdict, verifier: Verifier) -> tuple[np.ndarray, np.ndarray]:
    """The bits that lie in the noise, and which of those come out wrong at the true pose."""
    scheme = verifier.scheme
    decoded = decide(left.estimate, own.key, verifier.scheme, verifier.settings)
    true = own.reading.frame or own.reading.payload
    read = decoded.reading
    if isinstance(scheme, AnchorMarkScheme) and len(read.frame or b"") != len(
        true
    ):  # it took the frame for one of another length
        read = scheme.decode_frame(own.key, Layout(own.key, left.estimate.cells), left.estimate.cells, 8 * len(true))
    return to_bits(true), wrong_bits(read.frame or read.payload, true)


@dataclass(frozen=True)
class Case:
    """A copy, and the verifier that suits its original."""

    copy: Tensor = field(repr=False)
    mark: OwnMark
    verifier: Verifier
    size: tuple[int, int] | None  # the original's, if the verifier is told it
    progress: Progress

    def verify(self, verifier: Verifier) -> Verdict | None:
        return verifier.verify(self.copy, self.size, self.progress) if min(self.copy.shape[1:]) >= SMALLEST_SIDE else None

    def reads(self, verdict: Detection | None) -> bool:
        """The original's own mark. Another picture's can have the same message."""
        own = self.mark.verdict
        return verdict is not None and (verdict.payload, verdict.reading.nonce) == (own.payload, own.reading.nonce)

    def nearly_reads(self, verdict: Detection | None) -> bool:
        """Raw bits have no error correction, so a few wrong ones are usual."""
        if verdict is None or not verdict.has_bits:
            return self.reads(verdict)
        return bit_accuracy(verdict.reading.payload, self.mark.verdict.reading.payload) >= NEARLY

    def is_covered(self, search: str, pose: Pose) -> bool:
        if uses_pixels(self.verifier):
            return covers(search, pose, size_of(self.copy), self.mark.reader.cell, self.verifier.settings)
        edits = {name for name, made in pose.departures(Pose()).items() if made}
        return edits <= ({"scale"} if search == "none" else {"scale", "angle"})

    def remedy(self, pixels: Verifier) -> str | None:
        """A wider search that was tried, and works."""
        search = self.verifier.search
        unplug = "" if uses_pixels(self.verifier) else "disconnect 'inverted' and "
        pixels = replace(pixels, scheme=self.verifier.scheme, settings=self.verifier.settings) if unplug else self.verifier
        for wider in ([search] if unplug else []) + wider_than(search):
            if self.nearly_reads(self.verify(replace(pixels, search=wider))):
                return f"{unplug}set 'search' to {wider}, which reads it"
        return None


def measured(case: Case, to_copy: Pose | None, blind: Verdict | None) -> Diagnosis:
    """All but the stage. If the search found the mark at another pose than the pictures give, the better one counts."""
    mark = case.mark
    own = case.mark.verdict
    picture = Picture(case.copy)
    found = blind.estimate.pose if blind and blind.detected else None
    poses = [to_copy.after(own.estimate.pose)] if to_copy else []
    lefts = [mark.near(picture, each) for each in poses]
    if found and not any(each.within(NEAR, found, picture.size) for each in poses):
        lefts += [each for each in [mark.near(picture, found)] if each.payload >= TRACE or own.payload is None]
    needs = None if own.payload is None else case.verifier.scheme.needed_score(own.message or "")
    to_mark = own.estimate.pose.inverse()
    result = Diagnosis("", "", found and found.after(to_mark), before=mark.scored(own.estimate), payload_needs=needs)
    if not (left := max(lefts, key=lambda each: each.payload or each.anchor, default=None)):
        return result
    strength = local_match(case.copy, left.estimate, whole_mark(own, mark.settings), mark.reader.cell).clamp(0, 1)
    bits, wrong = (None, None) if own.payload is None else bits_at(left, own, case.verifier)
    return replace(result, true=left.estimate.pose.after(to_mark), left=left, strength=strength, bits=bits, wrong=wrong)


def weakness(case: Case, found: Diagnosis) -> tuple[str, str] | None:
    """Whether too little of the payload is left at the true pose."""
    assert found.left and found.before and found.wrong is not None and found.payload_needs
    left = found.left
    verifier = case.verifier
    scores = f"scores {max(left.payload, 0):.0f} of the original's {found.before.payload:.0f}"
    if left.payload < TRACE:
        return (
            ERASED,
            f"even at the true pose the payload {scores}, which chance can reach, so use a milder edit or a larger picture",
        )
    if case.nearly_reads(decide(left.estimate, case.mark.verdict.key, verifier.scheme, verifier.settings)):
        return None
    shorter = ", a shorter message" if found.payload_needs > verifier.scheme.needed_score("") else ""
    return TOO_WEAK, (
        f"at the true pose the payload {scores} and needs about {found.payload_needs:.0f}, "
        f"with {counted(int(found.wrong.sum()), 'bit')} wrong, so use a milder edit{shorter} or a larger picture"
    )


def search_failure(case: Case, found: Diagnosis, blind: Verdict | None, pixels: Verifier) -> tuple[str, str]:
    """For a copy that can be read at its true pose."""
    assert found.left and found.true
    if blind is None:
        return NOT_SEARCHED, f"a copy with a side under {SMALLEST_SIDE} pixels is not searched, so pad it or use more of it"
    left = found.left
    search = case.verifier.search
    remedy = case.remedy(pixels) or WITHOUT_SEARCH
    if not case.is_covered(search, left.estimate.pose):
        return NOT_SEARCHED, f"the copy was {found.true.describe()}, which the search '{search}' does not try, so {remedy}"
    cause = "its anchor did not stand out from the other poses"
    if blind.detected:
        cause = "it settled on a pose that is not exact enough"
    elif left.anchor < ANCHOR_NEEDS:
        cause = f"its anchor scores only {left.anchor:.1f}"
    return MISSED, f"the payload can be read at the true pose, which the search '{search}' covers, but {cause}, so {remedy}"


def stage_of(case: Case, found: Diagnosis, blind: Verdict | None, changes: list[str], pixels: Verifier) -> tuple[str, str]:
    own = case.mark.verdict
    mismatch = f"the original has {' and '.join(changes)}, so set the reading nodes to the same"
    is_left = found.left is not None and found.left.payload >= TRACE
    if own.payload is None:
        return TOO_WEAK, NO_PAYLOAD
    if case.reads(blind):
        return (
            READ,
            f"the search finds the payload, although {mismatch}"
            if changes
            else "the search finds the whole payload, so nothing needs to change",
        )
    if blind and blind.payload is not None and not is_left:
        return READ, ANOTHER_MARK
    if blind and case.nearly_reads(blind) and found.left and found.left.payload >= (found.payload_needs or 0):
        count = counted(int(wrong_bits(blind.reading.payload, own.reading.payload).sum()), "bit")
        return READ, f"the search finds the payload with {count} wrong, so use the scheme anchormark if all must be right"
    if changes and is_left:
        return NOT_SEARCHED, mismatch
    if not found.left:
        remedy = case.remedy(pixels) if case.verifier.search not in ("full", "deep") else None
        return (NOT_SEARCHED, f"the search is too narrow for this copy, so {remedy}") if remedy else (ERASED, NOT_ALIGNED)
    if weak := weakness(case, found):
        return weak
    if blind and found.wrong is not None and case.nearly_reads(blind):
        return (
            TOO_WEAK,
            f"even at the true pose the payload has {counted(int(found.wrong.sum()), 'bit')} wrong, so use a milder edit",
        )
    return search_failure(case, found, blind, pixels)


def diagnose(original: Tensor, copy: Tensor, given: Verifier, everyone: Verifier, progress: Progress) -> Diagnosis:
    """`given` is the verifier whose failure is to be explained. `everyone` has every family's reader, to try for a remedy."""
    if min(original.shape[1:]) < SMALLEST_SIDE:
        return Diagnosis(
            NEVER_MARKED, f"the original is too small to hold a mark, so make each side {SMALLEST_SIDE} pixels or more"
        )
    to_copy = true_pose(original, copy)
    verifier, own, changes = read_original(original, given, everyone, part(progress, 0, 0.3))
    if not own.detected:
        return Diagnosis(NEVER_MARKED, NO_MARK, true=to_copy)
    size = size_of(original) if verifier.scheme.needs_size or not uses_pixels(verifier) else None
    case = Case(copy, OwnMark(own, verifier.reader_of(own), verifier.settings), verifier, size, part(progress, 0.3, 1))
    blind = case.verify(given)
    found = measured(case, to_copy, blind)
    stage, explanation = stage_of(case, found, blind, changes, everyone)
    return replace(found, stage=stage, explanation=explanation)
