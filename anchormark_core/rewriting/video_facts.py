"""What an MP4, MOV, WebM or MKV file says of itself."""

import hashlib
import math
from collections import Counter
from typing import Any

from ..media.clips import ClipFile, pyav
from ..media.codec_errors import read_each
from ..media.video_frames import UNSPECIFIED, side_data
from . import movie_metadata
from .fidelity import Facts
from .video_encoder import COLOUR_FIELDS, unpack_mastering_display

# Tags that a muxer or an encoder writes of itself.
OWN_TAGS = ("encoder", "major_brand", "minor_version", "compatible_brands", "vendor_id", "duration")
STATISTICS = ("bps", "number_of_", "_statistics_")  # how the tags with statistics of the old frames begin
ALPHA_BLOCK = "matroska_block_additional"
COLOUR_WORDS = dict(zip(COLOUR_FIELDS, ("range", "colour matrix", "colour primaries", "transfer curve"), strict=True))
SIDE_DATA = {
    "DOVI_RPU_BUFFER": "Dolby Vision data",
    "DYNAMIC_HDR_PLUS": "HDR10+ data",
    "A53_CC": "closed captions",
    "ICC_PROFILE": "colour profile",
    "SPHERICAL": "360° projection",
    "STEREO3D": "stereo layout",
}
EDITING_CODECS = ("prores", "dnxhd")  # whose profile is a grade of quality
# Scaling 1920x1080 to 854x480 gives pixels of 1280:1281. Nobody can see that, and PyAV cannot write it into Matroska.
NEARLY_SQUARE = 0.005
LIMITED = 1  # the range of most video


def tags_of(owner: Any) -> dict[str, str]:
    tags = {}
    for name, text in owner.metadata.items():
        lower = name.lower()
        if lower not in OWN_TAGS and not lower.startswith(STATISTICS):
            tags[name] = text
    return tags


def is_cover(stream: Any) -> bool:
    return bool(stream.disposition & pyav().stream.Disposition.attached_pic)


def is_chapter_track(stream: Any) -> bool:
    """Return whether this is the track of text in which an MP4 keeps its chapters, and which the muxer makes anew."""
    return (
        stream.type == "data"
        and stream.name == "bin_data"
        and bool(stream.container.chapters())
        and "meta" not in stream.metadata.get("handler_name", "").lower()
    )


def describe_stream(stream: Any) -> str:
    if stream.type in ("data", "attachment"):
        if "timecode" in stream.metadata:
            return "timecode track"
        return "attachment" if stream.type == "attachment" else "data track"
    if is_cover(stream):
        return "cover picture"
    codec = stream.codec_context and stream.codec_context.codec.canonical_name
    return f"{codec} {stream.type} track" if codec else f"{stream.type} track in an unknown codec"


def name_streams(opened: Any, main: Any) -> dict[int, str]:
    """Return words for each of the other streams, by its index. They do not depend on streams of another kind."""
    names = {}
    seen = Counter[str]()
    for stream in opened.streams:
        if stream is main or is_chapter_track(stream):
            continue
        kind = describe_stream(stream)
        seen[kind] += 1
        names[stream.index] = kind if seen[kind] == 1 else f"{kind} {seen[kind]}"
    return names


def add_frame_facts(facts: Facts, stream: Any, first: Any) -> None:
    codec = stream.codec_context
    name = codec.codec.canonical_name
    facts.traits["codec"] = f"{name} {codec.profile}" if name in EDITING_CODECS else name
    facts.traits["pixel format"] = first.format.name
    facts.traits["scan"] = "interlaced" if first.interlaced_frame else "progressive"
    tags = {words: int(getattr(first, field)) for field, words in COLOUR_WORDS.items()}
    if first.format.is_rgb:
        tags |= {"range": 0, "colour matrix": 0}
    else:
        tags["range"] = tags["range"] or LIMITED
    # A file that does not say is not changed by saying, as long as its tones stay.
    for words, value in tags.items():
        if value != UNSPECIFIED or words == "range":
            facts.vital[f"{words} (H.273)"] = value
    shape = float(stream.sample_aspect_ratio or 1)
    facts.vital |= {
        "pixel shape": "square" if abs(shape - 1) < NEARLY_SQUARE else f"{shape:.2f} times as wide as high",
        "display matrix": side_data(first, "DISPLAYMATRIX").hex() or "none",
    }
    facts.parts |= {words: True for kind, words in SIDE_DATA.items() if side_data(first, kind)}
    if display := side_data(first, "MASTERING_DISPLAY_METADATA"):
        facts.parts["mastering display"] = [f"{value:.3f}" for value in unpack_mastering_display(display)]
    if levels := side_data(first, "CONTENT_LIGHT_LEVEL"):
        facts.parts["light levels"] = levels


def add_packet_facts(facts: Facts, file: ClipFile) -> None:
    """Add each other stream's packets and when it starts, and of the frames, the alpha that WebM keeps beside them."""
    with file.container() as (opened, main):
        names = name_streams(opened, main)
        alpha = hashlib.sha256()
        first_frame = math.inf
        digests = {index: hashlib.sha256() for index in names}
        starts = dict[int, float]()
        for packet in read_each(opened.demux(), file.path):
            if not packet.size:
                continue
            index = packet.stream.index
            time = float((packet.pts or 0) * packet.time_base)
            if packet.stream is main:
                if not packet.is_discard:
                    first_frame = min(first_frame, time)
                if has_alpha_blocks(main):
                    alpha.update(bytes(packet.get_sidedata(ALPHA_BLOCK)))
            elif index in digests:
                digests[index].update(bytes(packet))
                starts.setdefault(index, time)
        facts.vital["transparency"] = alpha.hexdigest()[:8]
        for index, name in names.items():
            stream = opened.streams[index]
            contents = stream.data if stream.type == "attachment" else digests[index].digest()
            facts.add_part(name, contents)
            if stream.type in ("audio", "subtitle") and index in starts:
                facts.timed[name] = starts[index] - first_frame


def has_alpha_blocks(stream: Any) -> bool:
    tags = {name.lower(): text for name, text in stream.metadata.items()}
    return tags.get("alpha_mode") == "1"


def read_video_facts(file: ClipFile) -> Facts:
    with file.open() as raw:
        facts = Facts(raw.seek(0, 2))
        movie_metadata.add_facts(facts, raw, str(file.kind()))
    with file.container() as (opened, main):
        add_frame_facts(facts, main, next(file.decode_video_frames(set())))
        facts.parts |= {f"tag '{name.lower()}'": text for name, text in tags_of(opened).items()}
        names = {main.index: "frames", **name_streams(opened, main)}
        for index, name in names.items():
            stream = opened.streams[index]
            if name == "frames" or stream.codec_context:
                facts.parts |= {f"tag '{tag.lower()}' of the {name}": text for tag, text in tags_of(stream).items()}
        chapters = []
        for chapter in opened.chapters():
            start = float(chapter["start"] * chapter["time_base"])
            chapters.append((round(start, 2), chapter["metadata"].get("title")))
        if chapters:
            facts.parts["chapters"] = chapters
    add_packet_facts(facts, file)
    return facts
