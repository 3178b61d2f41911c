"""An encoder for frames like a clip's own: the same codec, pixel format and tags, at about the same rate of bits."""

import math
import os
import struct
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from ..common.errors import InputError
from ..media.clips import pyav
from ..media.video_frames import reformat_frame, side_data
from .fidelity import Unfaithful
from .frame_levels import find_planar_twin


@dataclass(frozen=True)
class Scale:
    """A codec's own CRF: `at_18` gives about the quality of H.264's 18, and each of H.264's steps is `step` of its own."""

    at_18: float
    step: float


@dataclass(frozen=True)
class Encoder:
    name: str
    options: dict[str, str] = field(default_factory=dict)
    scale: Scale | None = None  # None if it is lossless, or has a fixed quality


H264 = Encoder("libx264", {"preset": "fast"}, Scale(18, 1))
VP9 = Encoder("libvpx-vp9", {"b": "0", "cpu-used": "4", "row-mt": "1"}, Scale(22, 2.2))
FINEST_STEPS = {"qmin": "1", "qmax": "2", "b": "2000M"}
# By codec, in the order in which they are tried.
ENCODERS = {
    "h264": [H264, Encoder("libx264rgb", H264.options, H264.scale)],
    "hevc": [Encoder("libx265", {"preset": "fast", "a53cc": "1"}, Scale(17, 1))],
    "vp9": [VP9],
    "vp8": [Encoder("libvpx", {"b": "2000M", "cpu-used": "4", "qmin": "0"}, Scale(10, 1.5))],
    "av1": [Encoder("libsvtav1", {"preset": "8"}, Scale(18, 2.2))],
    "prores": [Encoder("prores_ks")],
    "ffv1": [Encoder("ffv1", {"level": "3"})],
    "mpeg4": [Encoder("mpeg4", FINEST_STEPS)],
    "mjpeg": [Encoder("mjpeg", FINEST_STEPS)],
    **{name: [Encoder(name)] for name in ("dnxhd", "cfhd", "png", "qtrle", "utvideo", "huffyuv", "ffvhuff", "rawvideo", "v210")},
}
FALLBACK_ENCODERS = (*ENCODERS["h264"], VP9, *ENCODERS["av1"], *ENCODERS["ffv1"])  # for a codec that cannot be written
# What an encoder takes in place of a decoder's pixel format. Only ProRes loses by it: FFmpeg encodes 10 of its 12 bits.
INPUTS = {
    ("libx264rgb", "gbrp"): "rgb24",
    ("prores_ks", "yuv444p12le"): "yuv444p10le",
    ("prores_ks", "yuva444p12le"): "yuva444p10le",
}
PRORES_PROFILES = {"apco": "0", "apcs": "1", "apcn": "2", "apch": "3", "ap4h": "4", "ap4x": "5"}
DNXHR_PROFILES = {
    "DNXHR LB": "dnxhr_lb",
    "DNXHR SQ": "dnxhr_sq",
    "DNXHR HQ": "dnxhr_hq",
    "DNXHR HQX": "dnxhr_hqx",
    "DNXHR 444": "dnxhr_444",
}
COLOUR_FIELDS = ("color_range", "colorspace", "color_primaries", "color_trc")
PARAMETERS = {"libx264": "x264-params", "libx264rgb": "x264-params", "libx265": "x265-params", "libsvtav1": "svtav1-params"}
MIN_CRF = 10.0  # H.264's CRF. Finer adds nothing that shows
TRIAL_CRF = 18.0  # H.264's CRF, at which the opening frames are encoded on trial
MAX_CRF = 22.0  # H.264's CRF. Coarser would wear the picture and the mark down
CRF_PER_HALVING = 6  # steps of H.264's CRF that halve the size
TARGET_GROWTH = 1.2  # the new size that is aimed at, as a multiple of the old
# x264 and x265 take a mastering display in whole units.
CHROMATICITY_UNITS = 50_000  # in a CIE coordinate of 1
LUMINANCE_UNITS = 10_000  # in 1 cd/m²


@contextmanager
def keep_scheduling() -> Iterator[None]:
    """Restore the thread's scheduling afterwards.

    For root on Linux, SVT-AV1 makes its caller a real-time thread for good, which starves all others on the machine.
    """
    if sys.platform != "linux":
        yield
        return
    policy = os.sched_getscheduler(0)
    priority = os.sched_getparam(0)
    try:
        yield
    finally:
        if os.sched_getscheduler(0) != policy:
            os.sched_setscheduler(0, policy, priority)


def choose_input_format(encoder: Encoder, pixels: Any) -> str | None:
    """Return the pixel format in which this encoder takes such frames, if it does."""
    av = pyav()
    if encoder.name not in av.codecs_available:
        return None
    try:
        formats = av.Codec(encoder.name, "w").video_formats
    except ValueError:  # only its decoder is here
        return None
    accepted = [pixel_format.name for pixel_format in formats or ()]
    twin = find_planar_twin(pixels)
    for name in (pixels.name, twin, INPUTS.get((encoder.name, twin))):
        if name and (not formats or name in accepted):
            return name
    return None


def unpack_mastering_display(display: bytes) -> list[float]:
    """Return x and y of red, green, blue and white, and then the lowest and the highest luminance."""
    return [numerator / (denominator or 1) for numerator, denominator in struct.iter_unpack("ii", display[:80])]


def build_hdr_parameters(encoder: Encoder, frame: Any) -> list[str]:
    """Return the mastering display and the light levels, in the encoder's own words."""
    parameters = []
    if display := side_data(frame, "MASTERING_DISPLAY_METADATA"):
        values = unpack_mastering_display(display)
        if encoder.name == "libsvtav1":
            texts = [f"{value:.5f}" for value in values]
        else:
            texts = [str(round(value * CHROMATICITY_UNITS)) for value in values[:8]]
            texts += [str(round(value * LUMINANCE_UNITS)) for value in values[8:]]
        name = "master-display" if encoder.name == "libx265" else "mastering-display"
        parameters.append("{0}=G({3},{4})B({5},{6})R({1},{2})WP({7},{8})L({10},{9})".format(name, *texts))
    if levels := side_data(frame, "CONTENT_LIGHT_LEVEL"):
        name = {"libsvtav1": "content-light", "libx265": "max-cll"}.get(encoder.name, "cll")
        max_light, max_average_light = struct.unpack_from("II", levels)
        parameters.append(f"{name}={max_light},{max_average_light}")
    return parameters


@dataclass(frozen=True)
class Encoding:
    """How frames like `first`, of the stream `source`, are encoded."""

    encoder: Encoder
    source: Any
    first: Any
    rate: Fraction
    extra: dict[str, str] = field(default_factory=dict)  # options

    @classmethod
    def like(cls, source: Any, first: Any, allowed: Sequence[str]) -> "Encoding":
        """Choose the clip's own codec if that can be written, or else the best that the container is `allowed`."""
        codec = source.codec_context.codec.canonical_name
        rate = source.guessed_rate or source.average_rate or Fraction(25)
        for encoder in (*ENCODERS.get(codec, ()), *FALLBACK_ENCODERS):
            if encoder.name in allowed and choose_input_format(encoder, first.format):
                encoding = cls(encoder, source, first, rate)
                if encoding.can_open():
                    return encoding
        if codec in ENCODERS and ENCODERS[codec][0].name not in pyav().codecs_available:
            raise InputError(f"this PyAV has no {codec} encoder. Install it from its wheels: pip install --force-reinstall av")
        raise Unfaithful(f"no encoder here writes {codec} frames of {first.width}x{first.height} as {first.format.name}")

    def can_open(self) -> bool:
        try:
            self.open_context(TRIAL_CRF)
        except (pyav().FFmpegError, ValueError):
            return False
        return True

    def build_options(self, crf: float) -> dict[str, str]:
        encoder = self.encoder
        decoder = self.source.codec_context
        options = {**encoder.options, **self.extra}
        if encoder.scale:
            codec_crf = encoder.scale.at_18 + encoder.scale.step * (crf - TRIAL_CRF)
            options["crf"] = str(max(round(codec_crf), 4))
        if encoder.name in PARAMETERS:
            quiet = ["log-level=none"] if encoder.name == "libx265" else []
            options[PARAMETERS[encoder.name]] = ":".join(quiet + build_hdr_parameters(encoder, self.first))
        if encoder.name == "prores_ks" and decoder.codec_tag in PRORES_PROFILES:
            options["profile"] = PRORES_PROFILES[decoder.codec_tag]
        if encoder.name == "dnxhd":
            bits = self.first.format.components[0].bits
            fallback = "dnxhr_hq" if bits == 8 else "dnxhr_hqx"
            options["profile"] = DNXHR_PROFILES.get(decoder.profile, fallback)
        if self.first.interlaced_frame and encoder.name in ("libx264", "prores_ks", "mpeg4"):
            options["flags"] = "+ildct"
        return options

    def open_context(self, crf: float, context: Any = None) -> Any:
        """Set up and open a new encoder, or the `context` of a stream."""
        av = pyav()
        first = self.first
        os.environ.setdefault("SVT_LOG", "1")  # or that encoder prints its settings
        context = context or av.CodecContext.create(self.encoder.name, "w")
        context.width = first.width
        context.height = first.height
        context.pix_fmt = choose_input_format(self.encoder, first.format)
        context.time_base = self.source.time_base
        context.framerate = self.rate
        context.options = self.build_options(crf)
        context.flags |= av.codec.context.Flags.global_header
        context.thread_type = "AUTO"
        for name in COLOUR_FIELDS:
            setattr(context, name, getattr(self.source.codec_context, name))
        if self.source.sample_aspect_ratio:
            context.sample_aspect_ratio = self.source.sample_aspect_ratio
        with keep_scheduling():
            context.open()
        return context


def extrapolate_crf(old_size: int, tried_size: int) -> float:
    """Return H.264's CRF at which frames take a little more than their old size, from what they take at `TRIAL_CRF`."""
    excess = max(tried_size, 1) / TARGET_GROWTH / max(old_size, 1)
    crf = TRIAL_CRF + CRF_PER_HALVING * math.log2(excess)
    return min(max(crf, MIN_CRF), MAX_CRF)


def prepare_frame(frame: Any, context: Any) -> Any:
    """Prepare a decoded frame for the encoder, which keeps the old keyframes, and chooses the other frames' types itself."""
    is_key = frame.key_frame
    frame = reformat_frame(frame, context.pix_fmt)
    frame.pict_type = 1 if is_key else 0
    return frame
