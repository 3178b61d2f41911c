"""A file whose brightness is changed keeps everything else."""

import io
import struct
from pathlib import Path

import av
import cv2
import numpy as np
import pillow_heif
import pytest
import torch
from odd_files import with_colour_tags
from PIL import Image, ImageCms, PngImagePlugin, TiffImagePlugin

from anchormark_core import InputError, load_picture
from anchormark_core.media.boxes import box_of
from anchormark_core.media.file_chunks import png_chunk, png_chunks
from anchormark_core.media.pictures import psnr
from anchormark_core.rewriting.credentials import BOX_UUID
from anchormark_core.rewriting.picture import PictureRewriter
from anchormark_core.rewriting.picture_format import encode_image
from anchormark_core.rewriting.png import encode_deep_png

from helpers import marked_image, noise

pillow_heif.register_heif_opener()
IMAGE = marked_image().crop((100, 100, 260, 228))
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
GREY = np.asarray(IMAGE.convert("L"))


def exif(orientation=1):
    tags = Image.Exif()
    tags[0x0112], tags[0x013B] = orientation, "An artist"
    return tags


def with_alpha(mode="RGBA"):
    image = IMAGE.convert(mode)
    image.putalpha(Image.linear_gradient("L").resize(IMAGE.size))
    return image


def retouched(data, notes=()):
    """The new file, and the pixels that were asked for. Its notes must have these words."""
    picture = PictureRewriter(Path("a"), data)
    rows, columns = picture.pixels.shape[1:]
    steps = (2 * noise(rows // 8, columns // 8)).round().repeat_interleave(8, 0).repeat_interleave(8, 1)
    wanted = (picture.pixels + steps / 255).clamp(0, 1)
    new, _, own = picture.write_with_steps(picture.measure_steps_to(wanted))
    assert all(any(words in note for note in own) for words in notes), own
    return new, wanted


EXACT = {
    "png": encode_image(IMAGE, "PNG"),
    "alpha.png": encode_image(with_alpha(), "PNG"),
    "grey.png": encode_image(IMAGE.convert("L"), "PNG"),
    "grey-alpha.png": encode_image(with_alpha("LA"), "PNG"),
    "grey-16.png": encode_image(Image.fromarray(GREY.astype(np.uint16) * 250 + 77), "PNG"),
    "lossless.webp": encode_image(with_alpha(), "WEBP", lossless=True, exact=True),
    "tiff": encode_image(with_alpha(), "TIFF", compression="tiff_lzw"),
    "grey-16.tiff": encode_image(Image.fromarray(GREY.astype(np.uint16) * 250 + 77), "TIFF"),
    "float.tiff": encode_image(Image.fromarray(GREY.astype(np.float32) / 256), "TIFF"),
    "bmp": encode_image(IMAGE, "BMP"),
    **{f"exif-{n}.png": encode_image(IMAGE, "PNG", exif=exif(n)) for n in range(2, 9)},
    "exif-6.tiff": encode_image(IMAGE, "TIFF", exif=exif(6)),
}


@pytest.mark.parametrize("name", EXACT)
def test_a_lossless_file_gets_exactly_the_change(name):
    data, wanted = retouched(EXACT[name])
    old, new = Image.open(io.BytesIO(EXACT[name])), Image.open(io.BytesIO(data))
    old.load()  # only then does an older Pillow give a turned TIFF's size as it is shown
    assert (new.format, new.mode, new.size) == (old.format, old.mode, old.size)
    assert torch.allclose(load_picture("a", data), wanted, atol=1e-4)
    assert "A" not in old.mode or new.getchannel("A").tobytes() == old.getchannel("A").tobytes()


@pytest.mark.parametrize(
    ("image", "codec", "options"),
    [
        (IMAGE, "JPEG", {"quality": 60}),
        (IMAGE, "JPEG", {"quality": 98, "subsampling": 0, "progressive": True, "exif": exif(6)}),
        (IMAGE.convert("L"), "JPEG", {}),
        (IMAGE.convert("CMYK"), "JPEG", {"icc_profile": None}),
        (with_alpha(), "WEBP", {}),
        (IMAGE, "AVIF", {}),
        (IMAGE, "AVIF", {"exif": exif(6)}),
        (IMAGE, "HEIF", {}),
        (IMAGE, "TIFF", {}),
    ],
)
def test_other_files_keep_their_kind_their_profile_and_their_metadata(image, codec, options):
    options = {"exif": exif(), "icc_profile": PROFILE, **options}
    data, wanted = retouched(source := encode_image(image, codec, **{**options, "exif": options["exif"].tobytes()}))
    old, new = Image.open(io.BytesIO(source)), Image.open(io.BytesIO(data))
    assert (new.format, new.mode, new.size) == (old.format, old.mode, old.size)
    assert new.info.get("icc_profile") == options["icc_profile"] and new.getexif()[0x013B] == "An artist"
    assert psnr(load_picture("a", data), wanted) > 42 and new.info.get("progressive") == old.info.get("progressive")


def test_a_png_keeps_every_chunk_and_a_jpeg_its_comment():
    info = PngImagePlugin.PngInfo()
    info.add_text("workflow", '{"a": "锚"}')
    info.add(b"miNe", b"private")
    source = encode_image(IMAGE, "PNG", pnginfo=info, icc_profile=PROFILE, dpi=(300, 300))
    old, new = ([each for each in png_chunks(io.BytesIO(data)) if each[0] != b"IDAT"] for data in (source, retouched(source)[0]))
    assert old == new and len(old) == 6
    assert (
        Image.open(io.BytesIO(retouched(encode_image(IMAGE, "JPEG", comment="mine", dpi=(240, 240)))[0])).info.items()
        >= {"comment": b"mine", "dpi": (240, 240)}.items()
    )


@pytest.mark.parametrize("channels", [2, 3, 4])
def test_a_16_bit_png_keeps_its_low_bits(channels):
    samples = np.random.default_rng(0).integers(5000, 60000, (64, 72, channels), np.uint16)
    data, _ = retouched(encode_deep_png(samples))
    new = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)[
        ..., {2: [0, 3], 3: [2, 1, 0], 4: [2, 1, 0, 3]}[channels]
    ]
    change = new.astype(int) - samples
    assert change[..., 0].any() and not (change % 257).any() and (channels == 3 or not change[..., -1].any())


def test_a_palette_becomes_full_colour_with_its_transparency():
    picture = PictureRewriter(Path("a"), source := encode_image(IMAGE.quantize(64), "PNG", transparency=3))
    data, wanted = retouched(source, ["was a palette, and is now RGBA"])
    new = Image.open(io.BytesIO(data))
    assert torch.allclose(load_picture("a", data), wanted, atol=1e-4)
    assert picture.alpha.min() == 0 and np.array_equal(new.getchannel("A"), picture.alpha * 255)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (encode_image(IMAGE, "GIF"), "Save it as PNG"),
        (encode_image(IMAGE, "PNG", save_all=True, append_images=[IMAGE.rotate(9)]), "2 frames"),
    ],
)
def test_a_file_that_would_lose_something_is_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        retouched(data)


def test_a_16_bit_tiff_keeps_its_low_bits():
    samples = np.random.default_rng(0).integers(5000, 60000, (64, 72, 3), np.uint16)
    data, _ = retouched(cv2.imencode(".tiff", samples)[1].tobytes())
    change = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED).astype(int) - samples
    assert change.any() and not (change % 257).any()


def segment(marker, body):
    return bytes([0xFF, marker]) + (len(body) + 2).to_bytes(2, "big") + body


MANIFEST = box_of(b"jumb", box_of(b"jumd", b"c2pa" + bytes(13) + b"c2pa\0") + b"signed claims")
LINK = b'<x:xmpmeta><rdf:Description dcterms:provenance="https://example.test/signed claims" dc:creator="me"/></x:xmpmeta>'


def signed_tiff():
    (tags := TiffImagePlugin.ImageFileDirectory_v2()).tagtype[52545] = 7
    tags[52545] = MANIFEST
    return encode_image(IMAGE, "TIFF", tiffinfo=tags)


def signed_webp():
    body = (
        encode_image(IMAGE, "WEBP", exif=exif())[8:]
        + b"C2PA"
        + struct.pack("<I", len(MANIFEST) + 1)
        + MANIFEST
        + bytes(1 + (len(MANIFEST) + 1) % 2)
    )
    return b"RIFF" + struct.pack("<I", len(body)) + body


SIGNED = {
    "JPEG": lambda: (
        b"\xff\xd8"
        + segment(0xEB, b"JP\0\1\0\0\0\1" + MANIFEST)
        + segment(0xEB, b"JP\0\1\0\0\0\2more signed claims")
        + encode_image(IMAGE, "JPEG")[2:]
    ),
    "PNG": lambda: (data := encode_image(IMAGE, "PNG"))[:33] + png_chunk(b"caBX", MANIFEST) + data[33:],
    "WebP": signed_webp,
    "TIFF": signed_tiff,
    **{
        codec: lambda codec=codec: encode_image(IMAGE, codec) + box_of(b"uuid", BOX_UUID + MANIFEST) for codec in ("AVIF", "HEIF")
    },
    **{
        f"a link in {codec}": lambda codec=codec: encode_image(IMAGE, codec, xmp=LINK)
        for codec in ("JPEG", "WEBP", "AVIF", "HEIF")
    },
}


@pytest.mark.parametrize("kind", SIGNED)
def test_content_credentials_are_never_copied(kind):
    data, _ = retouched(source := SIGNED[kind](), ["have AnchorMark sign it"])
    assert b"signed claims" in source and b"signed claims" not in data and (b'dc:creator="me"' in data) == ("link" in kind)


def test_further_pictures_and_an_appended_video_are_kept_and_still_found():
    source = encode_image(IMAGE, "MPO", save_all=True, append_images=[IMAGE.rotate(90)], quality=60) + (
        video := box_of(b"ftyp", b"isom")
    )
    data, _ = retouched(source, ["gain or depth map", "video that is appended"])
    old, new = (Image.open(io.BytesIO(each)) for each in (source, data))
    assert new.mpinfo[0xB002][0]["Size"] == data.index(b"\xff\xd9\xff\xd8") + 2 != old.mpinfo[0xB002][0]["Size"]
    old.seek(1), new.seek(1)
    assert new.tobytes() == old.tobytes() and data.endswith(video)


def test_an_avif_keeps_its_colour_tags_in_the_container_and_in_the_coded_picture():
    data, _ = retouched(with_colour_tags(encode_image(IMAGE, "AVIF"), 12, 16))
    assert b"colrnclx\0\x0c\0\x10" in data
    with av.open(io.BytesIO(with_colour_tags(data, 2, 2))) as file:
        frame = next(file.decode(video=0))
    assert (frame.color_primaries, frame.color_trc) == (12, 16)


def test_values_beyond_black_are_left_whole():
    source = GREY.astype(np.float32) / 256 - 0.3
    new = np.asarray(Image.open(io.BytesIO(retouched(encode_image(Image.fromarray(source), "TIFF"))[0])))
    assert (source < 0).any() and np.array_equal(new[source < 0], source[source < 0])
