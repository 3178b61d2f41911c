"""The wrapper that marks whatever noise a sampler is about to use, or says why it cannot."""

import logging
import secrets
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import torch
from comfy.model_patcher import ModelPatcher
from comfy.patcher_extension import WrappersMP
from torch import Tensor

from ...anchormark_core.common.cell_grid import grid_of, is_video, stacked
from ...anchormark_core.common.errors import InputError
from ...anchormark_core.common.text import printable
from ...anchormark_core.keys.families import note_families
from ...anchormark_core.marking.feasibility import Pass, is_too_small, why_infeasible
from ...anchormark_core.marking.later_passes import covers_anchor, inherited_variant, matching_polarity
from ...anchormark_core.marking.marker import NEWEST, Marker
from ...anchormark_core.marking.spectrum import colour, fine_strength
from ...anchormark_core.marking.variation_seeds import base_noise
from .host import home, notify
from .latent_space import families_for, space_name
from .learning import offer_to_learn
from .model_suitability import Layout, layout_of, takes_references
from .queued_graph import is_marked_again
from .sampler_probe import (
    NoiseSource,
    Probe,
    ResizesLatent,
    deciding_sum,
    drawing_from,
    may_pass_noise_on,
    name_of,
    own_noise,
    own_noise_advice,
    probe,
    takes_noise,
    thorough_probe,
)

Source = Callable[[], NoiseSource]  # starts the sampler's own stream of draws afresh
Marked = tuple[Tensor, NoiseSource | None]

WRAPPER = "anchormark"
WAY_OUT = (
    "To sample anyway, add AnchorMark Seal before the picture is saved, give this sampler the unmarked model, "
    "or set 'if_it_cannot_mark' to 'warn' on AnchorMark Apply."
)
NEWER_MARK = f"Set 'mark_version' to {NEWEST} on AnchorMark Apply (under Show Advanced)"


def unmarked(model: ModelPatcher) -> ModelPatcher:
    clone = model.clone()
    clone.remove_wrappers_with_key(WrappersMP.SAMPLER_SAMPLE, WRAPPER)
    return clone


def hooked(model: ModelPatcher, hook: Callable[..., Tensor]) -> ModelPatcher:
    clone = unmarked(model)
    clone.add_wrapper_with_key(WrappersMP.SAMPLER_SAMPLE, WRAPPER, hook)
    return clone


@dataclass(frozen=True)
class SamplerHook:
    marker: Marker
    strict: bool
    sealed: bool  # a Seal follows, and makes up for whatever a pass fails to carry

    def warn(self, text: str) -> None:
        notify(text, self.sealed)

    def cannot(self, reason: str) -> None:
        if self.strict and not self.sealed:
            raise InputError(f"AnchorMark cannot mark this pass: {reason} {WAY_OUT}")
        self.warn(f"This pass may leave no readable mark: {reason}")

    def layout(self, guider: Any, noise: Tensor) -> Layout | None:
        try:
            layout = layout_of(guider, noise)
            self.marker.suited_to(frames := layout.frames(noise))
            # A workflow that was saved with version 1 and went on in spite of video must keep making the same clip.
            if is_video(frames) and self.marker.version == 1 and not self.strict:
                raise InputError(f"version 1 of the mark is for still pictures. {NEWER_MARK}.")
        except InputError as error:
            self.cannot(str(error))
            return None
        return layout

    def check_readers(self, guider: Any, noise: Tensor) -> None:
        """Say why well marked noise may still not give a readable picture."""
        if takes_references(guider):
            self.warn("This model takes reference pictures, and may copy their detail in place of the mark. Add AnchorMark Seal.")
        families = families_for(space_name(guider.inner_model.latent_format), noise)
        note_families(home(), self.marker.key, families)
        offer_to_learn(guider.inner_model.latent_format, noise, self.marker.key, families, self.sealed)

    def examine(self, sampler: Any, guider: Any, sigmas: Tensor, noise: Tensor, latent: Tensor) -> Probe | None:
        arguments = sampler, guider, sigmas, bool(noise.any()), bool(latent.any())
        cause = "does not show how it uses noise"
        try:
            found = thorough_probe(*arguments) if self.marker.version > 1 else probe(*arguments, takes_noise(sampler))
            if found.influence.draws.isfinite().all():
                return found
        except ResizesLatent:
            cause = "resizes the latent as it goes, which breaks the mark up"
        except Exception:  # another pack's sampler may want anything of its model
            logging.warning("AnchorMark could not probe the sampler '%s'.", printable(name_of(sampler)), exc_info=True)
            cause += " (the log has its error)"
        self.cannot(f"the sampler '{name_of(sampler).removeprefix('sample_')}' {cause}. Choose another, such as euler.")
        return None

    def check(self, found: Probe, sampler: Any, cells: Tensor, mask: Tensor | None, shape: torch.Size) -> None:
        first = self.marker.version == 1
        band = self.marker.settings.seed_band
        adds_noise = bool(cells.any())
        area = 1.0 if mask is None else float(mask.flatten(1).mean(1).min())
        loudness = fine_strength(cells[0], band) if adds_noise and not first else 1.0
        advice = own_noise_advice(sampler)
        if first and may_pass_noise_on(sampler):
            advice = f"version 1 of the mark cannot reach the noise of a sampler inside another. {NEWER_MARK}."
        frames = shape[2] if len(shape) == 5 else 1
        channels = min(shape[1], cells.shape[1])
        sampling = Pass(grid_of(cells), found.influence, area, adds_noise, loudness, frames, channels)
        if first and adds_noise and not found.influence.draws.any() and not found.influence.stray.any():
            self.cannot(f"version 1 of the mark cannot follow a single step from pure noise. {NEWER_MARK}.")
        elif is_too_small(self.marker, sampling) and is_marked_again():
            logging.info("AnchorMark leaves it to the next stage to carry the mark, since this one is small.")
        elif reason := why_infeasible(self.marker, sampling, advice):
            self.cannot(reason)
        elif mask is not None and not covers_anchor(mask, self.marker.settings):
            self.warn("The mask leaves out the anchor at the centre, so a turned, cropped or resized copy may not be read.")
        if first and adds_noise and colour(cells[0], band) is not None:
            notify(f"This noise has another strength or colour, and version 1 of the mark makes it white. {NEWER_MARK}.")

    def origins(self, layout: Layout, noise: Tensor, seed: int | None) -> Tensor:
        """The cells that decide each picture's variant."""
        frames = layout.frames(noise).cpu()
        return stacked(base_noise(frames, seed) if self.marker.version > 1 and not layout.batch_is_time else frames)

    def marked(
        self, found: Probe, sampler: Any, layout: Layout, noise: Tensor, rest: Any, own: Source, seed: int | None
    ) -> Marked:
        """The initial noise, and the source of the later draws if the sampler makes any."""
        # On the CPU: the work is small, not every device has an FFT, and a seed then gives one mark everywhere.
        frames, latent, mask = (None if each is None else layout.frames(each).cpu() for each in (noise, *rest[:2]))
        assert frames is not None and latent is not None
        cells = stacked(frames)
        sources = stacked(latent)
        weights = found.influence.weights()
        inherited = [] if noise.any() else [each for source in sources if (each := inherited_variant(source, self.marker))]
        continues = len(inherited) == len(sources)
        if not continues:
            self.check(found, sampler, cells, mask, frames.shape)
        if not weights.any():
            return noise, None

        total = layout.frames(deciding_sum(found, noise, own())).cpu()
        fresh = zip(self.origins(layout, noise, seed) if noise.any() else stacked(total), sources, strict=True)
        variants = inherited if continues else [matching_polarity(self.marker.variant(a), b, self.marker) for a, b in fresh]
        change = layout.placed(self.marker.mark(total, variants) - total, torch.zeros_like(noise))
        shares = iter(found.influence.covariance_times(weights).tolist())
        source = own()
        initial = noise + next(shares) * change

        def later(sigma: Tensor, following: Tensor) -> Tensor:
            return source(sigma, following) + next(shares, 0.0) * change

        return initial, later if found.requests else None

    def __call__(
        self, executor: Any, guider: Any, sigmas: Tensor, extra_args: dict[str, Any], callback: Any, noise: Tensor, *rest: Any
    ) -> Tensor:
        run = partial(executor, guider, sigmas, extra_args, callback)
        if len(sigmas) < 2 or not (layout := self.layout(guider, noise)):
            return run(noise, *rest)
        self.check_readers(guider, layout.frames(noise))
        hook = replace(self, marker=self.marker.suited_to(layout.frames(noise)))
        sampler = executor.class_obj
        if (found := hook.examine(sampler, guider, sigmas, noise, rest[0])) is None:
            return run(layout.placed(self.marker.mark(layout.frames(noise).cpu()), noise) if noise.any() else noise, *rest)
        seed = extra_args.get("seed")  # the draws are made twice, so they need one
        own = partial(own_noise, sampler, noise, sigmas, secrets.randbits(32) if seed is None else seed)
        noise, later = hook.marked(found, sampler, layout, noise, rest, own, seed)
        with drawing_from(sampler, later):
            return run(noise, *rest)
