"""Finding the stage at which reading a copy failed, by comparing it with its marked original."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from torch import Tensor

from ..common.progress import Progress, part
from ..common.settings import PRESETS
from ..media.edited import size_of
from ..media.geometry import Pose
from ..media.pose_sampling import Picture
from ..readers.pixel import PixelReader
from ..registration.coverage import covers, wider_than
from ..schemes import SCHEMES
from ..schemes.anchormark import AnchorMarkScheme, Layout
from ..schemes.base import bit_accuracy, spelled, to_bits, wrong_bits
from ..verification.decision import decide
from ..verification.detection import Detection
from ..verification.pose_decoder import LIKELY
from ..verification.verdict import Verdict
from ..verification.verifier import SMALLEST_SIDE, Verifier
from .diagnostics import local_match, whole_mark
from .mark_left import TRACE, Left, OwnMark
from .mismatches import other_preset, other_scheme
from .true_pose import true_pose

READ = "read"
NEVER_MARKED, ERASED, NOT_SEARCHED, MISSED, TOO_WEAK = (
    "never marked",
    "erased",
    "not searched for",
    "missed",
    "too weak to decode",
)
ANCHOR_NEEDS = LIKELY  # from which the search is sure to follow a peak up
NEARLY = 0.9  # of raw bits
NEAR = 4.0  # pixels of the original, within which two poses count as one


@dataclass(frozen=True)
class Diagnosis:
    stage: str
    explanation: str  # the cause, and what to change
    found: Pose | None = None  # by the search, from the original's pixels to the copy's
    true: Pose | None = None
    before: Left | None = None  # in the original
    left: Left | None = None  # in the copy, at its true pose
    payload_needs: float | None = None
    strength: Tensor | None = field(default=None, repr=False)  # at each pixel of the copy
    bits: np.ndarray | None = field(default=None, repr=False)  # as they lie in the original
    wrong: np.ndarray | None = field(default=None, repr=False)  # at the true pose

    @property
    def sentence(self) -> str:
        return f"{self.stage.capitalize()}: {self.explanation}."

    def describe(self) -> str:
        lines = [f"True pose: {self.true.describe()}." if self.true else "The true pose is unknown."]
        lines.append(f"The search found: {self.found.describe()}." if self.found else "The search found no mark.")
        if self.left and self.wrong is not None:
            lines.append(
                f"At the true pose the anchor scores {self.left.anchor:.1f}, the payload {self.left.payload:.1f}, "
                f"and {self.wrong.sum()} of {len(self.wrong)} bits are wrong."
            )
        return "\n".join([*lines, self.sentence])

    def to_json(self) -> dict[str, Any]:
        return {
            "stage": self.stage,
            "diagnosis": self.sentence,
            "found_pose": self.found and self.found.to_json(),
            "true_pose": self.true and self.true.to_json(),
            "anchor_score": self.left and self.left.anchor,
            "anchor_needs": ANCHOR_NEEDS,
            "payload_score": self.left and self.left.payload,
            "payload_needs": self.payload_needs,
            "wrong_bits": None if self.wrong is None else np.flatnonzero(self.wrong).tolist(),
        }


def uses_pixels(verifier: Verifier) -> bool:
    return all(isinstance(each, PixelReader) for each in verifier.picture_readers)


def read_original(original: Tensor, verifier: Verifier, progress: Progress) -> tuple[Verifier, Verdict, list[str]]:
    """The verifier that suits the original's mark, its verdict, and how it differs from the one that was given."""
    changes = []
    unedited = replace(verifier, search="none")
    if not (verdict := unedited.verify(original)).detected:
        others = (
            replace(unedited, scheme=scheme, settings=settings) for scheme in SCHEMES.values() for settings in PRESETS.values()
        )
        verdict = next((each for other in others if (each := other.verify(original)).detected), verdict)
    if not verdict.detected and uses_pixels(verifier):  # the original may itself be upscaled or cropped
        verdict = (unedited := replace(verifier, search="quick")).verify(original, None, progress)
    if not verdict.detected:
        return verifier, verdict, []
    own = Verdict.of(decide(verdict.estimate, verdict.key, verifier.scheme, verifier.settings))
    if scheme := other_scheme(own, next(name for name, each in SCHEMES.items() if each is verifier.scheme), verifier.settings):
        verifier, changes = replace(verifier, scheme=SCHEMES[scheme]), [f"the scheme {scheme}"]
    if preset := other_preset(verdict, verifier.settings):
        verifier, changes = replace(verifier, settings=PRESETS[preset]), [*changes, f"the {preset} settings"]
    verdict = replace(verifier, search=unedited.search).verify(original) if changes else verdict
    return replace(verifier, readers=[verifier.reader_of(verdict)]), verdict, changes


def bits_at(left: Left, own: Verdict, verifier: Verifier) -> tuple[Detection, np.ndarray, np.ndarray]:
    """What is decoded at the true pose, the bits that lie in the noise, and which of those come out wrong."""
    scheme, decoded = verifier.scheme, decide(left.estimate, own.key, verifier.scheme, verifier.settings)
    true, read = own.reading.frame or own.reading.payload, decoded.reading
    if isinstance(scheme, AnchorMarkScheme) and len(read.frame or b"") != len(
        true
    ):  # it took the frame for one of another length
        read = scheme.decode_frame(own.key, Layout(own.key, left.estimate.cells), left.estimate.cells, 8 * len(true))
    return decoded, to_bits(true), wrong_bits(read.frame or read.payload, true)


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
        return verdict is not None and verdict.payload == self.mark.verdict.payload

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

    def remedies(self, pixels: Verifier | None) -> Iterator[str]:
        """Those that were tried and work, and last one that needs no search."""
        search = self.verifier.search
        if pixels:
            unplug = "" if uses_pixels(self.verifier) else "disconnect 'inverted' and "
            for wider in ([search] if unplug else []) + wider_than(search):
                if self.nearly_reads(self.verify(replace(pixels, search=wider))):
                    yield f"{unplug}set 'search' to {wider}, which reads it"
        yield "undo the edit first, or let Seal record the picture so that the ledger can align its copies"


def stage_of(case: Case, found: Diagnosis, decoded: Detection, blind: Verdict | None, pixels: Verifier | None) -> tuple[str, str]:
    """For a copy whose true pose is known, and which the search did not read."""
    assert found.left and found.before and found.true and found.wrong is not None
    left, search = found.left, case.verifier.search
    scores = f"scores {max(left.payload, 0):.0f} of the original's {found.before.payload:.0f}"
    if left.payload < TRACE:
        return (
            ERASED,
            f"even at the true pose the payload {scores}, which chance can reach, so use a milder edit or a larger picture",
        )
    if not case.reads(decoded) and (case.nearly_reads(blind) or not case.nearly_reads(decoded)):
        shorter = (
            ", a message of 16 bytes or fewer" if (found.payload_needs or 0) > 20 and case.verifier.scheme.authenticated else ""
        )
        return TOO_WEAK, (
            f"at the true pose the payload {scores} and needs about {found.payload_needs:.0f}, "
            f"with {found.wrong.sum()} bits wrong, so use a milder edit{shorter} or a larger picture"
        )
    remedy = next(case.remedies(pixels))
    if not case.is_covered(search, left.estimate.pose):
        return NOT_SEARCHED, f"the copy was {found.true.describe()}, which the search '{search}' does not try, so {remedy}"
    cause = (
        f"its anchor scores only {left.anchor:.1f}"
        if left.anchor < ANCHOR_NEEDS
        else "its anchor did not stand out from the other poses"
    )
    if blind and blind.detected:
        cause = "it settled on a pose that is not exact enough"
    return MISSED, f"the payload can be read at the true pose, which the search '{search}' covers, but {cause}, so {remedy}"


def diagnose(original: Tensor, copy: Tensor, given: Verifier, pixels: Verifier | None, progress: Progress) -> Diagnosis:
    """`given` is the verifier whose failure is to be explained. `pixels` reads the pixels, and is tried for a remedy."""
    if min(original.shape[1:]) < SMALLEST_SIDE:
        return Diagnosis(
            NEVER_MARKED, f"the original is too small to hold a mark, so make each side {SMALLEST_SIDE} pixels or more"
        )
    to_copy = true_pose(original, copy)
    verifier, own, changes = read_original(original, given, part(progress, 0, 0.3))
    if not own.detected:
        return Diagnosis(
            NEVER_MARKED,
            "the original itself shows no mark of this key, so check that it is the key that marked, that the marked noise or "
            "model reaches the sampler, that no later pass replaces it, and that the model has a reader",
            true=to_copy,
        )
    mark, picture = OwnMark(own, verifier.reader_of(own), verifier.settings), Picture(copy)
    size = size_of(original) if verifier.scheme.needs_size or not uses_pixels(verifier) else None
    case, in_original = Case(copy, mark, verifier, size, part(progress, 0.3, 1)), own.estimate.pose
    blind = case.verify(given)
    poses = [to_copy.after(in_original)] if to_copy else []
    poses += (
        [blind.estimate.pose]
        if blind and blind.detected and not (poses and poses[0].within(NEAR, blind.estimate.pose, picture.size))
        else []
    )
    left = max((mark.near(picture, each) for each in poses), key=lambda each: each.payload or each.anchor, default=None)
    found = Diagnosis(
        ERASED,
        "the copy cannot be aligned with the original and shows no mark, "
        "so check that it is a copy of this picture, or use a milder edit",
        found=blind.estimate.pose.after(in_original.inverse()) if blind and blind.detected else None,
        before=mark.scored(own.estimate),
    )
    if left:
        strength = local_match(copy, left.estimate, whole_mark(own, verifier.settings), mark.reader.cell).clamp(0, 1)
        found = replace(found, true=left.estimate.pose.after(in_original.inverse()), left=left, strength=strength)
    if own.payload is None:
        return replace(
            found,
            stage=TOO_WEAK,
            explanation="the original itself shows the anchor and no payload, "
            "so check that Payload Embed's noise reaches the sampler, or use a larger picture or a shorter message",
        )
    needs = verifier.scheme.needed_score(own.message or spelled(own.reading.payload) or "")
    if not left:
        return replace(found, payload_needs=needs)
    decoded, bits, wrong = bits_at(left, own, verifier)
    found = replace(found, payload_needs=needs, bits=bits, wrong=wrong)
    mismatch = f"the original was marked with {' and '.join(changes)}, so set the reading nodes to the same"
    if case.reads(blind):
        return replace(
            found,
            stage=READ,
            explanation=f"the search finds the payload, although {mismatch}"
            if changes
            else "the search finds the whole payload, so nothing needs to change",
        )
    if changes and left.payload >= TRACE:
        return replace(found, stage=NOT_SEARCHED, explanation=mismatch)
    pixels = pixels and replace(pixels, scheme=verifier.scheme, settings=verifier.settings)
    stage, explanation = stage_of(case, found, decoded, blind, verifier if uses_pixels(verifier) else pixels)
    return replace(found, stage=stage, explanation=explanation)
