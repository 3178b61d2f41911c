"""Finding the seeds of the pictures in a ComfyUI output folder, from the graph saved in each PNG."""

import json
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from torch import Tensor

from ..common.errors import InputError
from ..marking.api_graph import APPLY, INIT, SAMPLERS, SEAL, Graph, adds_noise, is_stochastic, setting, upstream
from ..media.pictures import load_picture, png_text
from .known_seed_cases import Latent, seed_noise
from .reader_calibration import calibrate

SAVERS = ("SaveImage", "PreviewImage", "SaveVideo", "SaveWEBM", "SaveAnimatedWEBP", "VHS_VideoCombine")
UNFOLLOWED = (OSError, LookupError, TypeError, ValueError, AttributeError, RecursionError)
KNOWN_LATENTS: tuple[Latent, ...] = ((4, 8), (16, 8), (128, 16), (32, 8), (32, 16), (48, 16), (64, 16), (64, 32), (3, 1))


@dataclass(frozen=True)
class Output:
    path: Path
    seed: int
    batch: int = 1
    index: int = 0

    def load(self, latent: Latent) -> tuple[Tensor, Tensor]:
        """The picture and its noise."""
        pixels = load_picture(self.path)
        return pixels, seed_noise(self.seed, latent, pixels.shape[2], pixels.shape[1], self.index, self.batch)


def seed_and_batch(graph: Graph) -> tuple[int, int]:
    savers = [node for node in graph.values() if node["class_type"] in SAVERS]
    nodes = list({id(node): node for saver in savers for node in upstream(graph, saver)}.values()) or list(graph.values())
    passes = [node for node in nodes if node["class_type"] in SAMPLERS]
    samplers = [node for node in passes if adds_noise(graph, node)]
    if len(samplers) != 1:
        raise InputError(f"its graph has {len(samplers)} stock samplers that add noise, not one")
    if any(node["class_type"] in (APPLY, INIT, SEAL) for node in nodes):
        raise InputError("it is marked, so its noise is not its seed's")
    if any(is_stochastic(graph, node) for node in passes):
        raise InputError("its sampler is stochastic")
    if any(setting(graph, node, "denoise") not in (None, 1) for node in nodes):
        raise InputError("its denoise is below 1")
    seed = setting(graph, samplers[0], "seed", "noise_seed", "noise")
    batch = setting(graph, graph[str(samplers[0]["inputs"]["latent_image"][0])], "batch_size") or 1
    if not (isinstance(seed, int) and 0 <= seed < 2**64 and isinstance(batch, int) and 0 < batch <= 4096):
        raise InputError("its seed is not in the graph")
    return seed, batch


def find_outputs(folder: Path) -> tuple[list[Output], dict[Path, str]]:
    """The pictures whose noise is known, and why each of the others was skipped."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder.")
    runs: dict[tuple[Path, str], list[Output]] = defaultdict(list)
    skipped = {}
    for path in sorted(path for path in folder.rglob("*") if path.suffix.lower() == ".png"):
        try:
            prompt = png_text(path)["prompt"]
            output = Output(path, *seed_and_batch(json.loads(prompt)))
            runs[path.parent, prompt].append(output)
        except InputError as error:
            skipped[path] = str(error)
        except UNFOLLOWED:
            skipped[path] = "it holds no ComfyUI graph that can be followed"
    outputs = []
    for run in runs.values():
        if len(run) % run[0].batch:
            skipped.update({each.path: "some of its batch is missing, so its place in the batch is unknown" for each in run})
        else:
            outputs += [replace(each, index=index) for index, each in enumerate(run[: run[0].batch])]
            skipped.update({each.path: "it repeats another picture" for each in run[run[0].batch :]})
    return outputs, skipped


def guess_latent(outputs: list[Output]) -> Latent:
    """The latent under which the pictures are read best. A graph does not say how many channels its model has."""
    sample = list({each.seed: each for each in outputs}.values())[:5]
    sample = sample if len(sample) >= 3 else outputs[:5]
    scores, failure = {}, None
    for latent in KNOWN_LATENTS:
        try:
            examples = [partial(each.load, latent) for each in sample]
            scores[latent] = sum(calibrate("guess", examples, [f"{each.seed}/{each.index}" for each in sample]).scores)
        except InputError as error:
            failure = failure or error
    if not scores:
        raise failure or InputError("No picture could be used.")
    return max(scores, key=lambda latent: scores[latent])
