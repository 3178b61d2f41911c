"""Files as generators save them, with a workflow beside the artist's own metadata, and two outside readers of them."""

import gzip
import io
import json
import os
import shutil
import subprocess
from functools import cache

import numpy as np
import pytest
from PIL import Image, ImageCms, PngImagePlugin

from anchormark_core.media.pictures import to_pillow

from evidence import sealed, sealed_clip
from films import film

SECRET = "a secret harbour at dusk"
GRAPH = json.dumps({"6": {"class_type": "CLIPTextEncode", "inputs": {"text": SECRET}}})
WORKFLOW = json.dumps({"last_node_id": 9, "nodes": [{"widgets_values": [SECRET]}]})
PARAMETERS = f"{SECRET}\nNegative prompt: fog\nSteps: 20, Sampler: Euler, CFG scale: 7, Seed: 1"
ARTIST = "Studio Eins"
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = f"""<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<rdf:Description rdf:about="" xmlns:dc="http://purl.org/dc/elements/1.1/" xmlns:xmp="http://ns.adobe.com/xap/1.0/"
 xmlns:e="http://iptc.org/std/Iptc4xmpExt/2008-02-29/" xmp:Rating="4" e:AIPromptInformation="{SECRET}">
<dc:creator><rdf:Seq><rdf:li>{ARTIST}</rdf:li></rdf:Seq></dc:creator>
<dc:description><rdf:Alt><rdf:li xml:lang="x-default">{PARAMETERS}</rdf:li></rdf:Alt></dc:description>
</rdf:Description></rdf:RDF></x:xmpmeta>""".encode()
CODECS = {"png": "PNG", "jpg": "JPEG", "webp": "WEBP", "avif": "AVIF", "tiff": "TIFF"}


def need_program(name):
    if not shutil.which(name):
        assert not os.environ.get("CI") or os.name == "nt", f"CI must have {name}"
        pytest.skip(f"there is no {name} on PATH")


def ask_exiftool(path):
    """Every tag, by its group and name."""
    need_program("exiftool")
    command = ["exiftool", "-json", "-G1", "-a", "-unknown", "-all", "-validate", "-warning", str(path)]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)[0]


def ask_c2pa(path, root=None):
    """The reader's whole account, as JSON."""
    c2pa = pytest.importorskip("c2pa")
    settings = {"verify": {"remote_manifest_fetch": False, "ocsp_fetch": False}}
    with c2pa.Context.from_dict(settings | ({"trust": {"user_anchors": root}} if root else {})) as context:  # noqa: SIM117
        with c2pa.Reader(str(path), context=context) as reader:
            return json.loads(reader.json())


def has_secret(data):
    return any(SECRET.encode(coding) in data for coding in ("ascii", "utf-16-le", "utf-16-be"))


def make_exif():
    """As ComfyUI's WebP has it, and AUTOMATIC1111's JPEG."""
    exif = Image.Exif()
    exif.update({0x0110: f"prompt:{GRAPH}", 0x010F: f"workflow:{WORKFLOW}", 0x013B: ARTIST})
    exif.get_ifd(0x8769).update({0x9286: b"UNICODE\0" + PARAMETERS.encode("utf-16-be"), 0x9003: "2026:05:06 07:08:09"})
    return exif


@cache
def make_output(suffix, is_marked=True):
    if suffix in ("mp4", "webm"):
        frames, result = sealed_clip()
        tags = {"prompt": GRAPH, "workflow": WORKFLOW, "comment": json.dumps({"prompt": GRAPH}), "artist": ARTIST}
        codec, sound = ("libx264", "aac") if suffix == "mp4" else ("libvpx-vp9", "libopus")
        return film(result.pixels if is_marked else frames, suffix, codec, sound=sound, tags=tags)
    image = to_pillow(sealed().pixels if is_marked else sealed().pixels[:, 96:416, 96:416].flip(1).roll(1, 0))
    options = {"icc_profile": PROFILE, "exif": make_exif(), "xmp": XMP, "quality": 95}
    if suffix == "png":
        options["pnginfo"] = texts = PngImagePlugin.PngInfo()
        for name, text in {"prompt": GRAPH, "parameters": PARAMETERS, "Author": ARTIST, "Title": "Harbour"}.items():
            texts.add_text(name, text)
        texts.add_text("workflow", WORKFLOW, zip=True)
        texts.add_itxt("XML:com.adobe.xmp", XMP.decode())
    if suffix == "tiff":
        del options["quality"]
        options["exif"][700] = XMP
    image.save(buffer := io.BytesIO(), CODECS[suffix], **options)
    return buffer.getvalue()


def hide_in_lowest_bits(image, in_alpha):
    """As the stealth savers do."""
    text = gzip.compress(PARAMETERS.encode() * 3)
    data = (b"stealth_pngcomp" if in_alpha else b"stealth_rgbcomp") + (8 * len(text)).to_bytes(4, "big") + text
    samples = np.array(image.convert("RGBA" if in_alpha else "RGB")).swapaxes(0, 1).copy()
    channels = samples[..., 3:] if in_alpha else samples
    bits = np.unpackbits(np.frombuffer(data, np.uint8))
    channels.flat[: len(bits)] = channels.flat[: len(bits)] & 0xFE | bits
    return Image.fromarray(samples.swapaxes(0, 1)), bits


def read_lowest_bits(image, in_alpha, count):
    samples = np.array(image).swapaxes(0, 1)
    return (samples[..., 3:] if in_alpha else samples[..., :3]).flatten()[:count] & 1
