"""How a copy compares with one work, before that is rounded and worded as a `Match`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from torch import Tensor

from ..imaging.geometry import Pose
from ..verification.ledger_match import Box, Span


@dataclass(frozen=True)
class Comparison:
    kind: str  # this and the other fields that have no comment are as in `Match`
    shown: float = 0.0
    fills: float = 0.0
    changed: float = 0.0
    places: Mapping[Box, str] = field(default_factory=dict)  # of the changes
    edits: tuple[str, ...] = ()
    remark: str = ""
    box: Box | None = None  # in the copy, of the part that shows the work
    smallest_change: float | None = None  # as a share of the copy's longer side
    tint: float = 0.0  # the mean difference in colour, which tells colour variants apart
    original: Tensor | None = field(default=None, repr=False)
    changes: Tensor | None = field(default=None, repr=False)
    # These are known only for a clip.
    moment: float | None = None
    seconds: tuple[Span, ...] = ()  # that show the work
    poses: Mapping[float, Pose] = field(default_factory=dict, repr=False)  # of the mark, by the times of those frames
