"""Experiments on Seal. The pictures are sealed with an ordinary key, so no replay is involved."""

import hashlib
from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial
from typing import Any

import torch
from torch import Tensor

from ....attacks.pictures import ATTACKS
from ....imaging.filters import within
from ....keys.key import Key
from ....marking.cell_size_ruler import LONGEST_SIDE
from ....media.pictures import load_picture, psnr
from ....readers.carriers import PAINT
from ....readers.store import find_readers
from ....sealing.rehearsal import FULL_SIZE
from ....sealing.result import Sealed
from ....sealing.sealer import Sealer
from ....sealing.strength import STRENGTHS
from ....verification.verifier import Verifier
from ...known_seed_replay import MESSAGE
from ..comfy_client import Client
from ..comfy_graphs import Graph
from ..sources.replay import ReplaySource
from ..trial import Condition, Edit, Measures, NotRun, Options, Trial, edited
from .baselines import Painted
from .robustness import COPIES, REPOST

Copies = dict[str, tuple[Edit, ...]]

PREVIEW: tuple[Edit, ...] = (("web_preview", 640),)
# at most, since it takes half a minute on a CPU
VAE = "a VAE round trip"
VAE_PICTURES = 8
WEB: Copies = {"WebP preview": PREVIEW, "WebP 50": (("webp", 50),), "upscaler": (("upscale", 0),), "repost": REPOST}
COMPARED: Copies = {
    **WEB,
    "AVIF preview": (("thumbnail", 640), ("avif", 60)),
    "denoiser": (("denoise", 10),),
    VAE: (),
    **{name: ((name, ATTACKS[name].usual), ("jpeg", 80)) for name in COPIES},
}
EDITS: Copies = {"JPEG 50": (("jpeg", 50),), "WebP preview": PREVIEW, "repost": REPOST}


def key_for(source: ReplaySource, index: int) -> Key:
    return Key(hashlib.sha256(f"seal/{source.seed}/{index}".encode()).digest())


def message_in(source: ReplaySource, index: int, copy: Tensor) -> Measures:
    verdict = Verifier([key_for(source, index)], find_readers()).verify(copy)
    return {"detected": verdict.detected, "exact": verdict.message == MESSAGE, "wrong": verdict.message not in (None, MESSAGE)}


def posted(pixels: Tensor, edits: tuple[Edit, ...], seed: int, index: int) -> Tensor:
    """An edited copy. A large picture is first shrunk, as a site would, and that size is then its preview's too."""
    if max(pixels.shape) > LONGEST_SIDE:
        pixels = within(pixels, FULL_SIZE)
        edits = (("webp", 75),) if edits == PREVIEW else edits
    return edited(pixels, edits, seed, index).pixels


@cache
def color_video_vdp() -> Any:
    try:
        import pycvvdp
    except ImportError:
        return None
    return pycvvdp.cvvdp(display_name="standard_4k", device=torch.device("cpu"), quiet=True)


def visibility(original: Tensor, sealed: Sealed) -> Measures:
    """The PSNR, and with the 'visibility' extra ColorVideoVDP's rating, where 10 is no difference."""
    measures = {"psnr": sealed.psnr, "least_psnr": sealed.psnr}
    if metric := color_video_vdp():
        with torch.no_grad():
            measures["jod"] = measures["least_jod"] = float(metric.predict(sealed.pixels.clone(), original, dim_order="CHW")[0])
    return measures


def sealing(source: ReplaySource) -> Callable[[str, int], Sealed]:
    """Seals a picture at a strength, and keeps the last."""

    @lru_cache(1)
    def sealed(strength: str, index: int) -> Sealed:
        # These pictures have no mark of this key, so one reader finds the same as all, and sooner.
        sealer = Sealer(key_for(source, index), MESSAGE, strength, find_readers(PAINT.family))
        return sealer.seal(load_picture(source.paintable[index]))

    return sealed


def paintable(source: ReplaySource, options: Options) -> int:
    return min(options.count or len(source.paintable), len(source.paintable))


def quality(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """How much each strength changes, and the margin that it leaves in the everyday copies."""
    sealed = sealing(source)

    def run(strength: str, index: int) -> Measures:
        result = sealed(strength, index)
        return {**visibility(load_picture(source.paintable[index]), result), "margin": result.margin, "thin": result.is_thin}

    return (Condition({"strength": each}, partial(run, each), paintable(source, options)) for each in STRENGTHS)


def on_the_web(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Seal at the normal strength, and read the usual copies with the family unknown."""
    sealed = sealing(source)

    def unedited(index: int) -> Measures:
        result = sealed("normal", index)
        return {**visibility(load_picture(source.paintable[index]), result), **message_in(source, index, result.pixels)}

    def run(edits: tuple[Edit, ...], index: int) -> Measures:
        return message_in(source, index, posted(sealed("normal", index).pixels, edits, source.seed, index))

    yield Condition({"copy": "as it is"}, unedited, paintable(source, options))
    yield from (Condition({"copy": name}, partial(run, edits), paintable(source, options)) for name, edits in WEB.items())


def through_vae(pixels: Tensor, vae: tuple[str, str] | None) -> Tensor:
    if not vae:
        raise NotRun("it needs --vae")
    client = Client(vae[0])
    graph = Graph()
    loaded = graph.add("AnchorMarkDemoModel")[2] if vae[1] == "demo" else graph.add("VAELoader", vae_name=vae[1])[0]
    latent = graph.add("VAEEncode", pixels=client.load(graph, pixels), vae=loaded)[0]
    preview = graph.add("PreviewImage", images=graph.add("VAEDecode", samples=latent, vae=loaded)[0])
    return client.pictures(client.run(graph)[preview.id])[0]


def both_marks(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """The painted mark beside the one in the noise, on the same copies and with the family unknown."""
    sealed = sealing(source)

    def copy_of(pixels: Tensor, name: str, index: int) -> Tensor:
        copy = posted(pixels, COMPARED[name], source.seed, index)
        return through_vae(copy, options.vae) if name == VAE else copy

    def painted(name: str, index: int) -> Measures:
        return message_in(source, index, copy_of(sealed("normal", index).pixels, name, index))

    def in_noise(name: str, index: int) -> Measures:
        result = source.check(index, Trial(), copy_of(source.picture(index, None), name, index))
        return {
            "detected": result["detected"],
            "exact": result["message"] == MESSAGE,
            "wrong": result["message"] not in (None, MESSAGE),
        }

    for name in COMPARED:
        most = min(paintable(source, options), VAE_PICTURES) if name == VAE else paintable(source, options)
        yield Condition({"copy": name, "mark": "painted"}, partial(painted, name), most)
        yield Condition({"copy": name, "mark": "in the noise"}, partial(in_noise, name), min(most, source.available))


def survival(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Seal beside other painted marks. Ours survives if its message is read exactly. The baselines need only be detected."""

    sealed = sealing(source)

    def ours(strength: str, edits: tuple[Edit, ...], index: int) -> Measures:
        copy = edited(sealed(strength, index).pixels, edits, source.seed, index).pixels
        return {"psnr": sealed(strength, index).psnr, "survived": message_in(source, index, copy)["exact"]}

    @lru_cache(1)
    def marked(system: Painted, index: int) -> Tensor:
        return system.mark(index)

    def theirs(system: Painted, edits: tuple[Edit, ...], index: int) -> Measures:
        original = source.picture(index, None)
        copy = edited(marked(system, index), edits, source.seed, index).pixels
        return {"psnr": psnr(marked(system, index), original), "survived": system.check(index, copy)["detected"]}

    for strength in STRENGTHS:
        for name, edits in EDITS.items():
            yield Condition({"system": "Seal", "strength": strength, "edit": name}, partial(ours, strength, edits))
    for system in (Painted(source, "RivaGAN"), Painted(source, "DwtDctSvd")):
        for name, edits in EDITS.items():
            yield Condition({"system": system.name, "strength": "its own", "edit": name}, partial(theirs, system, edits))
