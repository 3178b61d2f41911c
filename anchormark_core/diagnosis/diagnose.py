"""Finding the stage at which reading a copy failed, by comparing it with its marked original."""

from dataclasses import dataclass, field, replace

import numpy as np
from torch import Tensor

from ..common.progress import Progress, part
from ..common.text import format_count
from ..imaging.filters import size_of
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..registration.coverage import covers, list_wider_searches
from ..schemes.anchormark import AnchorMarkScheme, Layout
from ..schemes.base import bit_accuracy, to_bits, wrong_bits
from ..verification.decision import decide
from ..verification.detection import FOUND, Detection
from ..verification.verdict import Verdict
from ..verification.verifier import SMALLEST_SIDE, Verifier
from .mark_left import MIN_KNOWN_SCORE, Left, OwnMark
from .measurements import local_match, whole_mark
from .original import NO_CLUES, TOO_SMALL, Clues, explain_no_mark, read_original, uses_pixels
from .outcome import ERASED, MISSED, NEEDED_ANCHOR_SCORE, NEVER_MARKED, NOT_SEARCHED, READ, TOO_WEAK, Diagnosis
from .true_pose import find_true_pose

MIN_BIT_ACCURACY = 0.9  # the share of raw bits that must be right for a copy to count as nearly read
SAME_POSE_DISTANCE = 4.0  # pixels of the original, within which two poses count as one
NOT_ALIGNED = (
    "the copy cannot be aligned with the original and shows no mark. Either it is of another picture or the edit is too strong, "
    "and diagnosing a milder edit of it tells which"
)
ANOTHER_MARK = "the copy has a payload, but not this original's, so check that the two pictures belong together"
WITHOUT_SEARCH = "undo the edit first, or let Seal record the picture so that the ledger can align its copies"


def compare_bits(left: Left, original: Verdict, verifier: Verifier) -> tuple[np.ndarray, np.ndarray]:
    """Return the bits that lie in the noise, and which of those come out wrong at the true pose."""
    scheme = verifier.scheme
    key = original.key
    reading = decide(left.estimate, key, scheme, verifier.settings).reading
    true = original.reading.frame or original.reading.payload
    if isinstance(scheme, AnchorMarkScheme) and len(reading.frame or b"") != len(true):
        # The decoder took the frame for one of another length.
        cells = left.estimate.cells
        reading = scheme.decode_frame(key, Layout(key, cells), cells, 8 * len(true))
    return to_bits(true), wrong_bits(reading.frame or reading.payload, true)


@dataclass(frozen=True)
class Case:
    """A copy, and the verifier that suits its original."""

    copy: Tensor = field(repr=False)
    mark: OwnMark
    verifier: Verifier
    size: tuple[int, int] | None  # the original's, if the verifier is told it
    progress: Progress

    def verify(self, verifier: Verifier) -> Verdict | None:
        if min(self.copy.shape[1:]) < SMALLEST_SIDE:
            return None
        return verifier.verify(self.copy, self.size, self.progress)

    def is_read(self, verdict: Verdict | Detection | None) -> bool:
        """Tell whether the verdict has the original's own mark. Another picture's can have the same message."""
        if verdict is None:
            return False
        original = self.mark.verdict
        return verdict.payload == original.payload and verdict.reading.nonce == original.reading.nonce

    def is_nearly_read(self, verdict: Verdict | Detection | None) -> bool:
        """Allow for a few wrong raw bits. Those have no error correction, so that is usual."""
        if verdict is None or verdict.outcome != FOUND:
            return self.is_read(verdict)
        return bit_accuracy(verdict.reading.payload, self.mark.verdict.reading.payload) >= MIN_BIT_ACCURACY

    def is_covered(self, search: str, pose: Pose) -> bool:
        if uses_pixels(self.verifier):
            return covers(search, pose, size_of(self.copy), self.mark.reader.cell, self.verifier.settings)
        edits = {name for name, made in pose.departures(Pose()).items() if made}
        searched = {"scale"} if search == "none" else {"scale", "angle"}
        return edits <= searched

    def find_remedy(self, pixels: Verifier) -> str | None:
        """Try wider searches, and name the first that works."""
        search = self.verifier.search
        if uses_pixels(self.verifier):
            unplug = ""
            verifier = self.verifier
            searches = list_wider_searches(search)
        else:
            unplug = "disconnect 'inverted' and "
            verifier = replace(pixels, scheme=self.verifier.scheme, settings=self.verifier.settings)
            searches = [search, *list_wider_searches(search)]
        for wider in searches:
            verdict = self.verify(replace(verifier, search=wider))
            if self.is_nearly_read(verdict):
                return f"{unplug}set 'search' to {wider}, which reads it"
        return None


def measure_copy(case: Case, to_copy: Pose | None, blind: Verdict | None) -> Diagnosis:
    """Fill in all of a diagnosis but its stage.

    If the search found the mark at another pose than the pictures give, the better one counts.
    """
    mark = case.mark
    original = case.mark.verdict
    picture = Picture(case.copy)
    searched_pose = blind.estimate.pose if blind and blind.detected else None
    poses = [to_copy.after(original.estimate.pose)] if to_copy else []
    candidates = [mark.score_near(picture, pose) for pose in poses]
    if searched_pose and not any(pose.within(SAME_POSE_DISTANCE, searched_pose, picture.size) for pose in poses):
        at_searched_pose = mark.score_near(picture, searched_pose)
        if at_searched_pose.payload >= MIN_KNOWN_SCORE or original.payload is None:
            candidates.append(at_searched_pose)
    needs = None if original.payload is None else case.verifier.scheme.needed_score(original.message or "")
    to_mark = original.estimate.pose.inverse()
    found_pose = searched_pose.after(to_mark) if searched_pose else None
    result = Diagnosis("", "", found_pose, before=mark.score_estimate(original.estimate), payload_needs=needs)
    if not candidates:
        return result
    left = max(candidates, key=lambda candidate: candidate.main_score)
    pattern = whole_mark(original, mark.settings)
    strength = local_match(case.copy, left.estimate, pattern, mark.reader.cell).clamp(0, 1)
    result = replace(result, true=left.estimate.pose.after(to_mark), left=left, strength=strength)
    if original.payload is None:
        return result
    bits, wrong = compare_bits(left, original, case.verifier)
    return replace(result, bits=bits, wrong=wrong)


def explain_weakness(case: Case, measured: Diagnosis) -> tuple[str, str] | None:
    """Return the stage and its explanation, if too little of the payload is left at the true pose."""
    assert measured.left and measured.before and measured.wrong is not None and measured.payload_needs
    left = measured.left
    verifier = case.verifier
    scores = f"scores {max(left.payload, 0):.0f} of the original's {measured.before.payload:.0f}"
    if left.payload < MIN_KNOWN_SCORE:
        advice = "use a milder edit or a larger picture"
        return ERASED, f"even at the true pose the payload {scores}, which chance can reach, so {advice}"
    at_true_pose = decide(left.estimate, case.mark.verdict.key, verifier.scheme, verifier.settings)
    if case.is_nearly_read(at_true_pose):
        return None
    shorter = ", a shorter message" if measured.payload_needs > verifier.scheme.needed_score("") else ""
    count = format_count(int(measured.wrong.sum()), "bit")
    return TOO_WEAK, (
        f"at the true pose the payload {scores} and needs about {measured.payload_needs:.0f}, "
        f"with {count} wrong, so use a milder edit{shorter} or a larger picture"
    )


def explain_search_failure(case: Case, measured: Diagnosis, blind: Verdict | None, pixels: Verifier) -> tuple[str, str]:
    """Return the stage and its explanation, for a copy that can be read at its true pose."""
    assert measured.left and measured.true
    if blind is None:
        return NOT_SEARCHED, f"a copy with a side under {SMALLEST_SIDE} pixels is not searched, so pad it or use more of it"
    left = measured.left
    search = case.verifier.search
    remedy = case.find_remedy(pixels) or WITHOUT_SEARCH
    if not case.is_covered(search, left.estimate.pose):
        return NOT_SEARCHED, f"the copy was {measured.true.describe()}, which the search '{search}' does not try, so {remedy}"
    cause = "its anchor did not stand out from the other poses"
    if blind.detected:
        cause = "it settled on a pose that is not exact enough"
    elif left.anchor < NEEDED_ANCHOR_SCORE:
        cause = f"its anchor scores only {left.anchor:.1f}"
    return MISSED, f"the payload can be read at the true pose, which the search '{search}' covers, but {cause}, so {remedy}"


def find_stage(case: Case, measured: Diagnosis, blind: Verdict | None, changes: list[str], pixels: Verifier) -> tuple[str, str]:
    original = case.mark.verdict
    left = measured.left
    mismatch = f"the original has {' and '.join(changes)}, so set the reading nodes to the same"
    is_left = left is not None and left.payload >= MIN_KNOWN_SCORE
    if case.is_read(blind):
        if changes:
            return READ, f"the search finds the payload, although {mismatch}"
        return READ, "the search finds the whole payload, so nothing needs to change"
    if blind and blind.payload is not None and not is_left:
        return READ, ANOTHER_MARK
    if blind and case.is_nearly_read(blind) and left and left.payload >= (measured.payload_needs or 0):
        wrong = wrong_bits(blind.reading.payload, original.reading.payload)
        count = format_count(int(wrong.sum()), "bit")
        return READ, f"the search finds the payload with {count} wrong, so use the scheme anchormark if all must be right"
    if changes and is_left:
        return NOT_SEARCHED, mismatch
    if not left:
        remedy = case.find_remedy(pixels) if case.verifier.search not in ("full", "deep") else None
        if remedy:
            return NOT_SEARCHED, f"the search is too narrow for this copy, so {remedy}"
        return ERASED, NOT_ALIGNED
    if weakness := explain_weakness(case, measured):
        return weakness
    if blind and measured.wrong is not None and case.is_nearly_read(blind):
        count = format_count(int(measured.wrong.sum()), "bit")
        return TOO_WEAK, f"even at the true pose the payload has {count} wrong, so use a milder edit"
    return explain_search_failure(case, measured, blind, pixels)


def diagnose(
    original: Tensor, copy: Tensor, given: Verifier, everyone: Verifier, progress: Progress, clues: Clues = NO_CLUES
) -> Diagnosis:
    """Explain why the verifier `given` fails on the copy. `everyone` has every family's reader, to try for a remedy."""
    if min(original.shape[1:]) < SMALLEST_SIDE:
        explanation = f"the original is too small to hold a mark, so make each side {SMALLEST_SIDE} pixels or more"
        return Diagnosis(NEVER_MARKED, explanation)
    to_copy = find_true_pose(original, copy)
    verifier, verdict, changes = read_original(original, given, everyone, part(progress, 0, 0.3))
    if not verdict.detected:
        return replace(explain_no_mark(original, given, everyone, clues, part(progress, 0.3, 1)), true=to_copy)
    size = size_of(original) if verifier.scheme.needs_size or not uses_pixels(verifier) else None
    mark = OwnMark(verdict, verifier.reader_of(verdict), verifier.settings)
    case = Case(copy, mark, verifier, size, part(progress, 0.3, 1))
    blind = case.verify(given)
    measured = measure_copy(case, to_copy, blind)
    if verdict.payload is None:
        cause = clues.graph_cause or TOO_SMALL
        return replace(measured, stage=TOO_WEAK, explanation=cause.explanation, cause=cause.name)
    stage, explanation = find_stage(case, measured, blind, changes, everyone)
    return replace(measured, stage=stage, explanation=explanation)
