"""The paper's experiments."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from itertools import product
from typing import Any

from ....attacks.pictures import rotate
from ....common.settings import DEFAULT, PAPER
from ....diagnosis.measurements import compare_noises
from ....imaging.turn_profile import TurnProfile
from ....schemes import DEFAULT_SCHEME, as_scheme
from ..trial import Condition, Edit, Measures, Options, Source, Trial, run_trial

GAUSSIAN = "gaussian_shading"
ANY_ANGLE: tuple[Edit, ...] = (("rotate", None),)
COMBINED: tuple[Edit, ...] = (("paper_combination", 0),)
ROTATIONS = (5, 10, 30, 60)
ALL_ROUND = (-180, -150, -120, -90, -60, -30, -2, 0, 2, 30, 60, 90, 120, 150, 180)
YES_OR_NO = {True: "yes", False: "no"}
SYNCHRONY_ANGLES = range(-60, 61, 15)


def make_condition(source: Source, trial: Trial, **labels: Any) -> Condition:
    return Condition(labels, partial(run_trial, source, trial))


def make_paper_trial(source: Source, options: Options, scheme: str, edits: tuple[Edit, ...], anchored: bool = True) -> Trial:
    """Use the paper's settings and inversion where there is a model, and else the defaults with the pixel reader."""
    settings = replace(source.paper_settings, **dict(options.settings))
    if not anchored:
        settings = replace(settings, anchor_share=0)
    return Trial(scheme, settings, edits, "rotation", inversion=source.kind != "replay")


def rotation(source: Source, options: Options) -> Iterator[Condition]:
    for scheme, anchored, angle in product(options.schemes, (False, True), options.angles or ROTATIONS):
        trial = make_paper_trial(source, options, scheme, (("rotate", (angle, -angle)),), anchored)
        yield make_condition(source, trial, scheme=as_scheme(scheme).name, anchor=YES_OR_NO[anchored], angle=f"±{angle:g}°")


def angles(source: Source, options: Options) -> Iterator[Condition]:
    for anchored, angle in product((False, True), options.angles or ALL_ROUND):
        trial = make_paper_trial(source, options, GAUSSIAN, (("rotate", angle),), anchored)
        yield make_condition(source, trial, anchor=YES_OR_NO[anchored], angle=angle)


def compare_schemes(source: Source, options: Options, edits: tuple[Edit, ...]) -> Iterator[Condition]:
    for scheme in options.schemes:
        yield make_condition(source, make_paper_trial(source, options, scheme, edits), scheme=as_scheme(scheme).name)


def any_angle(source: Source, options: Options) -> Iterator[Condition]:
    return compare_schemes(source, options, ANY_ANGLE)


def combined(source: Source, options: Options) -> Iterator[Condition]:
    return compare_schemes(source, options, COMBINED)


def ablation(source: Source, options: Options) -> Iterator[Condition]:
    """Measure the anchor's own estimate, on a 0.1° grid and with no payload-guided refinement to hide its errors."""
    base = replace(source.paper_settings, **{"fine_step": 0.1, "refine_range": 0, **dict(options.settings)})
    anchors = {
        "random (λ = 0)": replace(base, strength=0),
        "k = 1": replace(base, frequencies=(1,), phases=(0.0,)),
        "k = 3": replace(base, frequencies=(3,), phases=(0.7,)),
        "both": base,
        **{f"both, λ = {strength}": replace(base, strength=strength) for strength in (0.1, 0.4, 0.7, 1.0)},
    }
    schemes = [
        scheme for scheme in options.schemes if scheme != DEFAULT_SCHEME
    ] or options.schemes  # ours has no rows in the paper
    for scheme, name in product(schemes, anchors):
        trial = Trial(scheme, anchors[name], ANY_ANGLE, "rotation", inversion=True)
        yield make_condition(source, trial, scheme=as_scheme(scheme).name, anchor=name)


def synchrony(source: Source, options: Options) -> Iterator[Condition]:
    @lru_cache(1)
    def compare_turned(index: int, angle: int) -> TurnProfile:
        initial, recovered = source.read_noises(index, rotate(source.picture(index, None), angle))
        _, profile = compare_noises(recovered, initial)
        return profile

    def measure_distance(alpha: int, beta: int, index: int) -> Measures:
        return {"distance": 2 - 2 * float(compare_turned(index, alpha).correlate([beta]))}

    for alpha in SYNCHRONY_ANGLES:
        for beta in SYNCHRONY_ANGLES:
            yield Condition({"picture turned": alpha, "noise turned": beta}, partial(measure_distance, alpha, beta))


def readers(source: Source, options: Options) -> Iterator[Condition]:
    for preset, settings in (("paper", PAPER), ("default", DEFAULT)):
        for reader in ("inversion", "pixels"):
            trial = Trial(GAUSSIAN, settings, COMBINED, "rotation", reader == "inversion")
            yield make_condition(source, trial, settings=preset, reader=reader)
