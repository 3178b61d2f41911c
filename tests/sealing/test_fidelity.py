"""Any file that is sealed is faithful, or says what differs, or is refused with a remedy.

The judge here reads both files by itself, with the libraries alone. Most files get a fixed paint, so that many can be tried.
"""

import io
from dataclasses import dataclass

import av
import cv2
import numpy as np
import pillow_heif
import pytest
from fixed_paint import sealed_with_fixed_paint
from odd_files import APPENDED, CLIP_KINDS, PICTURE_KINDS, odd_animation, odd_clip, odd_picture, with_colour_tags
from PIL import Image, ImageOps, ImageSequence

from anchormark_core import InputError, Sealer, find_readers
from anchormark_core.rewriting import clip as clip_rewriting
from anchormark_core.rewriting import heif, picture, png, video
from anchormark_core.sealing import files

from evidence import sealed_copy
from first_look import no_first_search
from helpers import KEY, MESSAGE

# A difference is owned up to if a note has one of these words.
WORDS = {
    "codec": ["codec"],
    "pixels": ["kind of pixel", "pixel format", "count of channels", "colour sampling"],
    "depth": ["depth"],
    "matrix": ["colour matrix"],
    "alpha": ["transparency"],
    "metadata": ["tag", "chunk", "segment", "atoms", "XMP"],
    "streams": ["track"],
    "chapters": ["chapters"],
    "appended": ["appended"],
}
REMEDIES = ("Save it as PNG", "Convert it to")


@dataclass
class View:
    frames: list  # upright RGBA, in levels of 255
    facts: dict


def picture_view(data):
    image = Image.open(io.BytesIO(data))
    exif, info, mode = image.getexif(), dict(image.info), image.mode
    frames, durations = [], []
    for frame in ImageSequence.Iterator(image):
        upright = ImageOps.exif_transpose(frame)
        scale = {"I;16": 1 / 257, "F": 255}.get(upright.mode)
        frames.append(
            np.dstack([np.asarray(upright) * scale] * 3 + [np.full(upright.size[::-1], 255)])
            if scale
            else np.asarray(upright.convert("RGBA"))
        )
        durations.append(frame.info.get("duration"))
    if image.format == "HEIF":
        depth = pillow_heif.open_heif(data).info["bit_depth"]
    elif image.format == "AVIF":
        depth = data[data.find(b"pixi") + 9]
    else:
        depth = 8 if mode == "LAB" else cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED).dtype.name
    nclx, cicp = (data.partition(name)[2][:length] for name, length in ((b"colrnclx", 7), (b"cICP", 4)))
    xmp, texts = b"An artist</dc:creator>" in data, [name in data for name in (b"workflow", b"comfprompt")]
    facts = {
        "codec": image.format,
        "pixels": (mode, image.layer[0][1:3] if image.format == "JPEG" else info.get("chroma")),
        "depth": depth,
        "colour": (info.get("icc_profile"), nclx[:4], nclx[6:], cicp),
        "matrix": nclx[4:6],
        "metadata": (exif.get(0x013B), exif.get(0x0110), exif.get_ifd(0x8769).get(0x9003), xmp, texts, info.get("comment")),
        "timing": (durations, info.get("loop")) if len(frames) > 1 else None,
        "appended": data.endswith(APPENDED),
    }
    return View([each.astype(float) for each in frames], facts)


def clip_view(data):
    with av.open(io.BytesIO(data)) as file:
        stream, packets = file.streams.video[0], [each for each in file.demux() if each.size]
        decoder = stream.codec_context
        if stream.metadata.get("alpha_mode", stream.metadata.get("ALPHA_MODE")):  # only this one gives the alpha
            decoder = av.CodecContext.create("libvpx-vp9", "r")
        frames = [
            frame for packet in (*(each for each in packets if each.stream is stream), None) for frame in decoder.decode(packet)
        ]
        first, seconds = frames[0], lambda ticks: round(float(ticks * stream.time_base), 2)
        facts = {
            "codec": (stream.codec_context.codec.canonical_name, stream.profile if "prores" in stream.name else None),
            "pixels": first.format.name,
            "colour": (
                first.color_primaries,
                first.color_trc,
                first.colorspace,
                first.color_range,
                stream.sample_aspect_ratio or 1,
            ),
            "timing": ([seconds(each.pts) for each in frames], seconds(frames[-1].pts + frames[-1].duration)),
            "turn": bytes(first.side_data.get("DISPLAYMATRIX") or b""),
            "streams": [
                (
                    each.metadata.get("language"),
                    [bytes(packet) for packet in packets if packet.stream is each],
                    round(float(each.start_time * each.time_base), 2),
                )
                for each in file.streams.audio
            ],
            "chapters": [
                (round(float(each["start"] * each["time_base"]), 2), each["metadata"]["title"]) for each in file.chapters()
            ],
            "metadata": (
                [
                    {name.lower(): text for name, text in file.metadata.items()}.get(name)
                    for name in ("title", "artist", "copyright")
                ],
                b"\xa9nam" in data,
            ),
            "appended": data.endswith(APPENDED),
        }
        return View([each.to_ndarray(format="rgba").astype(float) for each in frames], facts)


def differences(old, new):
    found = {name for name in old.facts if old.facts[name] != new.facts[name]}
    if [each.shape for each in old.frames] != [each.shape for each in new.frames]:
        return found | {"frames"}
    change = np.stack(new.frames) - np.stack(old.frames)
    seen = change[..., :3] * np.stack(old.frames)[..., 3:] / 255
    corners = (seen[:, :16, :16], seen[:, -16:, -16:], seen[:, :16, -16:], seen[:, -16:, :16], seen)
    if max(np.abs(each.mean((0, 1, 2))).max() for each in corners) > 3 or seen.std() > 8:
        found.add("tones")
    if seen.std() < 0.5:
        found.add("no paint")
    return found | ({"alpha"} if np.abs(change[..., 3]).max() > 1 else set())


def outcome(data, folder, sealer=None):
    """'faithful', 'noted' or 'refused'. Anything else fails."""
    (source := folder / "source").write_bytes(data)
    (target := folder / "target").unlink(missing_ok=True)
    try:
        notes = sealed_copy(sealer, source, target).notes if sealer else sealed_with_fixed_paint(source, target)
    except InputError as error:
        assert any(each in str(error) for each in REMEDIES) and sorted(folder.iterdir()) == [source], error
        return "refused"
    view = clip_view if files.ClipFile(source).head()[:4] == b"\x1aE\xdf\xa3" or b"moov" in data else picture_view
    found = differences(view(data), view(target.read_bytes()))
    unsaid = [name for name in found if not any(word in note for word in WORDS.get(name, ()) for note in notes)]
    assert not unsaid, f"changed in silence: {unsaid}, with the notes {notes}"
    return "noted" if found else "faithful"


# So that refusing everything would not pass.
MAY_BE_REFUSED = [("AVIF", "RGB;16"), ("TIFF", "LAB"), ("qtrle", "rgb555be")]


@pytest.mark.parametrize("seed", range(2 * len(PICTURE_KINDS)))
def test_pictures(seed, tmp_path):
    assert outcome(odd_picture(seed), tmp_path) != "refused" or PICTURE_KINDS[seed % len(PICTURE_KINDS)] in MAY_BE_REFUSED


@pytest.mark.parametrize("seed", range(10))
def test_animations(seed, tmp_path):
    assert outcome(odd_animation(seed), tmp_path) == "faithful"


@pytest.mark.parametrize("seed", range(2 * len(CLIP_KINDS)))
def test_clips(seed, tmp_path):
    assert outcome(odd_clip(seed), tmp_path) != "refused" or CLIP_KINDS[seed % len(CLIP_KINDS)] in MAY_BE_REFUSED


@pytest.mark.parametrize(
    "kind", [("HEIF", "RGB;16"), ("TIFF", "RGBA;16"), ("libx264rgb", "rgb24"), ("prores_ks", "yuva444p10le")]
)
def test_with_a_real_mark(kind, tmp_path):
    data = odd_picture(PICTURE_KINDS.index(kind), (448, 384)) if kind in PICTURE_KINDS else odd_clip(1, (640, 384), kind)
    strength = "gentle" if kind in PICTURE_KINDS else "strong"  # so short a clip would climb through the weaker rungs
    with no_first_search():
        assert outcome(data, tmp_path, Sealer(KEY, MESSAGE, strength, find_readers("sd3"))) != "refused"


def clipped_levels(frame, steps, brightened=video.brighten_frame):
    frame = brightened(frame, steps)
    for plane in frame.planes:
        np.frombuffer(plane, np.uint8)[:] = np.frombuffer(plane, np.uint8).clip(16, 235)
    return frame


PLANTED = {
    "an RGB clip's blacks and whites are clipped": (
        video,
        "brighten_frame",
        clipped_levels,
        lambda: odd_clip(1, kind=("libx264rgb", "rgb24")),
    ),
    "an AVIF is relabelled as sRGB": (
        heif,
        "relabel_colours",
        lambda data, _: data,
        lambda: with_colour_tags(odd_picture(PICTURE_KINDS.index(("AVIF", "RGB"))), 12, 16),
    ),
    "an animation loses its workflow": (png, "STALE_CHUNKS", (b"comf",), lambda: odd_animation(0)),
    "appended data is dropped": (
        video,
        "copy_metadata",
        lambda *_: None,
        lambda: odd_clip(0, container="matroska").removesuffix(APPENDED) + APPENDED,
    ),
}


@pytest.mark.parametrize("fault", PLANTED)
def test_a_planted_fault_is_caught_by_the_rule_and_without_the_rule_by_this_test(fault, tmp_path, monkeypatch):
    module, name, faulty, make = PLANTED[fault]
    assert outcome(data := make(), tmp_path) == "faithful"
    monkeypatch.setattr(module, name, faulty)
    assert outcome(data, tmp_path) in ("noted", "refused")
    for checker in (picture, clip_rewriting):
        monkeypatch.setattr(checker, "compare_facts", lambda *_: [])
        monkeypatch.setattr(checker, "compare_looks", lambda *_: 0)
    with pytest.raises(AssertionError, match="changed in silence"):
        outcome(data, tmp_path)
