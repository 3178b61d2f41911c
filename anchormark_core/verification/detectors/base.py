"""The interface of every way of finding a mark."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

from ...common.progress import Progress
from ...keys.key import Key
from ..budget import Share
from ..decision import decide
from ..detection import Detection, Estimate
from ..query import Query

Media = TypeVar("Media")  # a `Picture`, or a `Segment` of a clip


@dataclass(eq=False)
class Detector(ABC, Generic[Media]):
    query: Query
    media: Media
    share: Share  # of the false-positive rate: for each key, or for all known marks
    progress: Progress

    is_blind: ClassVar[bool] = True  # and not a test for known marks

    @classmethod
    @abstractmethod
    def applies(cls, query: Query) -> bool:
        """Tell whether the query has what this detector needs. If not, it gets no share."""

    @abstractmethod
    def detect(self, depth: str, best: Detection | None) -> Iterator[Detection]:
        """Yield what this depth of the search adds. It is called for each depth in turn, with the best of any detector so far.

        The caller stops at the first message, so do the work only as detections are asked for.
        """

    def decide(self, estimate: Estimate, key: Key) -> Detection:
        return decide(estimate, key, self.query.scheme, self.query.settings, self.share.rate)
