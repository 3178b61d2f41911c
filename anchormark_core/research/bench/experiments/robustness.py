"""Experiments on what the paper does not cover: reposting, samplers, passes and false positives."""

import random
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import torch

from ....attacks.pictures import ATTACKS
from ....common.cell_grid import grid_of, recentre
from ....common.p_values import score
from ....common.settings import DEFAULT
from ....graphs.checks import Wiring, graph_warnings
from ....keys.key import SECRET_BYTES, Key
from ....learning.fitting import fit, measure, read_upright
from ....marking.marker import Marker
from ....marking.spectrum import fine_part
from ....schemes import DEFAULT_SCHEME, SCHEMES
from ....verification.decision import decide
from ....verification.detection import Estimate
from ...known_seed_replay import MESSAGE, replay_key
from ..comfy_client import GraphError
from ..comfy_graphs import Link, Pipeline
from ..sources.comfyui import ComfySource
from ..sources.replay import ReplaySource, loaded
from ..trial import Condition, Edit, Measures, NotRun, Options, Source, Trial, edited, run_trial
from .paper import ANY_ANGLE, COMBINED, GAUSSIAN, condition

ANCHOR_VERSIONS = (1, 2)  # of the mark. Version 3 has the anchor of version 2
REPOST: tuple[Edit, ...] = (("repost", 0),)
SINGLE_EDITS: dict[str, Edit] = {
    "mirror": ("mirror", 0),
    "resize 0.5": ("resize", 0.5),
    "resize 2": ("resize", 2),
    "crop to 3/4": ("crop", 0.75),
    "any angle, enlarged canvas": ("rotate_expanded", None),
    "20% border": ("border", 0.2),
    "JPEG 50": ("jpeg", 50),
}
COPIES = ("corner", "covered", "stretch", "thumbnail", "story", "screenshot", "collage", "photographed")
LEVELS = (1e-2, 1e-3, 1e-4)


def edits(source: Source, options: Options) -> Iterator[Condition]:
    return (condition(source, Trial(edits=(edit,)), edit=name) for name, edit in SINGLE_EDITS.items())


def repost(source: Source, options: Options) -> Iterator[Condition]:
    return (condition(source, Trial(edits=REPOST, version=version), version=version) for version in ANCHOR_VERSIONS)


def copies(source: Source, options: Options) -> Iterator[Condition]:
    """Read each everyday kind of copy.

    `quick` stops where `full` goes on, so the full search is run only on what the quick one leaves.
    """

    def run(name: str, index: int) -> Measures:
        trial = Trial(edits=((name, ATTACKS[name].usual), ("jpeg", 80)), search="quick")
        quick = run_trial(source, trial, index)
        return {**(quick if quick["exact"] else run_trial(source, replace(trial, search="full"), index)), "quick": quick["exact"]}

    return (Condition({"copy": name}, partial(run, name)) for name in COPIES)


def field(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """What each version leaves of the payload's score, and how much of their noise two seeds share."""

    def measure_version(version: int, index: int) -> Measures:
        noise, estimate = source.noises(index, source.picture(index, None))
        scheme = SCHEMES[DEFAULT_SCHEME]
        marker = Marker(Key(bytes(SECRET_BYTES)), MESSAGE, version=version)
        found = decide(Estimate(estimate, grid_of(noise)), replay_key(noise, scheme, MESSAGE, version=version), scheme, DEFAULT)
        pair = marker.mark(torch.stack([noise, noise.flip(1)]))
        shared = abs(float(torch.cosine_similarity(pair[0].flatten(), pair[1].flatten(), 0)))
        return {"score_left": float(score(estimate, found.reading.pattern()) / score(estimate, noise)), "shared": shared}

    return (Condition({"version": version}, partial(measure_version, version)) for version in ANCHOR_VERSIONS)


def breaking(source: Source, options: Options) -> Iterator[Condition]:
    for name in ("crop", "resize", "jpeg", "webp", "noise", "blur", "median", "colour", "border"):
        for amount in ATTACKS[name].sweep:
            yield condition(source, Trial(edits=((name, amount),)), edit=name, amount=amount)


def lengths(source: Source, options: Options) -> Iterator[Condition]:
    for length in (32, 64):
        yield condition(source, Trial(edits=COMBINED, search="rotation", message=(MESSAGE * 4)[:length]), bytes=length)


def second_pass(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """The pictures of a case list that were upscaled and sampled again, or sampled stochastically."""
    for picture in source.others:
        yield replace(condition(ReplaySource([picture], "", source.seed), Trial(), picture=picture.name), count=1)


def seed_band(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """What each band costs: the score that a mark keeps, of what it would have with nothing left to the seed.

    The reader is one fitted to the whole noise of the family's other pictures, so that it favours no band.
    """
    moments = cache(lambda index: measure(*loaded(source.pictures[index]), index, seed_band=0))

    def left(band: float, index: int) -> Measures:
        others = [
            moments(other) for other in range(source.available) if other != index and source.family(other) == source.family(index)
        ]
        if not others:
            raise NotRun("it needs two pictures of a family")
        reader = fit("whole", others)
        pixels, noise = loaded(source.pictures[index])
        estimate = read_upright(reader, pixels, grid_of(noise))
        return {"score_left": float(score(fine_part(estimate, band), noise) / score(estimate, noise))}

    return (Condition({"seed_band": band}, partial(left, band)) for band in (0.0625, 0.125, 0.1875, 0.25))


def false_positives(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """The final decision alone, with no search to pay for, which is where the p-value has least to spare."""

    def count(index: int) -> Measures:
        rng = random.Random(f"{source.seed}/{index}")
        grid = (64, 64)
        estimate = Estimate(recentre(source.noises(index, source.picture(index, None))[1], grid), grid)
        verdicts = (
            decide(estimate, Key(rng.randbytes(SECRET_BYTES)), SCHEMES[DEFAULT_SCHEME], DEFAULT) for _ in range(options.keys)
        )
        return tally([(verdict.p_value, verdict.reading.message is not None) for verdict in verdicts])

    yield Condition({"keys a picture": options.keys}, count)


def tally(trials: list[tuple[float, bool]]) -> Measures:
    counts = {f"below_{level:g}": sum(p < level for p, _ in trials) for level in LEVELS}
    return {"trials": len(trials), **counts, "messages": sum(read for _, read in trials), "smallest_p": min(p for p, _ in trials)}


def wrong_key(source: Source, options: Options) -> Iterator[Condition]:
    """The whole search, with a key that did not mark the picture."""

    def count(trial: Trial, index: int) -> Measures:
        result = run_trial(source, trial, index)
        return tally([(result["p_value"], result["exact"] or result["wrong"])])

    for scheme, search in ((DEFAULT_SCHEME, "full"), (GAUSSIAN, "rotation")):
        yield Condition(
            {"scheme": scheme, "search": search}, partial(count, Trial(scheme, edits=COMBINED, search=search, wrong_key=True))
        )


def samplers(source: ComfySource, options: Options) -> Iterator[Condition]:
    names = source.client.get("/object_info/KSampler")["KSampler"]["input"]["required"]["sampler_name"][0]

    def run(name: str, index: int) -> Measures:
        try:
            return run_trial(source, Trial(edits=ANY_ANGLE, search="rotation", sampler=name), index)
        except GraphError as error:
            if "cannot mark" not in str(error):
                raise
            raise NotRun("Apply stops, since it cannot mark with this sampler") from None

    return (Condition({"sampler": name}, partial(run, name)) for name in names)


Passes = Callable[[Pipeline, Link, int], Link]  # from a marked model and a seed to the last pass's latent


def img2img(denoise: float, graph: Pipeline, marked: Link, seed: int) -> Link:
    return graph.sample(marked, seed + 1, graph.sample(graph.model, seed), denoise)


def inpaint(side: float, graph: Pipeline, marked: Link, seed: int) -> Link:
    return graph.sample(marked, seed + 1, graph.masked(graph.sample(graph.model, seed), side))


PASSES: dict[str, tuple[str, Passes]] = {
    **{f"img2img, denoise {d}": ("euler", partial(img2img, d)) for d in (0.7, 0.5, 0.4, 0.3, 0.2, 0.1, 0.05)},
    **{f"inpainting {side**2:.0%} of the picture": ("euler", partial(inpaint, side)) for side in (0.8, 0.5, 0.25)},
    "marked base, unmarked refiner": ("euler", lambda g, marked, seed: g.base_then_refiner(marked, g.model, seed)),
    "unmarked base, marked refiner": ("euler", lambda g, marked, seed: g.base_then_refiner(g.model, marked, seed)),
    "ancestral: marked base and refiner": ("euler_ancestral", lambda g, marked, seed: g.base_then_refiner(marked, marked, seed)),
    "ancestral: marked base, unmarked refiner": (
        "euler_ancestral",
        lambda g, marked, seed: g.base_then_refiner(marked, g.model, seed),
    ),
    "hires fix 1.5x at 0.5, both marked": (
        "euler",
        lambda g, m, seed: g.sample(m, seed + 1, g.upscaled(g.sample(m, seed), 1.5), 0.5),
    ),
    "hires fix 1.5x at 0.5, first marked": (
        "euler",
        lambda g, m, seed: g.sample(g.model, seed + 1, g.upscaled(g.sample(m, seed), 1.5), 0.5),
    ),
    "img2img at 0.3 of a marked picture": (
        "euler",
        lambda g, marked, seed: g.sample(marked, seed + 1, g.sample(marked, seed), 0.3),
    ),
}


def passes(source: ComfySource, options: Options) -> Iterator[Condition]:
    """Whether the graph is stopped or warned of, and whether the message can be read when it is told to go on."""

    def run(sampler: str, build: Passes, index: int) -> Measures:
        def graph_for(mode: str) -> tuple[Pipeline, Link]:
            graph = source.pipeline(index, sampler=sampler)
            return graph, build(graph, graph.marked_model(MESSAGE, mode), source.noise_seed(index))

        try:
            picture = source.render(*graph_for("stop"))
            stopped = False
        except GraphError as error:
            if "cannot mark" not in str(error):
                raise
            picture = source.render(*graph_for("warn"))
            stopped = True
        result = source.check(index, Trial(search="rotation"), edited(picture, ANY_ANGLE, source.seed, index).pixels)
        warned = any(graph_warnings(Wiring(graph_for("stop")[0].nodes, source.client.output_types)))
        return {"stopped": stopped, "warned": warned, "detected": result["detected"], "exact": result["message"] == MESSAGE}

    return (Condition({"graph": name}, partial(run, *recipe)) for name, recipe in PASSES.items())
