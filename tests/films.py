"""Small clips for the tests."""

import io
from fractions import Fraction
from functools import cache

import av
import numpy as np
import torch

from anchormark_core import Marker, find_readers, load_picture
from anchormark_core.common.cell_grid import stack_cells
from anchormark_core.imaging.filters import resize_to
from anchormark_core.imaging.frame_alignment import Timing

from helpers import KEY, MESSAGE, UNMARKED, noise

OPTIONS = {
    "libx264": {"crf": "16"},
    "libx265": {"crf": "16", "x265-params": "log-level=none"},
    "libvpx-vp9": {"crf": "16", "cpu-used": "8"},
    "libvpx": {"crf": "16", "cpu-used": "8"},
    "libsvtav1": {"crf": "16"},
}


@cache
def scenery(frames=17, width=448, height=320):
    """A slow pan, with grain that moves along."""
    wide = resize_to(load_picture(UNMARKED), width + 2 * frames, height)
    wide = (
        wide + 0.012 * resize_to(0.5 + 0.2 * noise(1, height // 2, wide.shape[2] // 2), wide.shape[2], height) * 5 - 0.03
    ).clamp(0, 1)
    return (torch.stack([wide[:, :, 2 * index : 2 * index + width] for index in range(frames)]) * 255).round() / 255


def made_from(latent, amount=0.012, family="wan21"):
    """What stands in for a video model's decoder: the transpose of its reader, over scenery."""
    reader = find_readers(family)[-1]
    frames = reader.frame_map.frames(latent.shape[2])
    detail = reader.along(reader.fine, Timing(), frames).render(stack_cells(latent)[0])[:, None, 4:-4, 4:-4]
    detail = torch.nn.functional.interpolate(detail / detail.std(), scale_factor=reader.cell / 4, mode="bicubic")
    return (scenery(len(detail), detail.shape[3], detail.shape[2]) + amount * detail).clamp(0, 1)


@cache
def marked_frames(groups=7, seed=0, message=MESSAGE):
    return made_from(Marker(KEY, message).mark(noise(1, 16, groups, 40, 56, seed=seed)))


def film(frames, container="mp4", codec="libx264", pixel_format="yuv420p", sound=None, rotation=0, tags=None, rate=16):
    """`sound` is a codec. With no frames, the file has only that."""
    buffer = io.BytesIO()
    with av.open(
        buffer, "w", container, container_options={"movflags": "use_metadata_tags"} if container == "mp4" else {}
    ) as file:
        file.metadata.update(tags or {})
        if frames is not None:
            video = file.add_stream(codec, Fraction(rate), OPTIONS.get(codec, {}))
            encoder = video.codec_context
            encoder.height, encoder.width, encoder.pix_fmt = *frames.shape[2:], pixel_format
            if rotation:
                video.set_display_rotation(rotation)
        audio = sound and file.add_stream(sound, 48000, layout="mono")
        for frame in () if frames is None else frames:
            file.mux(video.encode(av.VideoFrame.from_ndarray((frame * 255).round().byte().permute(1, 2, 0).contiguous().numpy())))
        if frames is not None:
            file.mux(video.encode())
        if audio:
            tone = av.AudioFrame.from_ndarray(np.sin(np.arange(48000, dtype=np.float32) / 20)[None], "flt", "mono")
            tone.sample_rate, tone.pts = 48000, 0
            file.mux(audio.encode(tone) + audio.encode())
    return buffer.getvalue()


def sound_of(path):
    with av.open(path) as file:
        return [(bytes(packet), packet.pts * packet.time_base) for packet in file.demux(audio=0) if packet.size]


def still_from(cells, reader, amount=0.012):
    """The same stand-in for a picture's decoder."""
    band = reader.finest or reader.fine
    detail = band.of_luma().render(cells)[None, :, band.band.samples : -band.band.samples, band.band.samples : -band.band.samples]
    detail = torch.nn.functional.interpolate(detail / detail.std(), scale_factor=reader.cell / band.band.samples, mode="bicubic")
    return (scenery(1, detail.shape[3], detail.shape[2])[0] + amount * detail[0]).clamp(0, 1)


def h3_still(rows=48, columns=64, seed=0, amount=0.012):
    return still_from(
        stack_cells(Marker(KEY, MESSAGE, version=3).mark(noise(1, 24, 2, rows, columns, seed=seed)))[0],
        find_readers("minimax_h3")[0],
        amount,
    )


def h3_frames(groups=12, seed=0):
    return made_from(Marker(KEY, MESSAGE, version=3).mark(noise(1, 24, groups, 24, 36, seed=seed)), family="minimax_h3")
