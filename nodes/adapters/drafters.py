"""The Seal node's drafters, for a picture and for a clip. Each keeps its `output` for the node to pass on."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import folder_paths
import torch
from comfy_api.latest import InputImpl
from torch import Tensor

from ...anchormark_core.common.errors import InputError
from ...anchormark_core.common.progress import Progress
from ...anchormark_core.media.pictures import Still
from ...anchormark_core.sealing.clip_sealer import ClipSealer
from ...anchormark_core.sealing.files import draft_clip_file
from ...anchormark_core.sealing.job import Draft
from ...anchormark_core.sealing.result import KEPT
from ...anchormark_core.sealing.sealed import Sealed
from ...anchormark_core.sealing.sealer import Sealer
from .host import alpha_of, colours_of, iterate_pictures, notify, with_colours, work_device
from .video import clip_from, clip_of, file_of, has_wide_colour, settings_of, shown_clip

UNTAGGED = (
    "This video has HDR or wide colour, which this ComfyUI cannot keep on its trimmed frames. "
    "Seal the whole video and trim it afterwards, or update ComfyUI."
)


def require_message(checked: Sealed) -> None:
    if checked.verdict.message is None:
        medium = "clip" if checked.verdict.footage else "picture"
        raise InputError(f"The {medium} does not carry your message ({checked.verdict.outcome}). Choose a strength to paint it.")


def to_still(frame: Tensor) -> Still:
    return Still(next(iterate_pictures(frame[None])), alpha_of(frame), None)


@dataclass
class PictureDrafter:
    output: Tensor  # one picture of an IMAGE, which is replaced if it is painted
    paints: bool
    progress: Progress

    @contextmanager
    def __call__(self, sealer: Sealer) -> Iterator[Draft]:
        unsealed = to_still(self.output)
        if self.paints:
            sealed = sealer.seal(unsealed.pixels, unsealed.alpha, progress=self.progress)
        else:
            sealed = sealer.check(unsealed.pixels, unsealed.alpha, self.progress)
            require_message(sealed)
        if sealed.psnr is not None:
            self.output = with_colours(self.output, sealed.pixels)
        yield Draft(sealed, to_still(self.output), unsealed)


@dataclass
class ClipDrafter:
    output: Any  # a VIDEO or a batch of frames, which is replaced if it is painted
    frame_rate: float
    paints: bool
    progress: Progress

    @contextmanager
    def __call__(self, sealer: Sealer) -> Iterator[Draft]:
        clip_sealer = ClipSealer(sealer, work_device())
        if not self.paints and (clip := clip_of(self.output, self.frame_rate)):
            checked = clip_sealer.check(clip, self.progress)
            require_message(checked)
            yield Draft(checked, clip, clip)
            return
        if isinstance(self.output, Tensor):
            draft, self.output = self.seal_frames(clip_sealer, self.output, self.frame_rate)
            yield draft
            return
        file = file_of(self.output)
        if not file or not file.kind() or any(file.trim):
            yield self.seal_components(clip_sealer)
            return
        # A whole file is streamed into ComfyUI's temp folder, with its sound untouched.
        target = Path(folder_paths.get_temp_directory(), f"anchormark-{uuid.uuid4().hex}{file.path.suffix}")
        with draft_clip_file(clip_sealer, file, shown_clip(file), target, self.progress) as draft:
            yield draft
        self.output = InputImpl.VideoFromFile(str(target))

    def seal_frames(self, sealer: ClipSealer, images: Tensor, rate: float) -> tuple[Draft, Tensor]:
        sealed = sealer.seal_frames(colours_of(images), rate, self.progress)
        painted = images
        if sealed.action != KEPT:
            colours = sealed.pixels[:, : 3 if images.shape[-1] >= 3 else 1].movedim(1, -1)
            painted = torch.cat([colours, images[..., colours.shape[-1] :].float()], -1)
        return Draft(sealed, clip_from(painted, rate), clip_from(images, rate)), painted

    def seal_components(self, sealer: ClipSealer) -> Draft:
        """Seal a VIDEO that is trimmed, cropped or made in memory."""
        file = file_of(self.output)
        parts = self.output.get_components()
        settings = settings_of(self.output)
        draft, images = self.seal_frames(sealer, parts.images, float(parts.frame_rate))
        if images is parts.images:
            return draft
        self.output = InputImpl.VideoFromComponents(replace(parts, images=images), **settings)
        if file and file.kind() and "color_space" not in settings and has_wide_colour(file):
            notify(UNTAGGED)
            return replace(draft, sealed=draft.sealed.with_notes(UNTAGGED))
        return draft
