"""The result for one file: plain data, with a finding for each mark or work in it. It holds no key.

JSON has every field here, and parses back into them. To add to what is said of a mark, add a field to `Finding` and fill it in
`Finding.of`.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from ..common.labels import Labels
from ..common.p_values import describe_p
from ..common.plain_data import NOT_IN_JSON, called, read_fields, write_fields
from ..common.text import printable
from ..imaging.geometry import Pose
from ..readers.carriers import sees_paint
from .detection import FOUND, READ, UNMARKED, UNREADABLE, UNRECOGNISED, Detection
from .footage import Footage
from .known_marks import HOW_FOUND
from .ledger_match import NOT_COMPARED, OTHER, Likeness, Match, Part, Record
from .recipients import Recipient, Trace, describe_recipients

LEFT_OUT_IF_NONE = ("error", "exhibits", "labels", "recipients", "recipients_description", "found_at", "original_at")  # of JSON


def join_notes(*notes: str | None) -> str | None:
    return " ".join(filter(None, notes)) or None


@dataclass(frozen=True)
class Correction(Pose):
    """What was done to the original."""

    negative: bool = False  # whether its tones were inverted

    @property
    def pose(self) -> Pose:
        return Pose(**{name: value for name, value in asdict(self).items() if name != "negative"})

    def describe(self) -> str:
        return f"made a negative, and {self.pose.describe()}" if self.negative else self.pose.describe()

    def to_json(self) -> dict[str, Any]:
        return {**self.pose.to_json(), "description": self.describe(), "negative": self.negative}


@dataclass(frozen=True)
class Finding:
    """One mark in a file, or one recorded work that the file only looks like."""

    outcome: str = field(metadata=called("verdict"))
    message: str | None = None
    p_value: float | None = None  # a public server does not tell it
    key_fingerprint: str | None = None
    family: str | None = None
    correction: Correction | None = None
    video: Footage | None = None
    ledger: Match | None = None  # once a ledger was consulted on a message
    found_by: str | None = None
    resembles: Likeness | None = None  # a recorded work that the copy shows, if no message was found
    bits: str | None = None  # in hexadecimal, from a scheme that cannot prove a message

    def __post_init__(self) -> None:
        if self.outcome not in (READ, FOUND, UNREADABLE, UNMARKED, UNRECOGNISED):
            raise ValueError(f"There is no verdict {self.outcome!r}.")

    @classmethod
    def of(cls, detection: Detection) -> "Finding":
        video = detection.footage.round() if detection.footage else None
        if detection.pose is None:
            return cls(UNMARKED, p_value=detection.p_value, video=video)
        return cls(
            outcome=detection.outcome,
            message=detection.message,
            p_value=detection.p_value,
            key_fingerprint=detection.key.fingerprint,
            family=detection.family or None,
            correction=Correction(**asdict(detection.pose), negative=detection.estimate.negative),
            video=video,
            found_by=detection.found_by,
            bits=detection.payload if detection.outcome == FOUND else None,
        )

    @property
    def detected(self) -> bool:
        return self.outcome not in (UNMARKED, UNRECOGNISED)

    @property
    def record(self) -> Record | None:
        compared = self.ledger or self.resembles
        return compared.record if compared else None

    @property
    def part(self) -> Part | None:
        compared = self.ledger or self.resembles
        return compared.part if compared else None

    @property
    def comparison(self) -> str | None:
        """What is known of the work, or a caution if a message was read and nothing is."""
        if compared := self.ledger or self.resembles:
            return compared.describe()
        return None if self.message is None else NOT_COMPARED

    @property
    def moment(self) -> float:
        """A second at which to show a clip: one that was compared with a work, or else one that carries the mark."""
        if self.ledger and self.ledger.moment is not None:
            return self.ledger.moment
        if self.resembles:
            return self.resembles.moment
        return self.video.moment if self.video else 0.0

    def to_json(self) -> dict[str, Any]:
        return {"detected": self.detected, **write_fields(self)}

    def describe(self, head: str, keys: Sequence[str]) -> list[str]:
        """Return a line for each thing that is known. A warning goes even before the `head`."""
        lines = [head + (f': "{printable(self.message)}"' if self.message is not None else ".")]
        if self.comparison:
            lines.insert(0 if self.ledger and self.ledger.kind == OTHER else 1, self.comparison)
        if self.p_value is not None:
            lines.append(f"{describe_p(self.p_value)}, key fingerprint {self.key_fingerprint or ', '.join(keys)}")
        if self.found_by in HOW_FOUND:
            lines.append(HOW_FOUND[self.found_by])
        if self.bits:
            lines.append(f"Bits, not authenticated: {self.bits}")
        if self.correction and self.family:
            # Paint lies on the work of any model, so a reader that sees it says nothing of what made the picture.
            reader = "" if sees_paint(self.family) else f" Reader: {self.family}."
            lines.append(f"The {'clip' if self.video else 'picture'} was {self.correction.describe()}.{reader}")
        if self.video:
            lines.append(self.video.describe())
        return lines


@dataclass(frozen=True)
class Exhibits:
    """The small pictures that go with a result, in a report and on the page."""

    size: tuple[int, int] | None = None  # of the file, in pixels
    pictures: dict[str, str] = field(default_factory=dict, repr=False)  # as data URLs, by their captions


@dataclass(frozen=True)
class Result:
    name: str | None = field(default=None, metadata=called("image"))  # of the file, if there is one
    findings: tuple[Finding, ...] = ()
    p_value: float | None = None  # the first finding's, or else that of the best test
    duration: float | None = None  # of a clip, in seconds
    keys: tuple[str, ...] = ()  # the fingerprints of those that were tried
    advice: str | None = None  # what was searched and what to try, if no mark was found
    note: str | None = None  # of damage to the file, and of what was left out
    sha256: str | None = None
    error: str | None = None  # why the file could not be checked
    exhibits: Exhibits | None = None
    labels: Labels | None = None  # that the file has
    recipients: tuple[Recipient, ...] | None = None  # if it shows a work of which buyers have copies
    traces: tuple[Trace, ...] = field(default=(), repr=False, compare=False, metadata=NOT_IN_JSON)  # which name those
    is_searched: bool = field(default=True, metadata=NOT_IN_JSON)  # for the mark. In JSON, the verdict says so
    # What the sender of a report says of this file.
    found_at: str | None = None
    original_at: str | None = None

    @property
    def lead(self) -> Finding:
        """The first finding, or else one that says that there is no mark."""
        if self.findings:
            return self.findings[0]
        outcome = UNMARKED if self.is_searched else UNRECOGNISED
        return Finding(outcome, p_value=self.p_value, video=None if self.duration is None else Footage(self.duration))

    @property
    def recipients_description(self) -> str | None:
        return None if self.recipients is None else describe_recipients(self.recipients)

    def without_recipients(self) -> "Result":
        return replace(self, recipients=None, traces=())

    def with_findings(self, findings: Sequence[Finding]) -> "Result":
        """Return the result with these findings, of which there is at least one. Those of nothing are not listed."""
        first = findings[0]
        listed = tuple(finding for finding in findings if finding.detected or finding.resembles)
        duration = first.video.duration if first.video else None
        is_searched = first.outcome != UNRECOGNISED
        return replace(self, findings=listed, p_value=first.p_value, duration=duration, is_searched=is_searched)

    def with_notes(self, *notes: str | None) -> "Result":
        return replace(self, note=join_notes(self.note, *notes))

    def to_json(self) -> dict[str, Any]:
        """Return the fields. Those of the first finding stand at the top too, where programs have always had them."""
        fields = {
            "image": self.name,
            **self.lead.to_json(),
            **write_fields(self),
            "recipients_description": self.recipients_description,
        }
        if self.error is not None:
            fields = dict.fromkeys(fields) | {name: fields[name] for name in ("image", "detected", *LEFT_OUT_IF_NONE)}
        if self.name is None:
            del fields["image"], fields["sha256"]
        return {name: value for name, value in fields.items() if value is not None or name not in LEFT_OUT_IF_NONE}

    @classmethod
    def from_json(cls, data: Any) -> "Result":
        """Parse the JSON of this release or an earlier one, or raise a TypeError or a ValueError."""
        result = read_fields(cls, data)
        if result.error is not None:
            return result
        return result.with_findings([read_fields(Finding, data), *result.findings[1:]])

    def describe(self) -> str:
        if self.error is not None:
            return printable(self.error)
        lines = self.lead.describe(self.lead.outcome.capitalize(), self.keys)
        for finding in self.findings[1:]:
            lines += (
                finding.describe("It also carries", self.keys) if finding.detected else [f"Another part: {finding.comparison}"]
            )
        labels = self.labels.describe() if self.labels else None
        return "\n".join(filter(None, [*lines, self.recipients_description, labels, self.note, self.advice]))
