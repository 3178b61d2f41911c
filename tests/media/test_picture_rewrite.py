"""A file whose brightness is changed keeps everything else."""

import io
from pathlib import Path

import numpy as np
import pillow_heif
import pytest
import torch
from PIL import Image, ImageCms, PngImagePlugin

from anchormark_core import InputError, load_picture
from anchormark_core.media.file_chunks import png_chunks
from anchormark_core.media.picture_encoders import deep_png, saved
from anchormark_core.media.picture_rewrite import PictureRewriter
from anchormark_core.media.pictures import psnr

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


def retouched(data):
    """The new file, and the pixels that were asked for."""
    picture = PictureRewriter(Path("a"), data)
    picture.refuse_losses()
    rows, columns = picture.pixels.shape[1:]
    steps = (2 * noise(rows // 8, columns // 8)).round().repeat_interleave(8, 0).repeat_interleave(8, 1)
    wanted = (picture.pixels + steps / 255).clamp(0, 1)
    return picture.encode(wanted), wanted


EXACT = {
    "png": saved(IMAGE, "PNG"),
    "alpha.png": saved(with_alpha(), "PNG"),
    "grey.png": saved(IMAGE.convert("L"), "PNG"),
    "grey-alpha.png": saved(with_alpha("LA"), "PNG"),
    "grey-16.png": saved(Image.fromarray(GREY.astype(np.uint16) * 250 + 77), "PNG"),
    "lossless.webp": saved(with_alpha(), "WEBP", lossless=True, exact=True),
    "tiff": saved(with_alpha(), "TIFF", compression="tiff_lzw"),
    "grey-16.tiff": saved(Image.fromarray(GREY.astype(np.uint16) * 250 + 77), "TIFF"),
    "float.tiff": saved(Image.fromarray(GREY.astype(np.float32) / 256), "TIFF"),
    "bmp": saved(IMAGE, "BMP"),
    **{f"exif-{n}.png": saved(IMAGE, "PNG", exif=exif(n)) for n in range(2, 9)},
    "exif-6.tiff": saved(IMAGE, "TIFF", exif=exif(6)),
}


@pytest.mark.parametrize("name", EXACT)
def test_a_lossless_file_gets_exactly_the_change(name):
    data, wanted = retouched(EXACT[name])
    old, new = Image.open(io.BytesIO(EXACT[name])), Image.open(io.BytesIO(data))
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
    data, wanted = retouched(source := saved(image, codec, **{**options, "exif": options["exif"].tobytes()}))
    old, new = Image.open(io.BytesIO(source)), Image.open(io.BytesIO(data))
    assert (new.format, new.mode, new.size) == (old.format, old.mode, old.size)
    assert new.info.get("icc_profile") == options["icc_profile"] and new.getexif()[0x013B] == "An artist"
    assert psnr(load_picture("a", data), wanted) > 44 and new.info.get("progressive") == old.info.get("progressive")


def test_a_png_keeps_every_chunk_and_a_jpeg_its_comment():
    info = PngImagePlugin.PngInfo()
    info.add_text("workflow", '{"a": "锚"}')
    info.add(b"miNe", b"private")
    source = saved(IMAGE, "PNG", pnginfo=info, icc_profile=PROFILE, dpi=(300, 300))
    old, new = ([each for each in png_chunks(io.BytesIO(data)) if each[0] != b"IDAT"] for data in (source, retouched(source)[0]))
    assert old == new and len(old) == 6
    assert (
        Image.open(io.BytesIO(retouched(saved(IMAGE, "JPEG", comment="mine", dpi=(240, 240)))[0])).info.items()
        >= {"comment": b"mine", "dpi": (240, 240)}.items()
    )


@pytest.mark.parametrize("channels", [2, 3, 4])
def test_a_16_bit_png_keeps_its_low_bits(channels):
    import cv2

    samples = np.random.default_rng(0).integers(5000, 60000, (64, 72, channels), np.uint16)
    data, _ = retouched(deep_png(samples))
    new = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)[
        ..., {2: [0, 3], 3: [2, 1, 0], 4: [2, 1, 0, 3]}[channels]
    ]
    change = new.astype(int) - samples
    assert change[..., 0].any() and not (change % 257).any() and (channels == 3 or not change[..., -1].any())


def test_a_palette_becomes_full_colour_with_its_transparency():
    picture = PictureRewriter(Path("a"), source := saved(IMAGE.quantize(64), "PNG", transparency=3))
    data, wanted = retouched(source)
    new = Image.open(io.BytesIO(data))
    assert "full colour" in picture.notes[0] and torch.allclose(load_picture("a", data), wanted, atol=1e-4)
    assert picture.alpha.min() == 0 and np.array_equal(new.getchannel("A"), picture.alpha * 255)


@pytest.mark.parametrize(
    ("data", "cause"),
    [(saved(IMAGE, "GIF"), "Save it as PNG"), (saved(IMAGE, "PNG", save_all=True, append_images=[IMAGE.rotate(9)]), "2 frames")],
)
def test_a_file_that_would_lose_something_is_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        retouched(data)
