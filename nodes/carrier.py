"""The wrapper that marks whatever noise a sampler is about to use, or says why it cannot."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

from comfy.model_patcher import ModelPatcher
from comfy.patcher_extension import WrappersMP
from torch import Tensor

from ..anchormark_core.common.cells import grid_of, to_cells
from ..anchormark_core.common.errors import InputError
from ..anchormark_core.marking import draws
from ..anchormark_core.marking.marker import Marker
from ..anchormark_core.marking.passes import covers_anchor, inherited_variant, matching_polarity
from ..anchormark_core.marking.seeds import base_noise
from .host import notify
from .probe import NoiseSource, Probe, name_of, own_noise, probe

Source = Callable[[], NoiseSource]  # starts the sampler's own stream of draws afresh
Marked = tuple[Tensor, NoiseSource | None]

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
        notify(f"This pass may leave no readable mark: {reason}")

    def is_picture(self, noise: Tensor) -> bool:
        try:
            to_cells(noise)
        except InputError as error:
            self.cannot(str(error))
            return False
        return True

    def examine(self, sampler: Any, guider: Any, sigmas: Tensor, noise: Tensor, latent: Tensor) -> Probe | None:
        try:
            found = probe(sampler, guider, sigmas, bool(noise.any()), bool(latent.any()))
            if found.influence.draws.isfinite().all():
                return found
        except Exception:  # another pack's sampler may want anything of its model
            pass
        self.cannot(f"the sampler '{name_of(sampler)}' does not show how it uses noise. Any stock sampler does.")
        return None

    def check(self, influence: draws.Influence, sampler: Any, cells: Tensor, mask: Tensor | None) -> None:
        assert self.marker.scheme
        grid, needed = grid_of(cells), self.marker.scheme.needed_score(self.marker.message)
        area, strength = 1.0 if mask is None else float(mask.flatten(1).mean(1).min()), influence.strength()
        if not draws.carries(grid, 1, needed):
            self.cannot(
                f"a latent of {grid[1]}x{grid[0]} is too small for this message. Enlarge the picture, or shorten the text."
            )
        elif not draws.carries(grid, self.marker.payload_amplitude(grid) / 0.9, needed):  # the defaults leave 0.9
            self.cannot("these settings leave too little of the noise to the message. Lower seed_band, or shrink the anchor.")
        elif not draws.carries(grid, area, needed):
            self.cannot(f"the mask repaints only {area:.0%} of the picture, and the mark can live only there.")
        elif not draws.carries(grid, area * strength, needed) and influence.mostly_stray:
            self.cannot(f"the sampler '{name_of(sampler)}' draws noise of its own. Set its churn or eta to 0, or choose another.")
        elif not draws.carries(grid, area * strength, needed):
            self.cannot(f"its noise decides only {strength:.0%} of the detail. Raise the denoise, or mark an earlier pass.")
        elif mask is not None and not covers_anchor(mask, self.marker.settings):
            notify("The mask leaves out the anchor at the centre, so a turned, cropped or resized copy will not be read.")

    def origins(self, noise: Tensor, seed: int | None) -> Tensor:
        """The cells that decide each picture's variant."""
        return to_cells(base_noise(noise.cpu(), seed) if self.marker.version > 1 else noise.cpu())

    def marked(
        self, found: Probe, sampler: Any, noise: Tensor, latent: Tensor, mask: Tensor | None, own: Source, seed: int | None
    ) -> Marked:
        """The initial noise, and the source of the later draws if the sampler makes any."""
        # On the CPU: the work is small, not every device has an FFT, and a seed then gives one mark everywhere.
        cells, sources, weights = to_cells(noise).cpu(), to_cells(latent).cpu(), found.influence.weights()
        inherited = [] if noise.any() else [each for source in sources if (each := inherited_variant(source, self.marker))]
        continues = len(inherited) == len(sources)
        if not continues:
            self.check(found.influence, sampler, cells, mask)
        if not weights.any():
            return noise, None

        rehearsal = own()
        total = draws.weighted_sum(chain([noise], (rehearsal(*request) for request in found.requests)), weights).cpu()
        fresh = zip(self.origins(noise, seed) if noise.any() else to_cells(total), sources, strict=True)
        variants = inherited if continues else [matching_polarity(self.marker.variant(a), b, self.marker) for a, b in fresh]
        change = (self.marker.mark(total, variants) - total).to(noise.device)
        shares, source = iter(found.influence.covariance_times(weights).tolist()), own()
        initial = noise + next(shares) * change

        def later(sigma: Tensor, following: Tensor) -> Tensor:
            return source(sigma, following) + next(shares, 0.0) * change

        return initial, later if found.requests else None

    def __call__(
        self, executor: Any, guider: Any, sigmas: Tensor, extra_args: dict[str, Any], callback: Any, noise: Tensor, *rest: Any
    ) -> Tensor:
        sampler, (latent, mask, _) = executor.class_obj, rest
        run = partial(executor, guider, sigmas, extra_args, callback)
        if len(sigmas) < 2 or not self.is_picture(noise):
            return run(noise, *rest)
        found = self.examine(sampler, guider, sigmas, noise, latent)
        if found is None:
            return run(self.marker.mark(noise.cpu()).to(noise.device) if noise.any() else noise, *rest)
        seed = extra_args.get("seed")  # the draws are made twice, so they need one
        own = partial(own_noise, sampler, noise, sigmas, secrets.randbits(32) if seed is None else seed)
        noise, later = self.marked(found, sampler, noise, latent, mask, own, seed)
        options = sampler.extra_options
        sampler.extra_options = {**options, "noise_sampler": later} if later else options
        try:
            return run(noise, *rest)
        finally:
            sampler.extra_options = options
