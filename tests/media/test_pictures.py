"""Every ordinary form of a marked picture reads like the clean one, and every bad file says why."""

import io
import struct
import sys
import zlib

import numpy as np
import pillow_heif
import pillow_jxl  # noqa: F401
import pytest
from PIL import Image, PngImagePlugin

from anchormark_core import find_readers
from anchormark_core.media.formats import jxl_size

from helpers import KEY_FILE, MARKED, MESSAGE, command, json_lines, marked_image

PNG = MARKED.read_bytes()
# What must be stored so that each EXIF orientation shows the picture upright.
STORED_AS = {
    2: "FLIP_LEFT_RIGHT",
    3: "ROTATE_180",
    4: "FLIP_TOP_BOTTOM",
    5: "TRANSPOSE",
    6: "ROTATE_90",
    7: "TRANSVERSE",
    8: "ROTATE_270",
}


def saved(image, codec, **options):
    buffer = io.BytesIO()
    image.save(buffer, codec, **options)
    return buffer.getvalue()


def chunk(kind, data):
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


def raw_png(width, height, depth, interlace, rows):
    head = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, depth, 2, 0, 0, interlace))
    return PNG[:8] + head + chunk(b"IDAT", zlib.compress(b"".join(b"\0" + row.tobytes() for row in rows))) + chunk(b"IEND", b"")


def interlaced(image):
    passes = ((0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2), (1, 0, 2, 1))
    return raw_png(512, 512, 8, 1, [row for y, x, down, across in passes for row in np.asarray(image)[y::down, x::across]])


def oriented(image, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    return saved(
        image.transpose(Image.Transpose[STORED_AS[orientation]]) if orientation > 1 else image, "JPEG", exif=exif, quality=90
    )


def with_text(image, text, **options):
    info = PngImagePlugin.PngInfo()
    info.add_text("workflow", text, **options)
    return saved(image, "PNG", pnginfo=info)


def with_alpha(image):
    image.putalpha(Image.linear_gradient("L").resize(image.size))
    return saved(image, "PNG")


def animated(image, codec):
    return saved(image, codec, save_all=True, append_images=[Image.new("RGB", image.size, "red")])


def heic(image):
    buffer = io.BytesIO()
    pillow_heif.from_pillow(image).save(buffer, quality=80)
    return buffer.getvalue()


PLAIN_CODECS = {"jp2": "JPEG2000", "tga": "TGA", "ppm": "PPM", "dds": "DDS", "sgi": "SGI", "pcx": "PCX"}
FORMS = {
    "palette.png": lambda image: saved(image.quantize(256), "PNG", transparency=0),
    "alpha.png": with_alpha,
    "grey.png": lambda image: saved(image.convert("L"), "PNG"),
    "grey-alpha.png": lambda image: saved(image.convert("LA"), "PNG"),
    "grey-16.png": lambda image: saved(Image.fromarray(np.asarray(image.convert("L")).astype(np.uint16) * 257), "PNG"),
    "colour-16.png": lambda image: raw_png(512, 512, 16, 0, (np.asarray(image).astype(np.uint16) * 257).astype(">u2")),
    "interlaced.png": interlaced,
    "bad-checksum.png": lambda image: with_text(image, "abcdef").replace(b"abcdef", b"abcxyz"),
    "huge-workflow.png": lambda image: with_text(image, "x" * 5_000_000, zip=True),
    "progressive.jpg": lambda image: saved(image, "JPEG", progressive=True),
    "cmyk.jpg": lambda image: saved(image.convert("CMYK"), "JPEG"),
    **{f"exif-{n}.jpg": lambda image, n=n: oriented(image, n) for n in range(1, 9)},
    "lossy.webp": lambda image: saved(image, "WEBP"),
    "a.avif": lambda image: saved(image, "AVIF"),
    "a.tiff": lambda image: saved(image, "TIFF", compression="tiff_lzw"),
    "float.tiff": lambda image: saved(Image.fromarray(np.asarray(image.convert("L")).astype(np.float32) / 255), "TIFF"),
    "a.bmp": lambda image: saved(image, "BMP"),
    "a.heic": heic,
    "a.jxl": lambda image: saved(image, "JXL", quality=90),
    "boxed.jxl": lambda image: saved(image, "JXL", lossless=True, use_container=True),
    **{f"a.{suffix}": lambda image, codec=codec: saved(image, codec) for suffix, codec in PLAIN_CODECS.items()},
    "packed.tga": lambda image: saved(image, "TGA", compression="tga_rle"),
    "jpeg-2000-download": lambda image: saved(image, "JPEG2000"),
    "large-profile.png": lambda image: saved(image, "PNG", icc_profile=bytes(3_000_000)),
    "late-workflow.png": lambda image: PNG[:-12] + chunk(b"zTXt", b"a\0\0" + zlib.compress(bytes(5_000_000))) + PNG[-12:],
    "trailing-bytes.jpg": lambda image: saved(image, "JPEG") + b"a motion photo's clip",
    **{f"animation.{codec.lower()}": lambda image, codec=codec: animated(image, codec) for codec in ("GIF", "PNG", "WEBP")},
    "really-a-jpeg.png": lambda image: saved(image, "JPEG"),
    "download.dat": lambda image: saved(image, "WEBP"),
    "SHOUTING.JPG": lambda image: saved(image, "JPEG"),
    "画像 صورة é 🙂.png": lambda image: PNG,
}
BAD = {
    "empty.png": (b"", "empty"),
    "truncated.png": (PNG[:50_000], "truncated"),
    "truncated.jpg": (saved(marked_image(), "JPEG")[:9000], "truncated: only"),
    "blurred.jpg": (saved(marked_image(), "JPEG", progressive=True)[:5000], "truncated: only a blurred"),
    "truncated.bmp": (saved(marked_image(), "BMP")[:300_000], "truncated"),
    "truncated.webp": (saved(marked_image(), "WEBP")[:3000], "truncated"),
    "enormous.jxl": (b"\xff\x0a" + (0b100 | 89_999 << 3 | 1 << 21).to_bytes(8, "little"), "90000x90000 is above"),
    "a.pdf": (saved(marked_image(), "PDF"), "PDF document. Save the pictures in it"),
    "pdf-download": (saved(marked_image(), "PDF"), "PDF document"),
    "a.eps": (saved(marked_image(), "EPS"), "Export it as PNG"),
    "a.svg": (b"<svg></svg>", "Export it as PNG"),
    "a.docx": (b"PK\3\4" + bytes(40), "a document"),
    "a.nef": (saved(marked_image(), "TIFF"), "raw file"),
    "a.avi": (b"RIFF\0\0\0\0AVI LIST", "Convert it to MP4"),
    "header-only.png": (PNG[:20], "damaged"),
    "text.png": (b"<html>Not found</html>", "not a picture"),
    "tiny.png": (saved(Image.new("RGB", (40, 40)), "PNG"), "too small"),
    "large.png": (raw_png(11000, 10000, 8, 0, []), "100 megapixels"),
    "enormous.png": (raw_png(90000, 90000, 8, 0, []), "100 megapixels"),
    "nan.tiff": (saved(Image.fromarray(np.full((99, 99), np.nan, np.float32)), "TIFF"), "NaN"),
}


def verify(*paths):
    result = command("verify", *paths, "--key", KEY_FILE, "--family", "demo", "--search", "none", "--json")
    return result.exit_code, json_lines(result.stdout)


@pytest.mark.parametrize("name", FORMS)
def test_an_ordinary_file_in_a_folder(tmp_path, name):
    (tmp_path / name).write_bytes(FORMS[name](marked_image()))
    status, (row,) = verify(tmp_path)
    assert (status, row["image"], row["message"], row["note"]) == (0, str(tmp_path / name), MESSAGE, None)


@pytest.mark.parametrize(
    ("form", "kept", "note"),
    [
        ("画像 صورة é 🙂.png", -3, "its end is missing."),
        ("large-profile.png", -30, "1% of the picture"),
        ("interlaced.png", 0.95, "% of the picture"),
        ("alpha.png", 0.8, "% of the picture"),
        ("SHOUTING.JPG", -2, "its end is missing."),
        ("exif-6.jpg", 0.8, "% of the picture"),
        ("progressive.jpg", 0.9, "perhaps some detail"),
        ("a.bmp", 0.8, "perhaps a part"),
        ("lossy.webp", -2, "perhaps a part"),
        ("animation.webp", -2, "The clip is incomplete"),
    ],
)
def test_a_file_that_lacks_its_end_is_read_with_a_note_and_is_not_sealed(tmp_path, monkeypatch, form, kept, note):
    monkeypatch.setattr("anchormark_core.cli.run_seal.find_readers", lambda **_: find_readers("demo"))
    data = FORMS[form](marked_image())
    (tmp_path / form).write_bytes(data[: kept if kept < 0 else int(kept * len(data))])
    status, (row,) = verify(tmp_path)
    assert (status, row["message"]) == (0, MESSAGE) and "incomplete" in row["note"] and note in row["note"]
    assert (
        "repair it first" in command("seal", tmp_path, "--key", KEY_FILE, "--message", MESSAGE, "--out", tmp_path / "out").stdout
    )


@pytest.mark.parametrize("size", [(512, 512), (640, 360), (1001, 67), (72, 2000)])
@pytest.mark.parametrize("boxed", [False, True])
def test_the_size_of_a_jpeg_xl_is_known_before_it_is_decoded(size, boxed):
    assert jxl_size(saved(Image.new("RGB", size), "JXL", use_container=boxed, effort=1)) == size


@pytest.mark.parametrize("name", BAD)
def test_a_bad_file_is_named_with_its_cause_and_the_batch_goes_on(tmp_path, name):
    (tmp_path / name).write_bytes(BAD[name][0])
    status, (bad, good) = verify(tmp_path, MARKED)
    assert (status, bad["detected"], bad["p_value"], good["message"]) == (2, False, None, MESSAGE)
    assert bad["error"].startswith(f"{tmp_path / name}: ") and BAD[name][1] in bad["error"].removeprefix(str(tmp_path / name))


def test_a_missing_file(tmp_path):
    status, (row,) = verify(tmp_path / "gone.png")
    assert status == 2 and "gone.png: No such file" in row["error"]


@pytest.mark.parametrize(
    ("name", "module", "package"), [("a.heic", "pillow_heif", "pillow-heif"), ("a.jxl", "pillow_jxl", "pillow-jxl-plugin")]
)
def test_a_missing_plug_in_is_named(tmp_path, monkeypatch, name, module, package):
    (tmp_path / name).write_bytes(FORMS[name](marked_image()))
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install {package}" in verify(tmp_path)[1][0]["error"]


def test_a_folder_yields_its_pictures_at_any_depth_and_nothing_else(tmp_path):
    (tmp_path / "sub").mkdir()
    for name, data in {"b.png": PNG, "sub/a.png": PNG, "notes.txt": b"The wide shot", "._b.png": b"\0\5"}.items():
        (tmp_path / name).write_bytes(data)
    status, rows = verify(tmp_path)
    assert (status, [row["image"] for row in rows]) == (0, [str(tmp_path / "b.png"), str(tmp_path / "sub" / "a.png")])
    assert "documents: 2 (._b.png, notes.txt)." in command("verify", tmp_path, "--key", KEY_FILE).stdout
