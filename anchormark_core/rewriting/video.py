"""Writing an MP4, MOV, WebM or MKV file again with other frames. All of its other streams are copied as they are."""

import io
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from torch import Tensor

from ..common.errors import InputError
from ..media.boxes import boxes
from ..media.clips import ClipFile, Frame, container_of, pyav
from ..media.codec_errors import read_each, read_errors, write_errors
from ..media.video_frames import UNSPECIFIED, Orientation, VideoFrame, side_data
from .fidelity import MAX_DRIFT, Unfaithful, explain_refusal
from .frame_levels import brighten_frame
from .movie_metadata import copy_metadata, reserve_room_for_atoms
from .video_encoder import PRORES_PROFILES, TRIAL_CRF, Encoding, extrapolate_crf, prepare_frame
from .video_facts import ALPHA_BLOCK, has_alpha_blocks, is_chapter_track, is_cover, tags_of

Steps = Callable[[Frame], Tensor]  # the change for each frame in turn, upright, as (height, width)

REMEDY = "Convert it to H.264 or ProRes 4444 in a MOV, which are sealed as they are, or seal its frames before they are encoded"
TRIED_FRAMES = 36  # opening frames, from which the quality is chosen
# The alpha beside a WebM's frames is a stream of its own, and is copied. So its frames must keep their order and their keyframes.
ALPHA_OPTIONS = {"auto-alt-ref": "0", "lag-in-frames": "0", "g": "1000000"}
# An MP4 gives durations in the order of decoding. So if they differ, only frames in their own order keep them.
# x265 also gives wrong times to fewer frames than it holds back.
IN_ORDER_OPTIONS = {"bf": "0"}
FEW_FRAMES = 4
# These two are kinds of side data.
LAYOUTS = ("SPHERICAL", "STEREO3D")
HDR = ("MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL")
KEPT_TAGS = ("hvc1", *PRORES_PROFILES)  # by which Apple's players know the codec
PRORES_DEPTH = "ProRes 4444 has 12 bits a channel, of which the encoder keeps 10."


def choose_muxer(file: ClipFile) -> tuple[str, dict[str, str]]:
    """Return the format that writes this kind of file, and its options."""
    head = file.head()
    with read_errors(file.path), file.open() as raw:
        if container_of(head) == "matroska":
            muxer = "webm" if b"webm" in raw.read(64) else "matroska"
            return muxer, {"default_mode": "passthrough", "avoid_negative_ts": "disabled"}
        order = [box.kind for box in boxes(raw) if box.kind in (b"moov", b"mdat")]
    options = {"movflags": "use_metadata_tags", "movie_timescale": "90000"}
    if order[0] == b"moov":
        options["movflags"] += "+faststart"
    if head[4:8] != b"ftyp" or head[8:10] == b"qt":
        return "mov", options
    brand = head[8:12]
    if brand in (b"mp42", b"M4V "):
        options["brand"] = brand.decode()
    return "mp4", options


@contextmanager
def open_output(file: ClipFile, target: Path, muxer: str, options: dict[str, str]) -> Iterator[Any]:
    with write_errors(file.path):
        output = pyav().open(f"file:{target}", "w", muxer, container_options=options)
    try:
        yield output
    except BaseException:
        with suppress(pyav().FFmpegError):  # the first error is the cause
            output.close()
        raise
    with write_errors(file.path):
        output.close()


def add_copy(stream: Any, output: Any) -> Any:
    copy = output.add_stream_from_template(stream, opaque=True)
    copy.metadata.update(tags_of(stream))
    copy.disposition = stream.disposition
    return copy


def can_copy(stream: Any, muxer: str) -> bool:
    """Return whether this kind of file takes a copy of the stream. Only trying tells."""
    try:
        with pyav().open(io.BytesIO(), "w", muxer, container_options={"strict": "experimental"}) as scratch:
            scratch.add_stream("libx264" if muxer != "webm" else "libvpx-vp9", 25)
            add_copy(stream, scratch)
            scratch.start_encoding()
    except (pyav().FFmpegError, ValueError):
        return False
    return True


def size_of(packets: Iterable[Any]) -> int:
    return sum(packet.size for packet in packets)


class VideoRewriter:
    def __init__(self, file: ClipFile) -> None:
        self.file = file
        self.muxer, self.options = choose_muxer(file)
        self.first = next(file.decode_video_frames(set()))
        self.orientation = Orientation.of(self.first)
        self.has_dolby = bool(side_data(self.first, "DOVI_RPU_BUFFER"))  # which no encoder here writes

    def choose_encoding(self, source: Any) -> Encoding:
        if self.has_dolby and self.first.color_trc == UNSPECIFIED:
            raise Unfaithful("its colours can be shown only with its Dolby Vision data, which cannot be written")
        with pyav().open(io.BytesIO(), "w", self.muxer) as scratch:
            encoding = Encoding.like(source, self.first, scratch.supported_codecs)
        if has_alpha_blocks(source):
            return replace(encoding, extra=ALPHA_OPTIONS)
        return encoding if self.is_steady else replace(encoding, extra=IN_ORDER_OPTIONS)

    @cached_property
    def is_steady(self) -> bool:
        """Whether it has a good many frames, which all last about as long."""
        with self.file.container() as (opened, source):
            packets = read_each(opened.demux(source), self.file.path)
            durations = [packet.duration or 0 for packet in packets if packet.size]
        if len(durations) <= FEW_FRAMES:
            return False
        allowed_ticks = max(MAX_DRIFT / 2 / self.first.time_base, 1)
        return max(durations) - min(durations) <= allowed_ticks

    def estimate_crf(self, steps: Steps | None) -> float | None:
        """Return H.264's CRF for about the quality at which the file keeps its size.

        Return None if its codec is lossless, or as good as.
        """
        with self.file.container() as (opened, source):
            old_size = size_of(islice(read_each(opened.demux(source), self.file.path), TRIED_FRAMES))
            with write_errors(self.file.path), explain_refusal(REMEDY):
                encoding = self.choose_encoding(source)
                if not encoding.encoder.scale:
                    return None
                encoder = encoding.open_context(TRIAL_CRF)
            tried_size = 0
            for frame in islice(self.file.decode_video_frames(set()), TRIED_FRAMES):
                tried_size += size_of(self.encode_frame(frame, encoder, steps))
            with write_errors(self.file.path):
                tried_size += size_of(encoder.encode())
                return extrapolate_crf(old_size, tried_size)

    def encode_frame(self, frame: Any, encoder: Any, steps: Steps | None) -> list[Any]:
        """Paint this frame, hand it to the encoder, and return the packets that are ready."""
        shown = VideoFrame(frame.time or 0, frame, self.orientation)
        change = self.orientation.as_stored(steps(shown)).cpu().numpy() if steps else None
        with write_errors(self.file.path), explain_refusal(REMEDY):
            if (frame.width, frame.height) != (encoder.width, encoder.height):
                raise Unfaithful("its frames change their size along the way")
            if change is not None:
                frame = brighten_frame(frame, change)
            return encoder.encode(prepare_frame(frame, encoder))

    def add_frames_stream(self, output: Any, source: Any, crf: float) -> tuple[Any, Any]:
        """Add the new stream of frames, and return it with its encoder.

        A copy of the old stream keeps all that the container says of it.
        """
        encoding = self.choose_encoding(source)
        old = source.codec_context
        is_same = pyav().Codec(encoding.encoder.name, "w").canonical_name == old.codec.canonical_name
        # Before PyAV 18.1, a copy has no rate, by which Matroska times its last frame. So there it is made only if it has to be.
        writes_hdr_itself = encoding.encoder.name in ("libx264", "libx265")
        kinds = LAYOUTS if writes_hdr_itself else LAYOUTS + HDR
        says_more = not self.has_dolby and any(side_data(self.first, kind) for kind in kinds)
        if is_same and (self.muxer in ("mov", "mp4") or says_more):
            stream = output.add_stream_from_template(source, opaque=True)
            encoder = encoding.open_context(crf)
            stream.codec_context.extradata = encoder.extradata
            stream.codec_context.framerate = source.average_rate or encoding.rate
            if old.codec_tag in KEPT_TAGS or encoder.name == "rawvideo":
                stream.codec_context.codec_tag = old.codec_tag
            if source.sample_aspect_ratio:
                stream.codec_context.sample_aspect_ratio = source.sample_aspect_ratio
        else:
            stream = output.add_stream(encoding.encoder.name, encoding.rate)
            stream.time_base = source.time_base
            encoder = encoding.open_context(crf, stream.codec_context)
            if matrix := side_data(self.first, "DISPLAYMATRIX"):
                stream.set_display_matrix(memoryview(matrix).cast("i"))
        stream.metadata.update(tags_of(source))
        stream.disposition = source.disposition
        return stream, encoder

    def copy_stream(self, old: Any, output: Any) -> Any:
        """Return a new stream for the old one's packets, or None if it is kept in another way or cannot be kept."""
        if is_cover(old):
            if self.muxer not in ("mov", "mp4"):  # a movie's is among its atoms
                with self.file.container() as (again, _):
                    picture = bytes(next(again.demux(again.streams[old.index])))
                filename = old.metadata.get("filename", "cover")
                mimetype = old.metadata.get("mimetype", "image/jpeg")
                output.add_attachment(filename, mimetype, picture)
            return None
        if is_chapter_track(old) or (old.type == "data" and "timecode" in old.metadata):  # the muxer makes these
            return None
        if can_copy(old, self.muxer):
            return add_copy(old, output)
        if old.type == "audio" and (old.codec_context or len(old.container.streams.audio) == 1):
            raise InputError("its sound cannot be copied into a new file of this kind. Convert it to AAC or Opus")
        return None

    def write(self, target: Path, paint: Callable[[], Steps]) -> list[str]:
        """Write the new file, and return what a user should know that no comparison shows."""
        file = self.file
        kind = str(self.file.kind())
        crf = self.estimate_crf(paint()) or 0
        streams = {}
        strictness = "normal" if self.has_dolby else "experimental"  # or the Dolby Vision box would be written
        options = {**self.options, "strict": strictness}
        with file.container() as (opened, source), open_output(file, target, self.muxer, options) as output:
            with write_errors(file.path), explain_refusal(REMEDY), file.open() as raw:
                tags = tags_of(opened)
                if kind == "mov":
                    tags |= reserve_room_for_atoms(raw)
                output.metadata.update(tags)
                output.set_chapters(opened.chapters())
                for old in opened.streams:
                    if old is source:
                        streams[old.index], encoder = self.add_frames_stream(output, source, crf)
                    elif (copy := self.copy_stream(old, output)) is not None:
                        streams[old.index] = copy
            self.transcode(opened, source, output, streams, encoder, paint())
            remarks = []
            if encoder.name == "prores_ks" and encoder.pix_fmt != self.first.format.name:
                remarks.append(PRORES_DEPTH)
            if any(stream.type == "video" for index, stream in streams.items() if index != source.index):
                remarks.append("Its further video tracks are kept as they are, and are not sealed.")
        with write_errors(file.path), file.open() as raw:
            copy_metadata(raw, target, kind)
        return remarks

    def transcode(self, opened: Any, source: Any, output: Any, streams: dict[int, Any], encoder: Any, steps: Steps) -> None:
        path = self.file.path
        has_alpha = has_alpha_blocks(source)
        waiting: dict[int, Any] = {}  # each frame's old packet, until its new one is written

        def mux(packets: list[Any]) -> None:
            for packet in packets:
                packet.stream = streams[source.index]
                old = waiting.pop(packet.pts, None)
                if old is not None:
                    packet.duration = old.duration or 0
                    if has_alpha and old.has_sidedata(ALPHA_BLOCK):
                        packet.set_sidedata(old.get_sidedata(ALPHA_BLOCK))
                output.mux(packet)

        for packet in read_each(opened.demux(), path):
            if packet.stream is source:
                waiting[packet.pts] = packet
                with read_errors(path, "clip"):
                    frames = packet.decode()
                for frame in frames:
                    ready = self.encode_frame(frame, encoder, steps)
                    with write_errors(path):
                        mux(ready)
            elif packet.stream.index in streams and packet.size:
                with write_errors(path):
                    packet.stream = streams[packet.stream.index]
                    output.mux(packet)
        with write_errors(path):
            mux(encoder.encode())
