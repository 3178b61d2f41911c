"""The wrapper that marks whatever noise a sampler is about to use, or says why it cannot."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

from comfy.model_patcher import ModelPatcher
from comfy.patcher_extension import WrappersMP
from torch import Tensor

from ..anchormark_core import draws
from ..anchormark_core.cells import grid_of, to_cells
from ..anchormark_core.errors import InputError
from ..anchormark_core.noise import Marker
from ..anchormark_core.passes import covers_anchor, inherited_variant, matching_polarity
from .host import notify
from .probe import Probe, name_of, own_noise, probe

WRAPPER = "anchormark"
WAY_OUT = "To sample anyway, give this sampler the unmarked model, or set 'if_it_cannot_mark' to 'warn' on AnchorMark Apply."


def unmarked(model: ModelPatcher) -> ModelPatcher:
    clone = model.clone()
    clone.remove_wrappers_with_key(WrappersMP.SAMPLER_SAMPLE, WRAPPER)
    return clone


@dataclass(frozen=True)
class Carrier:
    marker: Marker
    strict: bool

    def attach(self, model: ModelPatcher) -> ModelPatcher:
        clone = unmarked(model)
        clone.add_wrapper_with_key(WrappersMP.SAMPLER_SAMPLE, WRAPPER, self)
        return clone

    def cannot(self, reason: str) -> None:
        if self.strict:
            raise InputError(f"AnchorMark cannot mark this pass: {reason} {WAY_OUT}")
        notify(f"this pass may leave no readable mark: {reason}")

    def examine(self, sampler: Any, guider: Any, sigmas: Tensor, noise: Tensor, latent: Tensor) -> Probe | None:
        try:
            found = probe(sampler, guider, sigmas, bool(noise.any()), bool(latent.any()))
            if found.influence.draws.isfinite().all():
                return found
        except Exception:  # another pack's sampler may want anything of its model
            pass
        self.cannot(f"the sampler '{name_of(sampler)}' does not show how it uses noise. Any stock sampler does.")
        return None

    def check(self, found: Probe, sampler: Any, cells: Tensor, mask: Tensor | None) -> None:
        assert self.marker.scheme
        grid, needed = grid_of(cells), self.marker.scheme.needed_score(self.marker.message)
        area = 1.0 if mask is None else float(mask.flatten(1).mean(1).min())
        strength = found.influence.strength()
        if not draws.carries(grid, 1, needed):
            self.cannot(
                f"a latent of {grid[1]}x{grid[0]} is too small for this message. Make the picture larger or the message shorter."
            )
        elif not draws.carries(grid, area, needed):
            self.cannot(f"the mask repaints only {area:.0%} of the picture, and the mark can live only there.")
        elif not draws.carries(grid, area * strength, needed):
            if found.influence.stray[-1] > found.influence.source[-1].abs():
                self.cannot(
                    f"the sampler '{name_of(sampler)}' draws noise of its own. Set its churn or eta to 0, or choose another."
                )
            else:
                self.cannot(
                    f"its noise decides only {strength:.0%} of the detail. Raise the denoise, or mark the pass that makes the picture."
                )
        elif mask is not None and not covers_anchor(mask, self.marker.settings):
            notify(
                "the mask leaves out the centre, where the anchor lies. Only copies that were not turned, cropped or resized will be read."
            )

    def __call__(
        self, executor: Any, guider: Any, sigmas: Tensor, extra_args: dict[str, Any], callback: Any, noise: Tensor, *rest: Any
    ) -> Tensor:
        sampler, (latent, mask, _) = executor.class_obj, rest

        def run(noise: Tensor) -> Tensor:
            return executor(guider, sigmas, extra_args, callback, noise, *rest)

        if len(sigmas) < 2:
            return run(noise)
        try:
            cells, sources = to_cells(noise), to_cells(latent)
        except InputError as error:
            self.cannot(str(error))
            return run(noise)
        found = self.examine(sampler, guider, sigmas, noise, latent)
        if found is None:
            return run(self.marker.mark(noise) if noise.any() else noise)
        inherited = [None] if noise.any() else [inherited_variant(source, self.marker) for source in sources]
        if not all(inherited):
            self.check(found, sampler, cells, mask)
        if sigmas[-1] > 0 and found.influence.draws[:, 1:].any():
            notify(
                "this stochastic pass stops early. Mark the model of the pass that finishes it too, or that pass will erase the mark."
            )

        weights = found.influence.weights()
        if not weights.any():
            return run(noise)

        def later_draws() -> Iterator[Tensor]:
            source = own_noise(sampler, noise, sigmas, extra_args.get("seed")) if found.requests else None
            return (source(*request) for request in found.requests if source)

        total = draws.weighted_sum(chain([noise], later_draws()), weights)
        own = [self.marker.variant(each) for each in (cells if noise.any() else to_cells(total))]
        variants = [matching_polarity(variant, source, self.marker) for variant, source in zip(own, sources, strict=True)]
        change = self.marker.mark(total, [each for each in inherited if each] if all(inherited) else variants) - total
        first, *shares = found.influence.covariance_times(weights).tolist()
        if not found.requests:
            return run(noise + first * change)

        source, remaining, options = (
            own_noise(sampler, noise, sigmas, extra_args.get("seed")),
            iter(shares),
            sampler.extra_options,
        )
        sampler.extra_options = {**options, "noise_sampler": lambda *request: source(*request) + next(remaining, 0.0) * change}
        try:
            return run(noise + first * change)
        finally:
            sampler.extra_options = options
