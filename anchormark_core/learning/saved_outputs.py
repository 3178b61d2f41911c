"""The pictures and clips in a ComfyUI output folder whose noise can be drawn again."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from torch import Tensor

from ..common.errors import InputError
from ..common.progress import Progress, unwatched
from ..graphs.saved_graphs import saved_graph
from ..graphs.seed_recovery import Draw, draw_of
from ..media.clips import Clip, load_clip
from ..media.formats import SUFFIXES
from ..media.pictures import load_picture
from .latents import STILL_LATENT_FRAMES, Latent, seed_noise
from .reader_calibration import Example, cause_of

UNFOLLOWED = (LookupError, TypeError, AttributeError, RecursionError)  # what a graph of the wrong form raises


@dataclass(frozen=True)
class Output:
    path: Path
    draw: Draw
    is_clip: bool = False
    index: int = 0  # in its batch

    @property
    def group(self) -> str:
        """The same for outputs that share their noise."""
        return f"{self.draw.seed}/{self.index}"

    def media(self) -> Tensor | Clip:
        if self.is_clip and (clip := load_clip(self.path)):
            return replace(clip, length=sum(1 for _ in clip.frames()))
        return load_picture(self.path)

    def noise(self, media: Tensor | Clip, latent: Latent) -> Tensor:
        """A still under a video model's latent is taken for a frame of its shortest clip."""
        if isinstance(media, Clip):
            size = media.size
            frames = media.length
            if not latent.frame_map or not latent.frame_map.makes(frames):
                raise InputError(f"the model does not make clips of {frames} frames, so it was trimmed or is another model's")
        else:
            size = media.shape[2], media.shape[1]
            frames = latent.frame_map.frames(STILL_LATENT_FRAMES) if latent.frame_map else 1
        return seed_noise(self.draw.seed, latent, *size, frames, self.index, self.draw.batch)

    def load(self, latent: Latent) -> tuple[Tensor | Clip, Tensor]:
        return (media := self.media()), self.noise(media, latent)

    def example(self, latent: Latent) -> Example:
        return Example(str(self.path), self.group, partial(self.load, latent))


def media_files(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder.")
    return sorted(path for path in folder.rglob("*") if path.suffix.lower() in SUFFIXES and path.is_file())


def find_outputs(paths: Sequence[Path], progress: Progress = unwatched) -> tuple[list[Output], dict[str, str]]:
    """The files whose noise is known, and why each of the others was skipped. A batch's order is that of `paths`."""
    runs: dict[tuple[Path, str, bool, str], list[Output]] = defaultdict(list)
    skipped = {}
    for done, path in enumerate(paths):
        progress(done / len(paths))
        try:
            output = Output(path, draw_of(graph := saved_graph(path)), load_clip(path) is not None)
            runs[path.parent, path.suffix, output.is_clip, json.dumps(graph)].append(output)
        except InputError as error:
            skipped[str(path)] = cause_of(error, str(path))
        except UNFOLLOWED:
            skipped[str(path)] = "its ComfyUI graph cannot be followed"
    outputs = []
    for run in runs.values():
        batch = run[0].draw.batch
        if batch > 1 and run[0].is_clip:
            skipped |= {str(each.path): "it holds a batch of clips" for each in run}
        elif len(run) % batch:
            skipped |= {str(each.path): "some of its batch is missing, so its place in the batch is unknown" for each in run}
        else:
            outputs += [replace(each, index=index) for index, each in enumerate(run[:batch])]
            skipped |= {str(each.path): f"it repeats {run[index % batch].path.name}" for index, each in enumerate(run[batch:])}
    return outputs, skipped


def varied(outputs: Sequence[Output], most: int) -> list[Output]:
    """At most so many, in their order, and with as many different seeds as there are."""
    seen = defaultdict[int, int](int)
    repeats = {}
    for each in outputs:
        repeats[each], seen[each.draw.seed] = seen[each.draw.seed], seen[each.draw.seed] + 1
    chosen = set(sorted(outputs, key=lambda each: repeats[each])[:most])
    return [each for each in outputs if each in chosen]
