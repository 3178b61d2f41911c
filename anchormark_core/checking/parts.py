"""Naming every work in a file: once one part is known, the rest of the file is checked as if it were a file of its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import torch

from ..common.choices import depths_of
from ..common.progress import Progress
from ..imaging.pose_sampling import Picture
from ..matching.lookup import Identified, Lookup
from ..matching.recognition import Matched, WorkRecogniser
from ..matching.remainders import blank_out, hold_steady, list_unexplained_shots
from ..media.clips import Clip
from ..media.pictures import Still
from ..media.sources import Content
from ..verification import budget
from ..verification.detection import Detection
from ..verification.footage import is_within
from ..verification.ledger_match import ALTERED, OTHER, SAME, UNRECORDED, Box, Span
from ..verification.verdict import Verdict
from ..verification.verifier import Verifier

MOST_PARTS = 24
MOST_SHOTS = 96  # that are looked at, the longest first
LEAST_REST = 0.15  # of a picture, that is worth a look
WEIGHTIEST_FIRST = (OTHER, ALTERED, SAME, UNRECORDED)  # and then the likenesses
TOO_MANY = "It has so many parts that some may not be listed."


def run_verifier(verifier: Verifier, content: Content, device: torch.device | str | None, progress: Progress) -> Verdict:
    if isinstance(content, Clip):
        return verifier.verify_clip(content, device or "cpu", progress)
    return verifier.verify(content.pixels.to(device or content.pixels.device), progress=progress)


def list_seconds(parts: Sequence[Identified]) -> list[Span]:
    spans = list[Span]()
    for part in parts:
        spans += part.compared.seconds if part.compared else ()
    return spans


def rank_part(part: Identified) -> int:
    match = part.finding.ledger
    return WEIGHTIEST_FIRST.index(match.kind) if match else len(WEIGHTIEST_FIRST)


def is_centred_in(box: Box, other: Box | None) -> bool:
    left, top, right, bottom = box
    return other is not None and other[0] < (left + right) / 2 < other[2] and other[1] < (top + bottom) / 2 < other[3]


@dataclass(eq=False)
class PartFinder:
    verifier: Verifier
    lookup: Lookup
    device: torch.device | str | None
    parts: list[Identified]  # those that are known so far
    duration: float  # of a clip
    matched: Matched | None  # of the whole picture, if it was recognised
    searches: int = 0  # that were made beyond the file's own
    notes: set[str] = field(default_factory=set)

    def make_recogniser(self) -> WorkRecogniser:
        return WorkRecogniser(self.lookup.catalogues, lambda: self.lookup.progress(1.0))

    def read_mark(self, content: Content, recogniser: WorkRecogniser) -> Detection | None:
        """Return the message in a part. A picture's pose is known from its work, and a clip's noise must still be timed."""
        self.searches += 1
        search = depths_of(self.verifier.search)[:2][-1] if isinstance(content, Clip) else "none"
        searches = self.verifier.searches * budget.count_for_further_part(self.searches)
        verifier = replace(self.verifier, search=search, searches=searches, recogniser=recogniser)
        verdict = run_verifier(verifier, content, self.device, lambda _: self.lookup.progress(1.0))
        if verdict.message is None or verdict.reading.nonce is None:
            return None
        return verdict.detection

    def identify(self, rest: Content, recogniser: WorkRecogniser) -> Identified | None:
        lookup = replace(self.lookup, elsewhere=list_seconds(self.parts))
        detection = self.read_mark(rest, recogniser)
        if detection and detection.footage:
            detection = replace(detection, footage=replace(detection.footage, duration=self.duration))
        if detection:
            return lookup.match_mark(detection)
        return lookup.find_likeness(recogniser.sightings, [key.fingerprint for key in self.verifier.keys])

    def add_repeat(self, part: Identified) -> bool:
        """Count an unchanged repeat of a listed work, as in a tiled pattern, towards what that work fills."""
        for index, known in enumerate(self.parts):
            match = known.finding.ledger
            if match and match.record == part.finding.record and part.compared and part.compared.kind == SAME:
                self.parts[index] = known._replace(finding=replace(known.finding, ledger=match.repeat(part.compared.fills)))
                return True
        return False

    def find_in_picture(self, still: Still) -> None:
        known = [part.compared for part in self.parts[:1] if part.compared and part.compared.box]
        while known and sum(compared.fills for compared in known) < 1 - LEAST_REST:
            if len(known) == MOST_PARTS:
                self.notes.add(TOO_MANY)
                return
            boxes = [compared.box for compared in known if compared.box]
            if len(known) == 1 and self.matched and not self.matched.agrees_outside(boxes):
                return
            rest = blank_out(still, boxes)
            part = self.identify(rest, self.make_recogniser()) if rest else None
            box = part.compared.box if part and part.compared else None
            if not part or not part.compared or not box or any(is_centred_in(box, compared.box) for compared in known):
                return
            known.append(part.compared)
            if not self.add_repeat(part):
                self.parts.append(part)

    def list_recognised_shots(self, clip: Clip) -> Iterator[tuple[Clip, WorkRecogniser]]:
        shots = list_unexplained_shots(clip, list_seconds(self.parts), self.lookup.progress)
        if len(shots) > MOST_SHOTS:
            self.notes.add(TOO_MANY)
        for start, end, middle in sorted(sorted(shots, key=lambda shot: shot.start - shot.end)[:MOST_SHOTS]):
            if is_within(middle, list_seconds(self.parts)):
                continue
            recogniser = self.make_recogniser()
            if recogniser.sight(Picture(clip.at(middle)), middle):
                yield clip.between(start, end), recogniser

    def read_own_frames(self, part: Identified) -> Identified:
        """Look for a mark that moves, or was lost among other footage, in its work's own frames, held still."""
        clip = self.lookup.content
        if not (isinstance(clip, Clip) and part.compared and part.compared.poses):
            return part
        may_be_diluted = not part.detection and len(part.compared.poses) < clip.length
        if not may_be_diluted and "zoomed" not in part.compared.edits:
            return part
        found = self.read_mark(hold_steady(clip, part.compared.poses), self.make_recogniser())
        if not found or not found.footage:
            return part
        footage = replace(found.footage, duration=self.duration)
        if not part.detection:
            return replace(self.lookup, elsewhere=list_seconds(self.parts)).match_mark(replace(found, footage=footage))
        if (found.message, found.reading.nonce) != (part.detection.message, part.detection.reading.nonce):
            return part
        if part.detection.footage and part.detection.footage.share > footage.share:
            return part
        return Identified(replace(part.finding, video=footage.round()), replace(part.detection, footage=footage), part.compared)

    def find_in_clip(self, clip: Clip) -> None:
        first_parts = self.parts
        self.parts = []
        for first in first_parts:
            self.parts.append(self.read_own_frames(first))
        fills_clip = sum(end - start for start, end in list_seconds(self.parts)) > self.duration - 1 / clip.rate
        is_whole_file = any(part.compared and part.compared.kind == SAME and part.compared.fills == 1 for part in self.parts)
        if fills_clip or is_whole_file:
            return
        for shot, recogniser in self.list_recognised_shots(clip):
            if len(self.parts) == MOST_PARTS:
                self.notes.add(TOO_MANY)
                break
            part = self.identify(shot, recogniser)
            if part and all(part.finding.record != known.finding.record for known in self.parts):
                self.parts.append(self.read_own_frames(part))
        # What seemed foreign to a work may since have turned out to be another work.
        for index, (_, detection, compared) in enumerate(self.parts[:-1]):
            if detection and compared and compared.kind != SAME:
                others = list_seconds(self.parts[:index] + self.parts[index + 1 :])
                elsewhere = [span for span in others if span not in compared.seconds]
                self.parts[index] = replace(self.lookup, elsewhere=elsewhere).match_mark(detection)

    def find_all(self) -> list[Identified]:
        """Return the parts, the weightiest first. That one speaks for the file."""
        content = self.lookup.content
        if not isinstance(content, Clip):
            self.find_in_picture(content)
        elif self.parts or self.verifier.search in ("full", "deep"):
            self.find_in_clip(content)
        return sorted(self.parts, key=rank_part)
