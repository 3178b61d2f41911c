"""Experiments on Seal. The pictures are sealed with an ordinary key, so no replay is involved."""

import hashlib
from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial
from typing import Any

import torch
from torch import Tensor

from ....attacks.pictures import ATTACKS
from ....imaging.filters import shrink_to_fit
from ....keys.key import Key
from ....marking.cell_size_ruler import LONGEST_SIDE
from ....media.pictures import load_picture, psnr
from ....readers.carriers import PAINT
from ....readers.store import find_readers
from ....sealing.rehearsal import FULL_SIZE
from ....sealing.sealed import Sealed
from ....sealing.sealer import Sealer
from ....sealing.strength import STRENGTHS
from ....verification.verifier import Verifier
from ...known_seed_replay import MESSAGE
from ..comfy_client import Client
from ..comfy_graphs import Graph
from ..sources.replay import ReplaySource
from ..trial import Condition, Edit, Measures, NotRun, Options, Trial, apply_edits
from .baselines import Painted
from .robustness import COPIES, REPOST

Copies = dict[str, tuple[Edit, ...]]

PREVIEW: tuple[Edit, ...] = (("web_preview", 640),)
VAE = "a VAE round trip"
MAX_VAE_PICTURES = 8  # since a round trip takes half a minute on a CPU
WEB: Copies = {"WebP preview": PREVIEW, "WebP 50": (("webp", 50),), "upscaler": (("upscale", 0),), "repost": REPOST}
COMPARED: Copies = {
    **WEB,
    "AVIF preview": (("thumbnail", 640), ("avif", 60)),
    "denoiser": (("denoise", 10),),
    VAE: (),
    **{name: ((name, ATTACKS[name].usual), ("jpeg", 80)) for name in COPIES},
}
EDITS: Copies = {"JPEG 50": (("jpeg", 50),), "WebP preview": PREVIEW, "repost": REPOST}


def derive_seal_key(source: ReplaySource, index: int) -> Key:
    return Key(hashlib.sha256(f"seal/{source.seed}/{index}".encode()).digest())


def read_message(source: ReplaySource, index: int, copy: Tensor) -> Measures:
    verdict = Verifier([derive_seal_key(source, index)], find_readers()).verify(copy)
    return {"detected": verdict.detected, "exact": verdict.message == MESSAGE, "wrong": verdict.message not in (None, MESSAGE)}


def post(pixels: Tensor, edits: tuple[Edit, ...], seed: int, index: int) -> Tensor:
    """Return an edited copy. A large picture is first shrunk, as a site would, and that size is then its preview's too."""
    if max(pixels.shape) > LONGEST_SIDE:
        pixels = shrink_to_fit(pixels, FULL_SIZE)
        if edits == PREVIEW:
            edits = (("webp", 75),)
    return apply_edits(pixels, edits, seed, index).pixels


@cache
def load_color_video_vdp() -> Any:
    try:
        import pycvvdp
    except ImportError:
        return None
    return pycvvdp.cvvdp(display_name="standard_4k", device=torch.device("cpu"), quiet=True)


def measure_visibility(original: Tensor, sealed: Sealed) -> Measures:
    """Return the PSNR, and with the 'visibility' extra ColorVideoVDP's rating, where 10 is no difference."""
    measures = {"psnr": sealed.psnr, "least_psnr": sealed.psnr}
    if metric := load_color_video_vdp():
        with torch.no_grad():
            jod = metric.predict(sealed.pixels.clone(), original, dim_order="CHW")[0]
        measures["jod"] = measures["least_jod"] = float(jod)
    return measures


def make_sealer(source: ReplaySource) -> Callable[[str, int], Sealed]:
    """Return a function that seals a picture at a strength, and keeps the last."""

    @lru_cache(1)
    def seal(strength: str, index: int) -> Sealed:
        # These pictures have no mark of this key, so one reader finds the same as all, and sooner.
        sealer = Sealer(derive_seal_key(source, index), MESSAGE, strength, find_readers(PAINT.family))
        return sealer.seal(load_picture(source.paintable[index]))

    return seal


def count_paintable(source: ReplaySource, options: Options) -> int:
    return min(options.count or len(source.paintable), len(source.paintable))


def quality(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Measure how much each strength changes, and the margin that it leaves in the everyday copies."""
    seal = make_sealer(source)

    def run(strength: str, index: int) -> Measures:
        sealed = seal(strength, index)
        visibility = measure_visibility(load_picture(source.paintable[index]), sealed)
        return {**visibility, "margin": sealed.margin, "thin": sealed.is_thin}

    count = count_paintable(source, options)
    return (Condition({"strength": strength}, partial(run, strength), count) for strength in STRENGTHS)


def on_the_web(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Seal at the normal strength, and read the usual copies with the family unknown."""
    seal = make_sealer(source)

    def run_unedited(index: int) -> Measures:
        sealed = seal("normal", index)
        visibility = measure_visibility(load_picture(source.paintable[index]), sealed)
        return {**visibility, **read_message(source, index, sealed.pixels)}

    def run(edits: tuple[Edit, ...], index: int) -> Measures:
        copy = post(seal("normal", index).pixels, edits, source.seed, index)
        return read_message(source, index, copy)

    count = count_paintable(source, options)
    yield Condition({"copy": "as it is"}, run_unedited, count)
    for name, edits in WEB.items():
        yield Condition({"copy": name}, partial(run, edits), count)


def pass_through_vae(pixels: Tensor, vae: tuple[str, str] | None) -> Tensor:
    if not vae:
        raise NotRun("it needs --vae")
    url, vae_name = vae
    client = Client(url)
    graph = Graph()
    vae_link = graph.add("AnchorMarkDemoModel")[2] if vae_name == "demo" else graph.add("VAELoader", vae_name=vae_name)[0]
    latent = graph.add("VAEEncode", pixels=client.load(graph, pixels), vae=vae_link)[0]
    decoded = graph.add("VAEDecode", samples=latent, vae=vae_link)[0]
    preview = graph.add("PreviewImage", images=decoded)
    outputs = client.run(graph)
    return client.fetch_pictures(outputs[preview.id])[0]


def both_marks(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Compare the painted mark with the one in the noise, on the same copies and with the family unknown."""
    seal = make_sealer(source)

    def make_copy(pixels: Tensor, name: str, index: int) -> Tensor:
        copy = post(pixels, COMPARED[name], source.seed, index)
        return pass_through_vae(copy, options.vae) if name == VAE else copy

    def run_painted(name: str, index: int) -> Measures:
        copy = make_copy(seal("normal", index).pixels, name, index)
        return read_message(source, index, copy)

    def run_in_noise(name: str, index: int) -> Measures:
        copy = make_copy(source.picture(index, None), name, index)
        result = source.check(index, Trial(), copy)
        return {
            "detected": result["detected"],
            "exact": result["message"] == MESSAGE,
            "wrong": result["message"] not in (None, MESSAGE),
        }

    for name in COMPARED:
        count = count_paintable(source, options)
        if name == VAE:
            count = min(count, MAX_VAE_PICTURES)
        yield Condition({"copy": name, "mark": "painted"}, partial(run_painted, name), count)
        yield Condition({"copy": name, "mark": "in the noise"}, partial(run_in_noise, name), min(count, source.available))


def survival(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Seal beside other painted marks. Ours survives if its message is read exactly. The baselines need only be detected."""
    seal = make_sealer(source)

    def run_seal(strength: str, edits: tuple[Edit, ...], index: int) -> Measures:
        sealed = seal(strength, index)
        copy = apply_edits(sealed.pixels, edits, source.seed, index).pixels
        return {"psnr": sealed.psnr, "survived": read_message(source, index, copy)["exact"]}

    @lru_cache(1)
    def mark(system: Painted, index: int) -> Tensor:
        return system.mark(index)

    def run_baseline(system: Painted, edits: tuple[Edit, ...], index: int) -> Measures:
        original = source.picture(index, None)
        marked = mark(system, index)
        copy = apply_edits(marked, edits, source.seed, index).pixels
        return {"psnr": psnr(marked, original), "survived": system.check(index, copy)["detected"]}

    for strength in STRENGTHS:
        for name, edits in EDITS.items():
            yield Condition({"system": "Seal", "strength": strength, "edit": name}, partial(run_seal, strength, edits))
    for system in (Painted(source, "RivaGAN"), Painted(source, "DwtDctSvd")):
        for name, edits in EDITS.items():
            yield Condition({"system": system.name, "strength": "its own", "edit": name}, partial(run_baseline, system, edits))
