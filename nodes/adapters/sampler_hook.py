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

from ...anchormark_core.common.cell_grid import grid_of, is_video, stack_cells
from ...anchormark_core.common.errors import InputError
from ...anchormark_core.common.text import printable
from ...anchormark_core.diagnosis.setup_check import name_readers
from ...anchormark_core.keys.families import note_families
from ...anchormark_core.marking.feasibility import Pass, is_too_small, why_infeasible
from ...anchormark_core.marking.later_passes import covers_anchor, find_inherited_variant, find_lasting_message, match_polarity
from ...anchormark_core.marking.marker import NEWEST, Marker
from ...anchormark_core.marking.spectrum import colour, fine_strength
from ...anchormark_core.marking.variation_seeds import base_noise
from .host import home, notify
from .latent_space import find_families_for, space_name
from .learning import offer_to_learn
from .model_suitability import Layout, detect_layout, takes_references
from .pass_notes import describe_pass, note_doubt, open_note
from .queued_graph import is_marked_again
from .sampler_probe import (
    NoiseSource,
    Probe,
    ResizesLatent,
    advise_on_own_noise,
    make_own_noise_source,
    may_pass_noise_on,
    name_of,
    probe_sampler,
    probe_thoroughly,
    redirect_draws,
    sum_draws,
    takes_noise,
)
from .sockets import HAS_ANOTHER_MESSAGE

SourceFactory = Callable[[], NoiseSource]  # starts the sampler's own stream of draws afresh

WRAPPER = "anchormark"
WAY_OUT = (
    "To sample anyway, add AnchorMark Seal before the picture is saved, give this sampler the unmarked model, "
    "or set 'if_it_cannot_mark' to 'warn' on AnchorMark Apply."
)
NEWER_MARK = f"Set 'mark_version' to {NEWEST} on AnchorMark Apply (under Show Advanced)"


def clone_without_hook(model: ModelPatcher) -> ModelPatcher:
    clone = model.clone()
    clone.remove_wrappers_with_key(WrappersMP.SAMPLER_SAMPLE, WRAPPER)
    return clone


def clone_with_hook(model: ModelPatcher, hook: Callable[..., Tensor]) -> ModelPatcher:
    clone = clone_without_hook(model)
    clone.add_wrapper_with_key(WrappersMP.SAMPLER_SAMPLE, WRAPPER, hook)
    return clone


def find_repainted_share(mask: Tensor | None) -> float:
    return 1.0 if mask is None else float(mask.flatten(1).mean(1).min())


@dataclass(frozen=True)
class SamplerHook:
    marker: Marker
    strict: bool
    sealed: bool  # a Seal follows, and makes up for whatever a pass fails to carry
    keeps_message: bool  # another one that the pass's latent has, where otherwise it stops

    def warn(self, text: str) -> None:
        note_doubt(text)
        notify(text, self.sealed)

    def refuse_or_warn(self, reason: str) -> None:
        if self.strict and not self.sealed:
            raise InputError(f"AnchorMark cannot mark this pass: {reason} {WAY_OUT}")
        self.warn(f"This pass may leave no readable mark: {reason}")

    def find_layout(self, guider: Any, noise: Tensor) -> Layout | None:
        try:
            layout = detect_layout(guider, noise)
            frames = layout.frames(noise)
            self.marker.suited_to(frames)
            # A workflow that was saved with version 1 and went on in spite of video must keep making the same clip.
            if is_video(frames) and self.marker.version == 1 and not self.strict:
                raise InputError(f"version 1 of the mark is for still pictures. {NEWER_MARK}.")
        except InputError as error:
            self.refuse_or_warn(str(error))
            return None
        return layout

    def check_readers(self, guider: Any, noise: Tensor) -> None:
        """Say why well marked noise may still not give a readable picture."""
        if takes_references(guider):
            self.warn("This model takes reference pictures, and may copy their detail in place of the mark. Add AnchorMark Seal.")
        latent_format = guider.inner_model.latent_format
        families = find_families_for(space_name(latent_format), noise)
        open_note().facts += f", readers: {name_readers(families)}"
        note_families(home(), self.marker.key, families)
        offer_to_learn(latent_format, noise, self.marker.key, families, self.sealed)

    def examine(self, sampler: Any, guider: Any, sigmas: Tensor, noise: Tensor, latent: Tensor) -> Probe | None:
        adds_noise = bool(noise.any())
        has_source = bool(latent.any())
        cause = "does not show how it uses noise"
        try:
            if self.marker.version > 1:
                probe = probe_thoroughly(sampler, guider, sigmas, adds_noise, has_source)
            else:
                probe = probe_sampler(sampler, guider, sigmas, adds_noise, has_source, takes_noise(sampler))
            if probe.influence.draws.isfinite().all():
                return probe
        except ResizesLatent:
            cause = "resizes the latent as it goes, which breaks the mark up"
        except Exception:  # another pack's sampler may want anything of its model
            logging.warning("AnchorMark could not probe the sampler '%s'.", printable(name_of(sampler)), exc_info=True)
            cause += " (the log has its error)"
        name = name_of(sampler).removeprefix("sample_")
        self.refuse_or_warn(f"the sampler '{name}' {cause}. Choose another, such as euler.")
        return None

    def check_pass(self, probe: Probe, sampler: Any, cells: Tensor, mask: Tensor | None, shape: torch.Size) -> None:
        is_version_1 = self.marker.version == 1
        influence = probe.influence
        band = self.marker.settings.seed_band
        adds_noise = bool(cells.any())
        area = find_repainted_share(mask)
        loudness = fine_strength(cells[0], band) if adds_noise and not is_version_1 else 1.0
        advice = advise_on_own_noise(sampler)
        if is_version_1 and may_pass_noise_on(sampler):
            advice = f"version 1 of the mark cannot reach the noise of a sampler inside another. {NEWER_MARK}."
        frames = shape[2] if len(shape) == 5 else 1
        channels = min(shape[1], cells.shape[1])
        sampling = Pass(grid_of(cells), influence, area, adds_noise, loudness, frames, channels)
        if is_version_1 and adds_noise and not influence.draws.any() and not influence.stray.any():
            self.refuse_or_warn(f"version 1 of the mark cannot follow a single step from pure noise. {NEWER_MARK}.")
        elif is_too_small(self.marker, sampling) and is_marked_again():
            logging.info("AnchorMark leaves it to the next stage to carry the mark, since this one is small.")
        elif reason := why_infeasible(self.marker, sampling, advice):
            self.refuse_or_warn(reason)
        elif mask is not None and not covers_anchor(mask, self.marker.settings):
            self.warn("The mask leaves out the anchor at the centre, so a turned, cropped or resized copy may not be read.")
        if is_version_1 and adds_noise and colour(cells[0], band) is not None:
            notify(f"This noise has another strength or colour, and version 1 of the mark makes it white. {NEWER_MARK}.")

    def choose_marker(self, source: Tensor, kept_share: float) -> Marker:
        """Return the marker for one picture. Before version 4, a pass takes no notice of a message that is there."""
        other = find_lasting_message(source, self.marker, kept_share) if self.marker.version >= 4 else None
        if other is None:
            return self.marker
        if not self.keeps_message:
            raise InputError(HAS_ANOTHER_MESSAGE.format("picture or clip that this pass starts from"))
        return replace(self.marker, message=other)

    def find_origins(self, layout: Layout, noise: Tensor, seed: int | None) -> Tensor:
        """Return the cells that decide each picture's variant."""
        frames = layout.frames(noise).cpu()
        if self.marker.version > 1 and not layout.batch_is_time:
            return stack_cells(base_noise(frames, seed))
        return stack_cells(frames)

    def mark_draws(
        self, probe: Probe, sampler: Any, layout: Layout, noise: Tensor, rest: Any, start_draws: SourceFactory, seed: int | None
    ) -> tuple[Tensor, NoiseSource | None]:
        """Return the marked initial noise, and the source of the later draws if the sampler makes any."""
        latent, denoise_mask = rest[:2]
        # On the CPU: the work is small, not every device has an FFT, and a seed then gives one mark everywhere.
        frames = layout.frames(noise).cpu()
        latent_frames = layout.frames(latent).cpu()
        mask = None if denoise_mask is None else layout.frames(denoise_mask).cpu()
        cells = stack_cells(frames)
        sources = stack_cells(latent_frames)
        weights = probe.influence.weights()
        area = find_repainted_share(mask)
        kept_share = 1 - area + area * probe.influence.source_share()
        markers = [self.choose_marker(source, kept_share) for source in sources]
        inherited = []
        if not noise.any():
            for source, marker in zip(sources, markers, strict=True):
                if variant := find_inherited_variant(source, marker):
                    inherited.append(variant)
        continues = len(inherited) == len(sources)
        if not continues:
            self.check_pass(probe, sampler, cells, mask, frames.shape)
        if not weights.any():
            return noise, None

        total = layout.frames(sum_draws(probe, noise, start_draws())).cpu()
        origins = self.find_origins(layout, noise, seed) if noise.any() else stack_cells(total)
        if continues:
            variants = inherited
        else:
            variants = []
            for origin, source in zip(origins, sources, strict=True):
                variants.append(match_polarity(self.marker.variant(origin, source), source, self.marker))
        marked = [marker.mark(one[None], [variant]) for marker, one, variant in zip(markers, total, variants, strict=True)]
        change = layout.replace_frames(torch.cat(marked) - total, torch.zeros_like(noise))
        shares = iter(probe.influence.covariance_times(weights).tolist())
        draw_plain = start_draws()
        initial = noise + next(shares) * change

        def draw_marked(sigma: Tensor, following: Tensor) -> Tensor:
            return draw_plain(sigma, following) + next(shares, 0.0) * change

        return initial, draw_marked if probe.requests else None

    def __call__(
        self, executor: Any, guider: Any, sigmas: Tensor, extra_args: dict[str, Any], callback: Any, noise: Tensor, *rest: Any
    ) -> Tensor:
        run = partial(executor, guider, sigmas, extra_args, callback)
        if len(sigmas) < 2:
            return run(noise, *rest)
        open_note().facts = describe_pass(guider, executor.class_obj, sigmas, noise)
        layout = self.find_layout(guider, noise)
        if layout is None:
            return run(noise, *rest)
        self.check_readers(guider, layout.frames(noise))
        hook = replace(self, marker=self.marker.suited_to(layout.frames(noise)))
        sampler = executor.class_obj
        latent = rest[0]
        probe = hook.examine(sampler, guider, sigmas, noise, latent)
        if probe is None:
            if noise.any():
                noise = layout.replace_frames(self.marker.mark(layout.frames(noise).cpu()), noise)
            return run(noise, *rest)
        seed = extra_args.get("seed")
        draws_seed = secrets.randbits(32) if seed is None else seed  # the draws are made twice, so they need one
        start_draws = partial(make_own_noise_source, sampler, noise, sigmas, draws_seed)
        noise, later_draws = hook.mark_draws(probe, sampler, layout, noise, rest, start_draws, seed)
        with redirect_draws(sampler, later_draws):
            return run(noise, *rest)
