"""The pictures and clips in a ComfyUI output folder whose noise can be drawn again."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from torch import Tensor

from ..common.errors import InputError
from ..common.progress import Progress, ignore_progress
from ..graphs.saved_graphs import read_saved_graph
from ..graphs.seed_recovery import Draw, recover_draw
from ..media.clips import Clip, load_clip
from ..media.formats import SUFFIXES
from ..media.pictures import load_picture
from .latents import STILL_LATENT_FRAMES, Latent, draw_seed_noise
from .reader_calibration import Example, cause_of

GRAPH_ERRORS = (LookupError, TypeError, AttributeError, RecursionError)  # what a graph of the wrong form raises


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

    def load_media(self) -> Tensor | Clip:
        clip = load_clip(self.path) if self.is_clip else None
        if clip:
            length = sum(1 for _ in clip.frames())
            return replace(clip, length=length)
        return load_picture(self.path)

    def noise(self, media: Tensor | Clip, latent: Latent) -> Tensor:
        """Draw the output's noise again. A still under a video model's latent is taken for a frame of its shortest clip."""
        if isinstance(media, Clip):
            size = media.size
            frames = media.length
            if not latent.frame_map or not latent.frame_map.is_possible_length(frames):
                raise InputError(f"the model does not make clips of {frames} frames, so it was trimmed or is another model's")
        else:
            size = media.shape[2], media.shape[1]
            frames = latent.frame_map.frames(STILL_LATENT_FRAMES) if latent.frame_map else 1
        return draw_seed_noise(self.draw.seed, latent, *size, frames, self.index, self.draw.batch)

    def load(self, latent: Latent) -> tuple[Tensor | Clip, Tensor]:
        media = self.load_media()
        return media, self.noise(media, latent)

    def example(self, latent: Latent) -> Example:
        return Example(str(self.path), self.group, partial(self.load, latent))


def list_media_files(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder.")
    return sorted(path for path in folder.rglob("*") if path.suffix.lower() in SUFFIXES and path.is_file())


def find_outputs(paths: Sequence[Path], progress: Progress = ignore_progress) -> tuple[list[Output], dict[str, str]]:
    """Return the files whose noise is known, and why each of the others was skipped. A batch's order is that of `paths`."""
    runs: dict[tuple[Path, str, bool, str], list[Output]] = defaultdict(list)
    skipped = {}
    for done, path in enumerate(paths):
        progress(done / len(paths))
        try:
            graph = read_saved_graph(path)
            output = Output(path, recover_draw(graph), is_clip=load_clip(path) is not None)
            runs[path.parent, path.suffix, output.is_clip, json.dumps(graph)].append(output)
        except InputError as error:
            skipped[str(path)] = cause_of(error, str(path))
        except GRAPH_ERRORS:
            skipped[str(path)] = "its ComfyUI graph cannot be followed"
    outputs = []
    for run in runs.values():
        batch = run[0].draw.batch
        if batch > 1 and run[0].is_clip:
            for output in run:
                skipped[str(output.path)] = "it holds a batch of clips"
        elif len(run) % batch:
            for output in run:
                skipped[str(output.path)] = "some of its batch is missing, so its place in the batch is unknown"
        else:
            outputs += [replace(output, index=index) for index, output in enumerate(run[:batch])]
            for index, output in enumerate(run[batch:]):
                original = run[index % batch]
                skipped[str(output.path)] = f"it repeats {original.path.name}"
    return outputs, skipped


def choose_varied(outputs: Sequence[Output], max_count: int) -> list[Output]:
    """Return at most `max_count` outputs, in their order, and with as many different seeds as there are."""
    seen = defaultdict[int, int](int)
    repeats = {}
    for output in outputs:
        repeats[output] = seen[output.draw.seed]
        seen[output.draw.seed] += 1
    ranked = sorted(outputs, key=lambda output: repeats[output])
    chosen = set(ranked[:max_count])
    return [output for output in outputs if output in chosen]
