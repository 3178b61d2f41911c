"""Finding the masters that a file shows, and scoring their buyers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..common.progress import Progress
from ..imaging.filters import luma, size_of
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..keys.key import Key
from ..ledger.nouns import HeldWork, find_picture
from ..ledger.small_copies import decode_copy, read_pose
from ..ledger.store import Ledger
from ..matching.lookup import choose_works
from ..matching.recognition import WorkRecogniser
from ..media.sources import Content, invert_tones, take_still
from ..verification.detection import Detection
from ..verification.recipients import Trace
from .reference import Reference
from .residue import align_finely, measure_residue
from .scores import score_buyers

NO_KEY = "Its buyers' copies were made with the key {}, which was not tried, so no buyer can be named."


class Lead(NamedTuple):
    """A master that a file may show."""

    work: HeldWork
    pose: Pose  # from its small copy's pixels to the file's


def list_leads(ledger: Ledger, shown: Picture, content: Content, detections: Sequence[Detection]) -> Iterator[Lead]:
    """Yield the works that have a mark which was read, and then those that are recognised."""
    for detection in detections:
        if detection.message is None or detection.reading.nonce is None:
            continue
        glimpses = ledger.glimpse_works(detection.key.fingerprint, detection.message, detection.reading.nonce)
        for number in choose_works(glimpses, detection, content):
            work = ledger.read_work(number)
            poses = [read_pose(glimpse.mark_pose) for glimpse in glimpses if glimpse.work == number]
            yield from (Lead(work, detection.estimate.pose.after(pose.inverse())) for pose in poses if work)
    for sighting in WorkRecogniser([ledger], lambda: None).sight(shown):
        yield Lead(sighting.work, Pose.resizing(sighting.shown.size, shown.size).after(sighting.pose))


@dataclass
class Tracer:
    """It traces one file, and keeps `notes` on what it could not."""

    ledgers: Sequence[Ledger]
    keys: Sequence[Key]
    progress: Progress
    notes: set[str] = field(default_factory=set)

    def list_buyers(self, picture: str) -> dict[str, list[str]]:
        """Return the buyers of a picture in all ledgers, by the fingerprint of the key that made their copies."""
        buyers: dict[str, dict[str, None]] = {}
        for ledger in self.ledgers:
            with ledger.read() as queries:
                for fingerprint, name in queries.list_buyers_of(picture):
                    buyers.setdefault(fingerprint, {})[name] = None
        return {fingerprint: list(names) for fingerprint, names in buyers.items()}

    def follow(self, lead: Lead, picture: str, leak: Picture) -> list[Trace] | None:
        """Return a trace for each key with which the master was sold, or None if the file does not show it."""
        buyers = self.list_buyers(picture)
        if not buyers or not lead.work.reference:
            return None
        reference = Reference.decode(lead.work.reference)
        to_small_copy = Pose.resizing(reference.size, size_of(decode_copy(lead.work.copies[0].picture)))
        aligned = align_finely(reference, leak, lead.pose.after(to_small_copy))
        residue = measure_residue(reference, leak, aligned.pose) if aligned else None
        if not residue:
            return None
        keys = {key.fingerprint: key for key in self.keys}
        self.notes.update(NO_KEY.format(fingerprint) for fingerprint in buyers.keys() - keys.keys())
        traces = []
        for fingerprint in sorted(buyers.keys() & keys.keys()):
            scores = score_buyers(keys[fingerprint], picture, buyers[fingerprint], residue.weights, self.progress)
            traces.append(Trace(f"{fingerprint} {picture}", residue.strength, buyers[fingerprint], *scores))
        return traces

    def trace(self, content: Content, second: float, detections: Sequence[Detection]) -> list[Trace]:
        """Trace each sold picture once, at the first pose that aligns. No score has a say in that."""
        with_masters = [ledger for ledger in self.ledgers if ledger.has_masters()]
        if not with_masters:
            return []
        if any(detection.message is not None and detection.estimate.negative for detection in detections[:1]):
            content = invert_tones(content)
        shown = Picture(take_still(content, second).pixels.cpu())
        leak = Picture(luma(shown.pixels))
        traces: dict[str, list[Trace]] = {}
        for ledger in with_masters:
            for lead in list_leads(ledger, shown, content, detections):
                self.progress(1.0)
                picture = find_picture(lead.work.digest)
                if picture and picture not in traces and (found := self.follow(lead, picture, leak)) is not None:
                    traces[picture] = found
        return [trace for of_picture in traces.values() for trace in of_picture]
