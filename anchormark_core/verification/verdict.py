"""A result together with the detections behind it, for Python code that goes on to work with the mark."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..imaging.geometry import Pose
from ..keys.key import Key
from ..readers.carriers import Carrier
from ..schemes import Reading
from .detection import Detection, Estimate
from .footage import Footage
from .ledger_match import Likeness, Match
from .result import Finding, Result


@dataclass(frozen=True)
class Verdict:
    """It holds the key and the noise that was read, so store and send only its `result`. It speaks for the first mark."""

    result: Result
    detections: tuple[Detection, ...] = field(repr=False)  # one for each mark, or else the best attempt

    @classmethod
    def of(cls, *detections: Detection, keys: Sequence[Key] = ()) -> "Verdict":
        tried = tuple(key.fingerprint for key in keys or [detections[0].key])
        findings = [Finding.of(detection) for detection in detections]
        return cls(Result(keys=tried).with_findings(findings), detections)

    def with_result(self, **changes: Any) -> "Verdict":
        return replace(self, result=replace(self.result, **changes))

    def with_pose(self, pose: Pose) -> "Verdict":
        """Return the verdict on the first mark, for a picture in which it lies at another pose."""
        moved = replace(self.detection, estimate=replace(self.estimate, pose=pose))
        return Verdict(self.result.with_findings([Finding.of(moved)]), (moved,))

    def describe(self) -> str:
        return self.result.describe()

    def to_json(self) -> dict[str, Any]:
        return self.result.to_json()

    @property
    def detection(self) -> Detection:
        return self.detections[0]

    @property
    def detected(self) -> bool:
        return self.detection.detected

    @property
    def outcome(self) -> str:
        return self.detection.outcome

    @property
    def message(self) -> str | None:
        return self.detection.message

    @property
    def payload(self) -> str | None:
        return self.detection.payload

    @property
    def p_value(self) -> float:
        return self.detection.p_value

    @property
    def log_p(self) -> float:
        return self.detection.log_p

    @property
    def pose(self) -> Pose | None:
        return self.detection.pose

    @property
    def edits(self) -> str:
        return self.detection.edits

    @property
    def key(self) -> Key:
        return self.detection.key

    @property
    def family(self) -> str:
        return self.detection.family

    @property
    def carriers(self) -> tuple[Carrier, ...]:
        return self.detection.carriers

    @property
    def found_by(self) -> str:
        return self.detection.found_by

    @property
    def footage(self) -> Footage | None:
        return self.detection.footage

    @property
    def estimate(self) -> Estimate:
        return self.detection.estimate

    @property
    def reading(self) -> Reading:
        return self.detection.reading

    @property
    def ruler_level(self) -> int:
        return self.detection.ruler_level

    @property
    def ledger(self) -> Match | None:
        return self.result.lead.ledger

    @property
    def resembles(self) -> Likeness | None:
        return self.result.lead.resembles

    @property
    def advice(self) -> str | None:
        return self.result.advice

    @property
    def note(self) -> str | None:
        return self.result.note
