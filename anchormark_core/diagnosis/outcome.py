"""A diagnosis: the stage at which reading a copy failed, and the measurements that show it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from torch import Tensor

from ..imaging.geometry import Pose
from ..verification.pose_decoder import LIKELY
from .mark_left import Left

READ = "read"
NEVER_MARKED = "never marked"
ANOTHER_KEY = "another key"
ERASED = "erased"
NOT_SEARCHED = "not searched for"
MISSED = "missed"
TOO_WEAK = "too weak to decode"
NEEDED_ANCHOR_SCORE = LIKELY  # the score from which the search is sure to follow a peak up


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
    cause: str | None = None  # a name for it, where the stage has several
    heading: str | None = None  # where the stage's own name would claim too much

    @property
    def sentence(self) -> str:
        return f"{self.heading or self.stage.capitalize()}: {self.explanation}."

    def describe(self) -> str:
        lines = [f"True pose: {self.true.describe()}." if self.true else "The true pose is unknown."]
        lines.append(f"The search found: {self.found.describe()}." if self.found else "The search found no mark.")
        if self.left and self.wrong is not None:
            lines.append(
                f"At the true pose the anchor scores {self.left.anchor:.1f}, the payload {self.left.payload:.1f}, "
                f"and {self.wrong.sum()} of {len(self.wrong)} bits are wrong."
            )
        return "\n".join([self.sentence, *lines])

    def to_json(self) -> dict[str, Any]:
        return {
            "stage": self.stage,
            "cause": self.cause or self.stage,
            "diagnosis": self.sentence,
            "found_pose": self.found and self.found.to_json(),
            "true_pose": self.true and self.true.to_json(),
            "anchor_score": self.left and self.left.anchor,
            "anchor_needs": NEEDED_ANCHOR_SCORE,
            "payload_score": self.left and self.left.payload,
            "payload_needs": self.payload_needs,
            "wrong_bits": None if self.wrong is None else np.flatnonzero(self.wrong).tolist(),
        }
