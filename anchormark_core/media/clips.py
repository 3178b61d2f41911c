"""Clips as streams of frames, from files and from tensors. Only one frame is decoded at a time."""

import hashlib
import io
import math
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import count, dropwhile, islice, takewhile
from pathlib import Path
from typing import Any, BinaryIO, Protocol
from weakref import WeakSet

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from ..common.errors import InputError
from ..imaging.geometry import Size
from . import sound
from .codec_errors import is_decoder_error, read_each, read_errors
from .formats import MAX_BYTES, VIDEO_SUFFIXES, is_picture
from .pictures import alpha_in, from_pillow, load_picture, open_picture, to_pillow
from .truncation_repair import complete_webp
from .video_frames import Orientation, VideoFrame

MAX_SECONDS = 600
MAX_FRAMES = 36_000
MAX_SOUND_PIECES = 500 * MAX_SECONDS  # no usual codec has more in a second
MAX_FRAME_PIXELS = 4096 * 4096
# FFmpeg is told which of these two demuxers to use. Left to guess, it would also follow playlists to other files and hosts.
CONTAINERS = {"mov": "MP4, MOV", "matroska": "WebM, MKV"}
MOV_ATOMS = (b"ftyp", b"moov", b"mdat", b"free", b"wide", b"skip")
PICTURE_BRANDS = (b"avif", b"avis", b"heic", b"heix", b"hevc", b"heim", b"heis", b"mif1", b"msf1", b"crx ")
ANIMATION = re.compile(rb"GIF8|RIFF|\x89PNG|....ftyp(....)*?avis", re.S)  # how GIF, WebP, PNG and animated AVIF open
DEFAULT_FRAME_SECONDS = 0.1  # for how long browsers show a frame that states no duration
MIN_SHARE_OF_DURATION = 0.9  # a video whose frames end before this share of its stated duration is incomplete


class Frame(Protocol):
    @property
    def time(self) -> float:
        """Seconds from the clip's start."""

    @property
    def duration(self) -> float:
        """Seconds for which it is shown, or 0 if the file does not say."""

    def pixels(self) -> Tensor:
        """Return the frame upright, as (3, height, width) in [0, 1]."""

    def alpha(self) -> Tensor | None:
        """Return the opacity upright, as (height, width), or None if it is opaque."""

    def brightness(self, size: Size) -> Tensor:
        """Return the brightness upright and resized, as (height, width) in 8 bits."""


@dataclass(frozen=True)
class ImageFrame:
    time: float
    image: Image.Image
    duration: float = 0.0

    def pixels(self) -> Tensor:
        return from_pillow(self.image)

    def alpha(self) -> Tensor | None:
        return alpha_in(self.image)

    def brightness(self, size: Size) -> Tensor:
        grey = self.image.convert("L").resize(size, Image.Resampling.HAMMING)
        return torch.from_numpy(np.array(grey))


@dataclass(frozen=True)
class TensorFrame:
    time: float
    values: Tensor
    opacity: Tensor | None = None
    duration: float = 0.0

    def pixels(self) -> Tensor:
        return self.values.float()

    def alpha(self) -> Tensor | None:
        return self.opacity

    def brightness(self, size: Size) -> Tensor:
        return ImageFrame(self.time, to_pillow(self.values)).brightness(size)


@dataclass(frozen=True)
class Clip:
    size: Size
    rate: float  # frames a second
    length: int  # frames, as far as is known before they are decoded
    frames: Callable[[], Iterator[Frame]] = field(repr=False)  # each call starts again
    notes: set[str] = field(default_factory=set)  # of damage, once the frames have been read
    read_sound: Callable[[], bytes | None] = field(default=lambda: None, repr=False)  # returns its print, if that is known

    @classmethod
    def of(cls, frames: Tensor, rate: float, alphas: Tensor | None = None) -> "Clip":
        """Make a clip from (frames, 3, height, width) in [0, 1], and perhaps their alpha as (frames, height, width)."""
        if frames.ndim != 4 or frames.shape[1] != 3 or not len(frames) or not frames.is_floating_point() or not rate > 0:
            shape = tuple(frames.shape)
            raise InputError(f"A clip is (frames, 3, height, width) in floating point at a rate above 0, not {shape}.")
        if not all(frame.sum(dtype=torch.float32).isfinite() for frame in frames):
            raise InputError("The clip holds NaN or infinite values.")

        def read_frames() -> Iterator[Frame]:
            for index, pixels in enumerate(frames):
                alpha = None if alphas is None else alphas[index]
                yield TensorFrame(index / rate, pixels, alpha)

        height, width = frames.shape[2:]
        return cls((width, height), rate, len(frames), read_frames)

    def frame_at(self, seconds: float) -> Frame:
        frames = self.frames()
        shown = next(frames)
        for frame in takewhile(lambda frame: frame.time <= seconds, frames):
            shown = frame
        return shown

    def at(self, seconds: float) -> Tensor:
        return self.frame_at(seconds).pixels()

    def negative(self) -> "Clip":
        """Return the clip with its tones inverted."""

        def invert_frames() -> Iterator[Frame]:
            for frame in self.frames():
                yield TensorFrame(frame.time, 1 - frame.pixels(), frame.alpha(), frame.duration)

        return replace(self, frames=invert_frames)

    def between(self, start: float, end: float) -> "Clip":
        """Return the frames that begin in these seconds, at their own times and without their sound."""

        def read_frames() -> Iterator[Frame]:
            return dropwhile(lambda frame: frame.time < start, takewhile(lambda frame: frame.time < end, self.frames()))

        return Clip(self.size, self.rate, max(round((end - start) * self.rate), 1), read_frames)


def container_of(head: bytes) -> str | None:
    if head.startswith(b"\x1a\x45\xdf\xa3"):
        return "matroska"
    is_text = head[:4].decode("latin-1").isprintable()
    if head[4:8] in MOV_ATOMS and not is_text and head[8:12] not in PICTURE_BRANDS:
        return "mov"
    return None


def pyav() -> Any:
    try:
        import av
    except ImportError:
        raise InputError("video needs the 'video' extra: pip install av") from None
    return av


def lenient_metadata() -> dict[str, str]:
    """Return the option by which PyAV opens a file whose tags are not UTF-8. From PyAV 19 it always does, and has no option."""
    major_version = int(pyav().__version__.split(".")[0])
    return {"metadata_errors": "replace"} if major_version < 19 else {}


def read_duration(opened: Any, stream: Any) -> float:
    """Return the stream's duration, or else its container's, or 0 if neither states one."""
    if stream.duration:
        return float(stream.duration * stream.time_base)
    return (opened.duration or 0) / 10**6


def check_clip_limits(size: Size, seconds: float, frames: int) -> None:
    width, height = size
    if width * height > MAX_FRAME_PIXELS:
        raise InputError(f"frames of {width}x{height} are above the limit of 4096x4096")
    if seconds > MAX_SECONDS or frames > MAX_FRAMES:
        limit = f"{MAX_SECONDS // 60} minutes or {MAX_FRAMES:,} frames"
        raise InputError(f"the clip is above the limit of {limit}. Cut it into parts")


@dataclass(frozen=True)
class ClipFile:
    """A clip's file. Given the file's `data`, `path` only names it in errors."""

    path: Path
    data: bytes | None = field(default=None, repr=False)
    trim: tuple[float, float] = (0.0, 0.0)  # of a video: the seconds at which to start, and how many to take, or 0 for all
    handles: WeakSet[BinaryIO] = field(default_factory=WeakSet, repr=False, compare=False)

    def open(self) -> BinaryIO:
        file: BinaryIO = self.path.open("rb") if self.data is None else io.BytesIO(self.data)
        self.handles.add(file)
        return file

    def close(self) -> None:
        """Let go of the file, though some of its frames may be half read. Windows can neither delete nor move an open file."""
        for file in list(self.handles):
            file.close()

    def clip(self) -> Clip | None:
        head = self.head()
        if container_of(head):
            return self.open_as_video()
        if head and self.path.suffix.lower() in VIDEO_SUFFIXES and not is_picture(head):
            kinds = ", ".join(CONTAINERS.values())
            raise InputError(f"{self.path}: not a clip in an allowed container ({kinds}, GIF, WebP), or its header is damaged.")
        if not is_picture(head):
            with read_errors(self.path), self.open() as opened:
                open_picture(opened)
        return self.open_as_animation() if ANIMATION.match(head) else None

    def head(self) -> bytes:
        with read_errors(self.path), self.open() as file:
            if file.seek(0, io.SEEK_END) > MAX_BYTES and not any(self.trim):
                raise InputError("the file is above the limit of 1 GB")
            file.seek(0)
            return file.read(32)

    def kind(self) -> str | None:
        """Return its container, if it is a video."""
        with read_errors(self.path), self.open() as file:
            return container_of(file.read(32))

    def sha256(self) -> str:
        digest = hashlib.sha256()
        with read_errors(self.path), self.open() as file:
            while block := file.read(2**20):
                digest.update(block)
        return digest.hexdigest()

    @contextmanager
    def container(self) -> Iterator[tuple[Any, Any]]:
        """Yield the open container, and its stream of frames."""
        kind = container_of(self.head())
        with ExitStack() as stack:
            with read_errors(self.path, "clip"):
                av = pyav()
                closed = {"protocol_whitelist": "none", "format_whitelist": str(kind)}
                file = stack.enter_context(self.open())
                limit = {"max_pixels": str(2 * MAX_FRAME_PIXELS)}
                opened = stack.enter_context(av.open(file, "r", kind, limit, closed, **lenient_metadata()))
                cover_art = av.stream.Disposition.attached_pic
                streams = [stream for stream in opened.streams.video if not stream.disposition & cover_art]
                if not streams:
                    if opened.streams.audio:
                        raise InputError("it holds only sound, which carries no mark")
                    raise InputError("the clip is truncated or damaged: it holds no frames")
                stream = streams[0]
                if stream.codec_context is None:
                    raise InputError("its frames are in a codec that PyAV cannot decode. Convert it to H.264")
                stream.codec_context.options = limit
            yield opened, stream

    def open_as_video(self) -> Clip:
        with self.container() as (opened, stream), read_errors(self.path, "clip"):
            rate = float(stream.average_rate or stream.guessed_rate or 25)
            seconds = read_duration(opened, stream)
            length = stream.frames or round(seconds * rate)
            is_trimmed = any(self.trim)
            if is_trimmed:
                trim_start, trim_seconds = self.trim
                remaining = seconds - trim_start if seconds else trim_seconds
                seconds = min(trim_seconds or math.inf, remaining)
                length = round(seconds * rate)
            check_clip_limits((stream.codec_context.width, stream.codec_context.height), seconds, length)
            first = next(self.apply_trim(opened, stream, opened.decode(stream)), None)
            if first is None:
                if is_trimmed:
                    raise InputError("the trim leaves no frame")
                raise InputError("the clip is truncated or damaged: none of its frames can be decoded")
            start = first.time or 0.0
            length = max(length, 1)
            notes = set[str]()
            orientation = Orientation.of(first)
            size = orientation.size((first.width, first.height))
            # Without a duration of its own, a stream may well end before the sound does.
            is_duration_known = stream.duration or not opened.streams.audio
            promised = seconds if is_duration_known and not is_trimmed else 0.0

        def read_frames() -> Iterator[Frame]:
            end = 0.0
            for index, frame in enumerate(self.decode_video_frames(notes)):
                time = index / rate if frame.time is None else frame.time - start
                shown = VideoFrame(time, frame, orientation)
                with read_errors(self.path):
                    check_clip_limits((frame.width, frame.height), shown.time, index)
                end = shown.time + shown.duration  # a last frame may be held for long
                yield shown
            tolerance = max(0.5, 2 / rate)  # seconds
            if end + tolerance < MIN_SHARE_OF_DURATION * (promised - start):
                notes.add(f"The clip is incomplete: it ends after {end:.1f} of its {promised:.1f} seconds.")

        return Clip(size, rate, length, read_frames, notes, cache(lambda: self.read_sound(start)))

    def read_sound(self, start: float) -> bytes | None:
        """Return the print from the first frame's time on, or None if the sound cannot be decoded or has several tracks."""

        def decode_samples(opened: Any) -> Iterator[np.ndarray]:
            resampler = pyav().AudioResampler("flt", "mono", sound.SAMPLE_RATE)
            frames = takewhile(lambda frame: (frame.time or 0) < start + MAX_SECONDS, opened.decode(audio=0))
            for index, frame in enumerate(dropwhile(lambda frame: frame.time is not None and frame.time < start, frames)):
                if not index and frame.time:
                    yield np.zeros(round((frame.time - start) * sound.SAMPLE_RATE))
                yield from (piece.to_ndarray()[0] for piece in resampler.resample(frame))

        with self.container() as (opened, _):
            if len(opened.streams.audio) != 1:
                return None if opened.streams.audio else sound.SILENT
            codec = opened.streams.audio[0].codec_context
            if codec is None or codec.sample_rate < sound.SAMPLE_RATE:  # a few bytes could stand for hours
                return None
            try:
                return sound.make_print(islice(decode_samples(opened), MAX_SOUND_PIECES))
            except (pyav().FFmpegError, ValueError):
                return None

    def apply_trim(self, opened: Any, stream: Any, frames: Iterator[Any]) -> Iterator[Any]:
        """Return those of the `frames` that ComfyUI takes for this trim. None of them may have been read yet."""
        trim_start, trim_seconds = self.trim
        first = int(trim_start / stream.time_base)
        end = int(sum(self.trim) / stream.time_base)
        if first:
            opened.seek(first, stream=stream)
            frames = dropwhile(lambda frame: (frame.pts or 0) < first, frames)
        if trim_seconds:
            frames = takewhile(lambda frame: (frame.pts or 0) < end, frames)
        return frames

    def decode_video_frames(self, notes: set[str]) -> Iterator[Any]:
        def decode_packets(opened: Any, stream: Any) -> Iterator[Any]:
            for packet in opened.demux(stream):
                try:
                    yield from packet.decode()
                except pyav().FFmpegError:
                    notes.add("The clip is damaged: some of its frames could not be decoded.")

        with self.container() as (opened, stream):
            frames = self.apply_trim(opened, stream, decode_packets(opened, stream))
            yield from read_each(frames, self.path)

    def pad_short_webp(self) -> "ClipFile | None":
        with read_errors(self.path), self.open() as file:
            data = complete_webp(file.read()) if self.head()[8:12] == b"WEBP" else None
        return ClipFile(self.path, data) if data else None

    def open_as_animation(self) -> Clip | None:
        whole = self.pad_short_webp()
        clip = whole.open_as_animation() if whole else None
        if clip:
            clip.notes.add("The clip is incomplete: its end is missing.")
            return clip
        with read_errors(self.path), self.open() as file:
            try:
                with read_errors(self.path):
                    image = open_picture(file)
                    size = image.size
                    length = int(getattr(image, "n_frames", 1))
                    notes = set[str]()
            except InputError:  # reading it as a picture will mend it, or say what is wrong
                return None
            if length == 1:
                return None
            check_clip_limits(size, 0, length)

        def read_frames() -> Iterator[ImageFrame]:
            time = 0.0
            with self.open() as file:
                image = open_picture(file)
                for index in count():
                    try:
                        image.seek(index)
                        has_alpha = "A" in image.mode or "transparency" in image.info
                        shown = image.convert("RGBA" if has_alpha else "RGB")
                    except EOFError:
                        return
                    except (OSError, SyntaxError, RuntimeError) as error:
                        if not index or not is_decoder_error(error):
                            raise
                        notes.add(f"The clip is incomplete: only its first {index} frames could be decoded.")
                        return
                    duration = image.info.get("duration", 0) / 1000 or DEFAULT_FRAME_SECONDS
                    yield ImageFrame(time, shown, duration)
                    time += duration

        def read_guarded_frames() -> Iterator[ImageFrame]:
            return read_each(read_frames(), self.path)

        durations = [frame.duration for frame in islice(read_guarded_frames(), 3)]
        rate = len(durations) / sum(durations)
        return Clip(size, rate, length, read_guarded_frames, notes, lambda: sound.SILENT)


def load_clip(path: Path | str, data: bytes | None = None) -> Clip | None:
    """Return the clip in a file, or None for a still picture. The frames are decoded only as they are asked for."""
    return ClipFile(Path(path), data).clip()


def picture_at(path: Path, seconds: float, data: bytes | None = None) -> Tensor:
    """Return a picture, or the frame that a clip shows at that time."""
    clip = load_clip(path, data)
    return clip.at(seconds) if clip else load_picture(path, data)
