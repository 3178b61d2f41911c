"""Verdicts on one reel of a clip: from a video model's noise, from a mark that stands still, and from a single frame."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from ...common.progress import Progress, part
from ...keys.video import TimedKey
from ...media.geometry import Pose
from ...media.layout_attacks import sized
from ...media.segments import Reel
from ...readers.clip import WIDEST_CLIP
from ...readers.pixel import PixelReader, blur, covered
from ...registration.clip_scan import Peak
from ...registration.clip_search import ClipSeeker, space_of
from ...registration.refine import AFFINE, Matcher, simplest
from ..decision import judge
from ..verdict import Estimate
from .clip_paint import Moving, Sighting, Standing

if TYPE_CHECKING:
    from ..verifier import Verifier

ROUTES = 8  # the searches of one reel, which share its part of the false-positive rate
MEAN_OF = 48  # frames


def standing_part(reel: Reel) -> Tensor:
    """What the frames have in common, as one picture. Each counts for most where it has least detail of its own."""
    total, weights = torch.zeros(2, *reel.levels.shape[1:], device=reel.levels.device)
    for levels in reel.levels[:: math.ceil(len(reel) / MEAN_OF)]:
        high = (frame := levels[None, None] / 255) - blur(frame, 3.0)
        weight = blur(high.square(), 3.0).add_(0.007**2).pow_(-0.7)[0, 0]
        total.addcmul_(high[0, 0], weight)
        weights += weight
    return sized((total / weights + 0.5)[None], *reel.size).expand(3, -1, -1)


@dataclass(frozen=True)
class ByFrames:
    """`shares` counts the reels and parts of reels that the whole clip's search may try."""

    verifier: "Verifier"
    seekers: Sequence[ClipSeeker]
    brush: PixelReader
    reel: Reel
    shares: float

    @cached_property
    def standing(self) -> Tensor:
        return standing_part(self.reel)

    def in_picture(self, pixels: Tensor, readers: Sequence[PixelReader], search: str, progress: Progress) -> Iterator[Sighting]:
        if readers:
            shares = self.shares * ROUTES
            rate = self.verifier.false_positive_rate / shares
            verifier = replace(self.verifier, readers=readers, search=search, false_positive_rate=rate)
            verdict = verifier.verify(pixels.to(self.reel.levels.device), progress=progress)
            reader = next(each for each in readers if each.name == verdict.estimate.reader).to(self.reel.levels.device)
            yield Standing(replace(verdict, log_p=verdict.log_p + math.log(shares)), reader)

    def decode(self, seeker: ClipSeeker, peak: Peak) -> Moving:
        reel, reader, space, verifier = self.reel, seeker.reader, space_of(self.reel), self.verifier
        pose = space.snap(simplest(peak.pose))
        grid = covered(reel.picture.size, pose, reader.cell, WIDEST_CLIP)
        cells = reader.read(reel.picture, pose, peak.timing, grid)
        looks = space.count(pose) * seeker.timings_count(reel) * len(self.seekers) * self.shares * ROUTES
        estimate = Estimate(cells, grid, looks, simplest(reel.to_clip.after(pose)), reader.name)
        key = TimedKey(seeker.key, reader.channels, reader.groups(peak.timing, len(reel))[0])
        verdict = judge(estimate, key, verifier.scheme, verifier.settings, verifier.false_positive_rate)
        return Moving(replace(verdict, key=seeker.key), reader, pose, peak.timing, cells)

    def in_noise(self, seeker: ClipSeeker, peaks: Iterator[Peak]) -> Iterator[Sighting]:
        """A mark that is found and not read gets a second try, aligned to what was decoded."""
        for peak in peaks:
            yield (found := self.decode(seeker, peak))
            if found.verdict.reading.log_p < 0:
                along = seeker.reader.along(seeker.reader.coarse, peak.timing, len(self.reel))
                matcher = Matcher(self.reel.picture, seeker.reader.cell, along, found.verdict.reading.pattern(), AFFINE)
                yield self.decode(seeker, replace(peak, pose=matcher.climb([found.pose], 3)[0].pose))

    def unedited(self, seeker: ClipSeeker) -> Pose:
        grid = self.reel.size[1] // seeker.reader.cell, self.reel.size[0] // seeker.reader.cell
        return self.reel.to_clip.inverse().after(Pose.about_centre(grid, seeker.reader.cell))

    def sightings(self, search: str, progress: Progress) -> Iterator[Sighting]:
        """From cheap to dear. The caller stops at the first whose message is read."""
        readers = [each for each in self.verifier.readers if isinstance(each, PixelReader)]
        depths = {"none": (0, 0.05), "rotation" if search == "rotation" else "quick": (0.05, 0.35), "full": (0.35, 1)}
        for depth, (start, end) in depths.items():
            steps = [
                part(progress, start + (end - start) * step / 3, start + (end - start) * (step + 1) / 3) for step in range(3)
            ]
            for seeker in self.seekers:
                stage = seeker.cropped if depth == "full" else seeker.resized
                peaks = seeker.at(self.reel, self.unedited(seeker)) if depth == "none" else stage(self.reel, steps[0])
                yield from self.in_noise(seeker, peaks)
            yield from self.in_picture(self.standing, [self.brush], depth, steps[1])
            yield from self.in_picture(self.reel.first.pixels(), readers, depth, steps[2])
            if depth == search:
                return

    def like(self, known: Sighting, progress: Progress) -> Iterator[Sighting]:
        """After a cut: the same key in the same way, from another time or another original."""
        if isinstance(known, Standing):
            yield from replace(self, verifier=replace(self.verifier, keys=[known.verdict.key])).in_picture(
                self.standing, [known.reader], "quick", progress
            )
        else:
            seeker = next(each for each in self.seekers if (each.key, each.reader) == (known.verdict.key, known.reader))
            yield from self.in_noise(seeker, seeker.at(self.reel, known.pose))
