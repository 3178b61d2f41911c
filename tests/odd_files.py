"""Small pictures and clips of random kinds, from a seed: any format, depth, tags and timing that the libraries here can write."""

import io
import random
import struct
import tempfile
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np
import pillow_heif
from PIL import Image, ImageCms, PngImagePlugin

from anchormark_core.media.boxes import box_of

from helpers import marked_image

pillow_heif.register_heif_opener()
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><dc:creator>An artist</dc:creator></x:xmpmeta>'
APPENDED = box_of(b"mine", b"the maker's own data")
COLOURS = [(1, 1, 1), (9, 16, 9), (9, 18, 9), (12, 13, 6), (1, 13, 6), (2, 2, 2), (6, 6, 6)]  # primaries, transfer, matrix
PIXEL_FORMATS = {
    "libx264": "yuv420p yuvj420p yuv422p yuv444p yuv420p10le yuv444p10le gray",
    "libx264rgb": "rgb24",
    "libx265": "yuv420p yuv420p10le yuv422p10le yuv444p12le gbrp gbrp10le gray",
    "libvpx-vp9": "yuv420p yuva420p yuv444p gbrp",
    "libvpx": "yuv420p",
    "libsvtav1": "yuv420p yuv420p10le",
    "prores_ks": "yuv422p10le yuv444p10le yuva444p10le",
    "ffv1": "yuv420p yuva444p yuv422p10le yuv444p16le bgra bgr0 gbrp12le gbrap16le gray16le ya8 yuv410p",
    "mpeg4": "yuv420p",
    "mjpeg": "yuvj420p yuvj444p",
    "mpeg2video": "yuv420p yuv422p",
    "png": "rgb24 rgba rgb48be rgba64be gray",
    "qtrle": "rgb24 argb rgb555be",
    "rawvideo": "uyvy422 rgb24",
}
CONTAINERS = {
    **dict.fromkeys(("libx264", "libx264rgb", "libx265", "mpeg4"), ("mp4", "mov", "matroska")),
    **dict.fromkeys(("libvpx-vp9", "libsvtav1"), ("webm", "matroska", "mp4")),
    **dict.fromkeys(("prores_ks", "mjpeg", "mpeg2video"), ("mov", "matroska")),
    "ffv1": ("matroska",),
    **dict.fromkeys(("png", "qtrle", "rawvideo"), ("mov",)),
    "libvpx": ("webm",),
}
CLIP_KINDS = [(codec, each) for codec, names in PIXEL_FORMATS.items() for each in names.split()]
MODES = {
    "PNG": "RGB RGBA L LA P 1 I;16 RGB;16 RGBA;16",
    "JPEG": "RGB L CMYK",
    "WEBP": "RGB RGBA",
    "TIFF": "RGB RGBA L CMYK I;16 F RGB;16 RGBA;16 LAB",
    "AVIF": "RGB RGBA L RGB;16",
    "HEIF": "RGB RGBA L RGB;16",
    "BMP": "RGB RGBA P",
}
PICTURE_KINDS = [(codec, each) for codec, names in MODES.items() for each in names.split()]


def scene(width, height, shift=0):
    """RGBA with a pure black and a pure white patch, and alpha that falls off to one side."""
    samples = np.array(marked_image().resize((width + 40, height)).convert("RGBA"))[:, shift : shift + width]
    samples[: height // 4, : width // 4, :3], samples[-height // 4 :, -width // 4 :, :3] = 0, 255
    samples[..., 3] = np.linspace(600, 0, width).clip(0, 255)
    return np.ascontiguousarray(samples)


def saved(image, codec, **options):
    image.save(buffer := io.BytesIO(), codec, **options)
    return buffer.getvalue()


def with_colour_tags(data, primaries, transfer):
    start = data.find(b"colrnclx") + 8
    return data[:start] + struct.pack(">HH", primaries, transfer) + data[start + 4 :] if start > 8 else data


def deep_picture(rng, codec, samples):
    deep = samples.astype(np.uint16) * 256 + np.random.default_rng(0).integers(0, 256, samples.shape, np.uint16)
    if codec == "HEIF":
        primaries, transfer, matrix = rng.choice(COLOURS[:5])
        tags = {"color_primaries": primaries, "transfer_characteristics": transfer, "matrix_coefficients": matrix}
        heif = pillow_heif.from_bytes("RGB;16", samples.shape[1::-1], deep.tobytes())
        heif.save(buffer := io.BytesIO(), quality=60, bit_depth=rng.choice([10, 12]), full_range_flag=1, **tags)
        return buffer.getvalue()
    if codec == "AVIF":
        with av.open(buffer := io.BytesIO(), "w", "avif") as file:
            stream = file.add_stream(
                "libsvtav1", 1, width=samples.shape[1] // 2 * 2, height=samples.shape[0] // 2 * 2, pix_fmt="yuv420p10le"
            )
            file.mux(stream.encode(av.VideoFrame.from_ndarray(np.ascontiguousarray(samples))) + stream.encode())
        return buffer.getvalue()
    return cv2.imencode(f".{codec.lower()}", deep[..., [2, 1, 0, 3][: deep.shape[2]]])[1].tobytes()


def odd_picture(seed, size=(160, 128)):
    """The kinds take turns, and all else is drawn."""
    rng, (codec, mode) = random.Random(seed), PICTURE_KINDS[seed % len(PICTURE_KINDS)]
    samples = scene(size[0] + rng.choice([0, 1, 6]), size[1] + rng.choice([0, 1]))
    if mode in ("RGB;16", "RGBA;16"):
        return deep_picture(rng, codec, samples[..., : len(mode) - 3])
    image = Image.fromarray(samples)
    grey = np.asarray(image.convert("L"))
    special = {"I;16": grey.astype(np.uint16) * 257, "F": grey.astype(np.float32) / 255}
    image = (
        Image.fromarray(special[mode])
        if mode in special
        else (image if "A" in mode[1:] and mode != "LAB" else image.convert("RGB")).convert(mode)
    )
    (exif := Image.Exif())[0x013B], exif[0x0112] = "An artist", rng.choice([1, 1, 3, 6, 7])
    if rng.random() < 0.5:
        exif.get_ifd(0x8769)[0x9003] = "2024:05:06 07:08:09"
    (texts := PngImagePlugin.PngInfo()).add(b"cICP", bytes([9, 16, 0, 1]))
    texts.add_text("workflow", "{}")
    choices = {
        "PNG": {"pnginfo": [texts, None], "transparency": [None, 3 if mode in ("P", "L") else None]},
        "JPEG": {"quality": [60, 90], "subsampling": [0, 1, 2], "progressive": [False, True], "comment": ["mine", None]},
        "WEBP": {"lossless": [False, True], "quality": [70, 90]},
        "TIFF": {"compression": ["raw", "tiff_lzw", "tiff_adobe_deflate"]},
        "AVIF": {"quality": [55, 80], "subsampling": ["4:2:0", "4:4:4"], "range": ["full", "limited"], "speed": [9]},
        "HEIF": {"quality": [45, 70], "chroma": ["420", "444"]},
        "BMP": {},
    }[codec] | {"exif": [exif.tobytes(), None], "xmp": [XMP, None], "icc_profile": [PROFILE if "RGB" in mode else None, None]}
    options = {name: value for name, values in choices.items() if (value := rng.choice(values)) is not None}
    if codec == "TIFF" and "exif" in options:
        options["compression"] = "raw"  # or Pillow cannot write it
    data = with_colour_tags(saved(image, codec, **options), *rng.choice(COLOURS[:5])[:2])
    return data + rng.choice([b"", b"" if codec == "TIFF" else APPENDED])


def odd_animation(seed, size=(96, 80)):
    rng, codec = random.Random(seed), ("PNG", "WEBP")[seed % 2]
    mode, count = rng.choice(["RGB", "RGBA", "L"]), rng.choice([2, 5])
    first, *rest = (Image.fromarray(scene(*size, 3 * index)).convert(mode) for index in range(count))
    (exif := Image.Exif())[0x0110] = "prompt:{}"
    (texts := PngImagePlugin.PngInfo()).add(b"comf", b"prompt\0{}", after_idat=True)
    options = {"duration": [rng.choice([20, 42, 900]) for _ in range(count)], "loop": rng.choice([0, 3]), "exif": exif.tobytes()}
    options |= {"pnginfo": texts, "default_image": False} if codec == "PNG" else {"lossless": rng.random() < 0.5}
    return saved(first, codec, save_all=True, append_images=rest, **options)


def add_sound(file, codec, start):
    stream = file.add_stream(codec, 48000, layout="mono")
    stream.metadata["language"] = "fra"
    tone = av.AudioFrame.from_ndarray(np.sin(np.arange(24000, dtype=np.float32) / 20)[None], "flt", "mono")
    tone.sample_rate, tone.pts = 48000, round(48000 * start)
    return stream, tone


def odd_clip(seed, size=(128, 96), kind=None, container=None):
    """The kinds take turns, and all else is drawn."""
    rng, (codec, pixel_format) = random.Random(seed), kind or CLIP_KINDS[seed % len(CLIP_KINDS)]
    container = container or rng.choice(CONTAINERS[codec][: 2 if pixel_format == "yuva420p" else None])
    rate, is_movie = rng.choice([Fraction(24), Fraction(30000, 1001), Fraction(8)]), container in ("mp4", "mov")
    lengths = [rng.choice([1, 1, 3]) if seed % 3 == 0 else 1 for _ in range(rng.choice([1, 4, 9]))]
    lengths[-1] *= rng.choice([1, 1, 30])
    flags = {"movflags": rng.choice(["faststart", "use_metadata_tags", "0"])} if is_movie else {}
    with tempfile.TemporaryDirectory() as folder:
        with av.open(path := f"{folder}/clip", "w", container, container_options=flags) as file:
            file.metadata.update(rng.choice([{}, {"title": "A title 锚", "artist": "An artist", "copyright": "© me"}]))
            if rng.random() < 0.4:
                chapter = {"time_base": Fraction(1, 1000), "metadata": {"title": "One"}}
                file.set_chapters([{"id": 1, "start": 0, "end": 30, **chapter}, {"id": 2, "start": 30, "end": 40, **chapter}])
            options = {"crf": "20", "x265-params": "log-level=none"} | (
                {"profile": "4"} if "444p10" in pixel_format and "prores" in codec else {}
            )
            video = file.add_stream(codec, rate, options, width=size[0], height=size[1], pix_fmt=pixel_format)
            context, (primaries, transfer, matrix) = video.codec_context, rng.choice(COLOURS)
            is_yuv = pixel_format.startswith(("yuv", "uyvy"))
            context.color_primaries, context.color_trc, context.colorspace = (
                primaries,
                transfer,
                matrix if is_yuv else 2 if "gray" in pixel_format or "ya" in pixel_format else 0,
            )
            context.color_range = (
                2 if not is_yuv or "yuvj" in pixel_format or (codec in ("libx265", "ffv1") and rng.random() < 0.3) else 1
            )
            context.sample_aspect_ratio = rng.choice([Fraction(1), Fraction(1), Fraction(4, 3)])
            if rng.random() < 0.3:
                video.set_display_rotation(rng.choice([90, 180, -90]), hflip=rng.random() < 0.3)
            sounds = [
                add_sound(file, "libopus" if container == "webm" else "aac", rng.choice([0, 0.25]))
                for _ in range(rng.choice([0, 1, 2]))
            ]
            starts, packets = [sum(lengths[:index]) for index in range(len(lengths))], []
            for index, start in enumerate(starts):
                frame = av.VideoFrame.from_ndarray(scene(*size, 3 * index), "rgba")
                frame = frame.reformat(format=pixel_format, dst_color_range=context.color_range)
                frame.pts, frame.time_base = start, 1 / rate
                packets += video.encode(frame)
            for packet in packets + video.encode():
                packet.duration = lengths[starts.index(packet.pts)]
                file.mux(packet)
            for stream, tone in sounds:
                file.mux(stream.encode(tone) + stream.encode())
        return Path(path).read_bytes() + rng.choice([b"", b"", APPENDED])
