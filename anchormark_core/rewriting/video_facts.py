"""What an MP4, MOV, WebM or MKV file says of itself."""

import hashlib
import math
import struct
from collections import Counter
from typing import Any

from ..media.clips import ClipFile, pyav
from ..media.codec_errors import read_each
from ..media.video_frames import UNSPECIFIED, side_data
from . import movie_metadata
from .fidelity import Facts
from .video_encoder import COLOUR

# Tags that a muxer or an encoder writes of itself, and statistics of the old frames.
OWN_TAGS = ("encoder", "major_brand", "minor_version", "compatible_brands", "vendor_id", "duration")
STATISTICS = ("bps", "number_of_", "_statistics_")
ALPHA_BLOCK = "matroska_block_additional"
COLOUR_WORDS = dict(zip(COLOUR, ("range", "colour matrix", "colour primaries", "transfer curve"), strict=True))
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
    return {
        name: text
        for name, text in owner.metadata.items()
        if name.lower() not in OWN_TAGS and not name.lower().startswith(STATISTICS)
    }


def is_cover(stream: Any) -> bool:
    return bool(stream.disposition & pyav().stream.Disposition.attached_pic)


def is_chapter_track(stream: Any) -> bool:
    """An MP4 keeps its chapters in a track of text, which the muxer makes anew."""
    return (
        stream.type == "data"
        and stream.name == "bin_data"
        and bool(stream.container.chapters())
        and "meta" not in stream.metadata.get("handler_name", "").lower()
    )


def stream_names(opened: Any, main: Any) -> dict[int, str]:
    """Words for each of the other streams, by its index. They do not depend on streams of another kind."""
    names = {}
    seen = Counter[str]()
    for stream in (each for each in opened.streams if each is not main and not is_chapter_track(each)):
        codec = stream.codec_context and stream.codec_context.codec.canonical_name
        kind = (
            "cover picture"
            if is_cover(stream)
            else f"{codec} {stream.type} track"
            if codec
            else f"{stream.type} track in an unknown codec"
        )
        if stream.type in ("data", "attachment"):
            kind = (
                "timecode track"
                if "timecode" in stream.metadata
                else "attachment"
                if stream.type == "attachment"
                else "data track"
            )
        seen[kind] += 1
        names[stream.index] = kind if seen[kind] == 1 else f"{kind} {seen[kind]}"
    return names


def add_frame_facts(facts: Facts, stream: Any, first: Any) -> None:
    codec = stream.codec_context
    name = codec.codec.canonical_name
    is_rgb = first.format.is_rgb
    facts.traits |= {"codec": f"{name} {codec.profile}" if name in EDITING_CODECS else name, "pixel format": first.format.name}
    facts.traits["scan"] = "interlaced" if first.interlaced_frame else "progressive"
    tags = {words: int(getattr(first, field)) for field, words in COLOUR_WORDS.items()}
    tags |= {"range": 0, "colour matrix": 0} if is_rgb else {"range": tags["range"] or LIMITED}
    # A file that does not say is not changed by saying, as long as its tones stay.
    facts.vital |= {f"{words} (H.273)": value for words, value in tags.items() if value != UNSPECIFIED or words == "range"}
    shape = float(stream.sample_aspect_ratio or 1)
    facts.vital |= {
        "pixel shape": "square" if abs(shape - 1) < NEARLY_SQUARE else f"{shape:.2f} times as wide as high",
        "display matrix": side_data(first, "DISPLAYMATRIX").hex() or "none",
    }
    facts.parts |= {words: True for kind, words in SIDE_DATA.items() if side_data(first, kind)}
    if display := side_data(first, "MASTERING_DISPLAY_METADATA"):
        facts.parts["mastering display"] = [
            f"{top / (bottom or 1):.3f}" for top, bottom in struct.iter_unpack("ii", display[:80])
        ]
    if levels := side_data(first, "CONTENT_LIGHT_LEVEL"):
        facts.parts["light levels"] = levels


def add_packet_facts(facts: Facts, file: ClipFile) -> None:
    """Each other stream's packets, and when it starts. Of the frames, the alpha that WebM keeps beside them."""
    with file.container() as (opened, main):
        names = stream_names(opened, main)
        alpha = hashlib.sha256()
        first_frame = math.inf
        digests = {index: hashlib.sha256() for index in names}
        starts = dict[int, float]()
        for packet in (each for each in read_each(opened.demux(), file.path) if each.size):
            index = packet.stream.index
            time = float((packet.pts or 0) * packet.time_base)
            if packet.stream is main:
                first_frame = first_frame if packet.is_discard else min(first_frame, time)
                alpha.update(bytes(packet.get_sidedata(ALPHA_BLOCK)) if has_alpha_blocks(main) else b"")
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
    return {name.lower(): text for name, text in stream.metadata.items()}.get("alpha_mode") == "1"


def video_facts(file: ClipFile) -> Facts:
    with file.open() as raw:
        facts = Facts(raw.seek(0, 2))
        movie_metadata.add_facts(facts, raw, str(file.kind()))
    with file.container() as (opened, main):
        add_frame_facts(facts, main, next(file.decoded(set())))
        facts.parts |= {f"tag '{name.lower()}'": text for name, text in tags_of(opened).items()}
        for index, name in {main.index: "frames", **stream_names(opened, main)}.items():
            stream = opened.streams[index]
            if name == "frames" or stream.codec_context:
                facts.parts |= {f"tag '{tag.lower()}' of the {name}": text for tag, text in tags_of(stream).items()}
        chapters = [
            (round(float(each["start"] * each["time_base"]), 2), each["metadata"].get("title")) for each in opened.chapters()
        ]
        facts.parts |= {"chapters": chapters} if chapters else {}
    add_packet_facts(facts, file)
    return facts
