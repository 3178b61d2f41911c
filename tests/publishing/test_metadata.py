"""Labels in and workflows out, in files that need no paint."""

import io
import json
import random

import numpy as np
import pytest
from odd_files import PICTURE_KINDS, odd_animation, odd_clip, odd_picture
from PIL import Image, PngImagePlugin

from anchormark_core import InputError, Publishing
from anchormark_core.common.labels import Labels
from anchormark_core.media.clips import ClipFile
from anchormark_core.media.file_chunks import png_chunk
from anchormark_core.media.sources import open_source
from anchormark_core.publishing.publisher import Publisher
from anchormark_core.publishing.reading import read_file_labels
from anchormark_core.publishing.workflows import is_workflow
from anchormark_core.publishing.xmp import RDF

from films import sound_of
from helpers import SHARED, marked_image, needs_shared
from outputs import ARTIST, CODECS, GRAPH, PARAMETERS, SECRET, ask_exiftool, has_secret, make_output

TEXT = 'A & B </rdf:li>]]> "©" 锚 &amp;'
EVERYTHING = Publishing("generated", TEXT, "<b>All rights</b>\nreserved", '工作室 "1"', without_workflow=True)
GENERATED = "http://cv.iptc.org/newscodes/digitalsourcetype/trainedAlgorithmicMedia"
# Tags that describe the file's layout, or that are meant to change.
CHANGING = ("SourceFile", "System:", "ExifTool:", "XMP-x:", "XMP-dc:Creator", "RIFF:WebP_Flags", "Offset", "MediaData", "Unknown")


def finish(path, data, choices=EVERYTHING):
    path.write_bytes(data)
    return Publisher(choices).finish_saved_file(path, None)


def count_warnings(tags):
    return int(tags["ExifTool:Validate"].replace("OK", "0").split()[0])


def list_frames(path):
    content = open_source(path).content
    return (
        [frame.pixels().numpy().tobytes() for frame in content.frames()]
        if hasattr(content, "frames")
        else [content.pixels.numpy().tobytes()]
    )


@pytest.mark.parametrize("suffix", [*CODECS, "mp4"])
def test_exiftool_finds_the_labels_and_all_else_but_the_workflow(tmp_path, suffix):
    (before := tmp_path / f"before.{suffix}").write_bytes(make_output(suffix))
    published = finish(after := tmp_path / f"after.{suffix}", make_output(suffix))
    old, new = ask_exiftool(before), ask_exiftool(after)
    assert SECRET in json.dumps(old) and SECRET not in json.dumps(new) and not has_secret(after.read_bytes())
    assert new["XMP-iptcExt:DigitalSourceType"] == GENERATED and new["XMP-dc:Rights"] == EVERYTHING.rights
    assert new["XMP-dc:Creator"] == (TEXT if suffix == "mp4" else [ARTIST, TEXT])
    assert json.loads(new["XMP-TC260:Aigc"]).items() >= {"Label": "1", "ContentProducer": '工作室 "1"'}.items()
    kept = {tag: value for tag, value in old.items() if SECRET not in str(value) and not any(word in tag for word in CHANGING)}
    assert ARTIST in kept.values() and {tag: new.get(tag) for tag in kept} == kept
    assert count_warnings(new) <= count_warnings(old)
    assert published.done == EVERYTHING and not published.notes and list_frames(after) == list_frames(before)
    assert suffix != "mp4" or sound_of(after) == sound_of(before)


@pytest.mark.parametrize("suffix", [*CODECS, "mp4"])
def test_each_choice_does_only_its_own_part_and_nothing_the_second_time(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    finish(path, make_output(suffix), Publishing(label="edited"))
    assert has_secret(path.read_bytes())
    assert read_file_labels(ClipFile(path)).source_type == "compositeWithTrainedAlgorithmicMedia"
    finish(path, make_output(suffix), Publishing(without_workflow=True))
    assert read_file_labels(ClipFile(path)) == (None if suffix == "mp4" else Labels(creator=ARTIST))
    finish(path, make_output(suffix))
    assert not finish(path, once := path.read_bytes()).removed and path.read_bytes() == once


def test_a_format_that_cannot_carry_labels_gets_a_note_and_still_loses_its_workflow(tmp_path):
    (before := tmp_path / "before.webm").write_bytes(make_output("webm"))
    published = finish(after := tmp_path / "after.webm", make_output("webm"))
    assert "NOT labelled" in published.notes[0] and published.describe().startswith("It is cleared of its workflow.")
    assert not has_secret(after.read_bytes()) and ARTIST in ask_exiftool(after).values()
    assert (list_frames(after), sound_of(after)) == (list_frames(before), sound_of(before))
    marked_image().save(buffer := io.BytesIO(), "BMP")
    assert "NOT labelled" in finish(tmp_path / "a.bmp", buffer.getvalue()).notes[0]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("parameters", "a cat"),
        ("Comment", '{"prompt": "a cat", "steps": 28, "uc": "fog"}'),
        ("invokeai_metadata", "{}"),
        ("sd-metadata", "{}"),
        ("UserComment", PARAMETERS),
        ("Make", f"workflow:{GRAPH}"),
        ("Author", GRAPH),
        ("Description", "a cat --ar 3:2 Job ID: 0a1b2c3d-0000-4000-8000-0123456789ab"),
        ("negative_prompt", "fog"),
    ],
)
def test_generators_texts_are_known(name, text):
    assert is_workflow(name, text)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("Author", "Prompt: Studio"),
        ("Description", "Steps to the harbour, and a seed on the wind"),
        ("Copyright", "© 2026"),
        ("Software", "ComfyUI"),
        ("Model", "EOS R5"),
        ("Comment", '{"client": "A gallery"}'),
    ],
)
def test_an_artists_own_texts_are_kept(name, text):
    assert not is_workflow(name, text)


def test_a_workflow_that_cannot_be_removed_is_refused_and_the_file_stays(tmp_path):
    (texts := PngImagePlugin.PngInfo()).add(b"sPLT", GRAPH.encode())
    marked_image().save(buffer := io.BytesIO(), "PNG", pnginfo=texts)
    with pytest.raises(InputError, match="in a place that cannot be cleared"):
        finish(tmp_path / "a.png", buffer.getvalue())
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [buffer.getvalue()]


def test_a_bare_workflow_in_the_place_of_xmp_makes_room_only_if_that_is_asked(tmp_path):
    marked_image().save(buffer := io.BytesIO(), "WEBP", xmp=json.dumps({"studio": {"prompt": SECRET}}).encode())
    with pytest.raises(InputError, match="Have the workflow removed too"):
        finish(tmp_path / "a.webp", buffer.getvalue(), Publishing("generated"))
    assert finish(tmp_path / "a.webp", buffer.getvalue()).done.has_labels and not has_secret((tmp_path / "a.webp").read_bytes())


@pytest.mark.parametrize("choices", [{"label": "ai"}, {"creator": "a\0"}, {"rights": "\udcff"}, {"creator": 1}, {"sign": "no"}])
def test_a_bad_choice_is_named(choices):
    with pytest.raises(InputError, match=next(iter(choices))):
        Publishing(**choices)


@pytest.mark.parametrize(
    "make",
    [(odd_picture, range(len(PICTURE_KINDS))), (odd_animation, range(4)), (odd_clip, range(0, 45, 4))],
    ids=["still", "animated", "clip"],
)
def test_any_kind_of_file_is_labelled_or_noted_with_every_frame_as_it_was(tmp_path, make):
    labelled = 0
    for seed in make[1]:
        data = make[0](seed).replace(b"<dc:creator>An artist</dc:creator>", b"<r:RDF xmlns:r='r'/>".ljust(34))
        (before := tmp_path / f"{seed}-before").write_bytes(data)
        try:
            published = finish(after := tmp_path / f"{seed}-after", data)
        except InputError as error:
            assert "XMP is damaged" in str(error) and after.read_bytes() == data, seed
            continue
        labels = read_file_labels(ClipFile(after))
        assert (labels.creator == TEXT) if published.done.has_labels else "NOT labelled" in published.notes[0], seed
        assert list_frames(after) == list_frames(before), seed
        labelled += published.done.has_labels
    assert labelled >= len(make[1]) / 3


@pytest.mark.parametrize("suffix", [*CODECS, "mp4", "webm"])
def test_damaged_metadata_never_break_the_reading_of_labels(tmp_path, suffix):
    finish(path := tmp_path / f"a.{suffix}", make_output(suffix))
    whole, rng, outcomes = np.frombuffer(path.read_bytes(), np.uint8), random.Random(0), set()
    for _ in range(150):
        data = whole.copy()
        for _ in range(12):
            data[rng.randrange(-2500, 2500)] = rng.choice([0, 1, 255, rng.randrange(256)])
        labels = read_file_labels(ClipFile(path, data[: rng.choice([None, None, rng.randrange(3000)])].tobytes()))
        outcomes.add(type(labels))
    assert outcomes <= {Labels, type(None)}


@needs_shared
def test_real_outputs_lose_their_workflows(tmp_path):
    paths = [path for path in sorted((SHARED / "pictures").rglob("*.png")) if b"class_type" in path.read_bytes()][::8]
    for path in paths:
        finish(tmp_path / "a.png", path.read_bytes())
        assert not ask_exiftool(tmp_path / "a.png").keys() & {"PNG:Prompt", "PNG:Workflow", "PNG:Parameters"}
    assert paths


SETTINGS = json.dumps({"prompt": SECRET, "seed": 1})
CREATOR = f"<dc:creator><rdf:Seq><rdf:li>{ARTIST}</rdf:li></rdf:Seq></dc:creator>"


def wrap_xmp(body):
    spaces = 'xmlns:dc="http://purl.org/dc/elements/1.1/" xmlns:g="http://generator.example/"'
    return f'<rdf:RDF xmlns:rdf="{RDF}"><rdf:Description {spaces}>{CREATOR}{body}</rdf:Description></rdf:RDF>'.encode()


def save_plain(kind, *texts, **options):
    chunks = PngImagePlugin.PngInfo()
    for text in texts:
        chunks.add_text(*text)
    Image.new("RGB", (32, 32)).save(buffer := io.BytesIO(), kind, pnginfo=chunks, **options)
    return buffer.getvalue()


def add_segments(marker, *bodies):
    data = save_plain("JPEG", xmp=wrap_xmp(""))
    return data[:2] + b"".join(bytes([255, marker]) + (len(body) + 2).to_bytes(2, "big") + body for body in bodies) + data[2:]


def hide_prompts():
    (exif := Image.Exif()).update({270: SECRET, 305: "NovelAI", 315: ARTIST})
    png = save_plain("PNG", ("Author", ARTIST))
    profile = wrap_xmp(f"<g:prompt>{SECRET}</g:prompt>")
    return {
        "appended.jpg": save_plain("JPEG", xmp=wrap_xmp("")) + PARAMETERS.encode(),
        "appended.webp": save_plain("WEBP", xmp=wrap_xmp("")) + SETTINGS.encode(),
        "nested.jpg": save_plain("JPEG", xmp=wrap_xmp(f"<g:Run><g:prompt>{SECRET}</g:prompt></g:Run>")),
        "extended.jpg": add_segments(0xE1, b"http://ns.adobe.com/xmp/extension/\0" + bytes(40) + profile),
        "split.jpg": add_segments(0xFE, b'{"3": {"class_type": "K", "text": "', SECRET.encode() + b'"}}'),
        "novelai.webp": save_plain("WEBP", exif=exif),
        "private.png": png[:-12] + png_chunk(b"prMt", SETTINGS.encode()) + png[-12:],
        "profile.png": save_plain("PNG", ("Raw profile type xmp", f"\nxmp\n{len(profile):8}\n{profile.hex()}\n")),
        "names.png": save_plain(
            "PNG", ("Author", ARTIST), ("positive", SECRET), ("prompt_2", SECRET), ("a", f"{SECRET} <lora:a>")
        ),
    }


@pytest.mark.parametrize("name", hide_prompts())
def test_a_prompt_in_an_unusual_place_goes_and_the_artist_stays(tmp_path, name):
    finish(path := tmp_path / name, hide_prompts()[name], Publishing(without_workflow=True))
    tags = json.dumps(ask_exiftool(path), ensure_ascii=False)
    assert ARTIST in tags and SECRET not in tags and not has_secret(path.read_bytes())


def test_a_caption_that_speaks_of_novelai_stays_and_damaged_xmp_never_takes_the_artist_with_it(tmp_path):
    data = save_plain("PNG", ("Description", "NovelAI had no part in this"), ("Comment", "shop.example"))
    finish(path := tmp_path / "a.png", data, Publishing(without_workflow=True))
    assert path.read_bytes() == data
    with pytest.raises(InputError, match="XMP is damaged"):
        finish(tmp_path / "a.jpg", save_plain("JPEG", xmp=wrap_xmp("<g:a><lora:a></g:a>")), Publishing(without_workflow=True))
