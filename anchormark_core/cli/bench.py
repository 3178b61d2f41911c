"""`anchormark bench`."""

import hashlib
from pathlib import Path
from typing import Any

import click

from ..batch.file_discovery import find_files
from ..common.choices import AUTO
from ..common.errors import InputError
from ..common.settings import parse_setting
from ..common.text import read_text
from ..common.version import code_digest
from ..learning.known_seed_cases import read_cases
from ..readers.file_format import checksum
from ..readers.store import find_readers, for_pictures
from ..research.bench.comfy_client import Client
from ..research.bench.comfy_graphs import Sampling
from ..research.bench.experiments import EXPERIMENTS
from ..research.bench.experiments.video import ClipSource
from ..research.bench.sources.comfyui import DEMO_PROMPTS, ComfySource
from ..research.bench.sources.pixel_model import PixelModelSource
from ..research.bench.sources.replay import ReplaySource
from ..research.bench.trial import FEATURE_MODEL, Options
from ..research.pixel_model import DTYPES, SMALL_MODEL
from ..schemes import SCHEMES, as_scheme
from ..verification.verifier import SMALLEST_SIDE
from . import options
from .options import FOLDER, PATH

PAPER_STEPS = 50
USUAL_STEPS = 20
SIDE = click.IntRange(SMALLEST_SIDE)
FILE = options.HomePath(path_type=Path, exists=True, dir_okay=False)

paint = click.option("--paint", type=FOLDER, help="Further pictures to paint, with no seed, beside those that are replayed.")
part = click.option(
    "--part",
    type=click.Choice(["tuning", "held-out"]),
    help="With a case list: every third picture of the list and of --paint is held out, and the rest are for tuning.",
)
out = click.option(
    "--out", type=PATH, default="bench-results", show_default=True, help="The folder for results. A run resumes from it."
)
seed = click.option("--seed", type=click.IntRange(0, 10**9), default=0, show_default=True, help="For the noise and the attacks.")


def replay_source(
    path: Path, seed: int, paint: Path | None, part: str | None, family: str = AUTO, folders: tuple[Path, ...] = ()
) -> ReplaySource:
    """Return the pictures of an output folder or a case list, as `--paint` and `--part` choose them."""
    if part and path.is_dir():
        raise InputError("--part needs a case list, whose order is fixed.")
    if path.is_dir():
        readers = for_pictures(find_readers(family, folders))
        source = ReplaySource.from_folder(path, readers, seed)
    else:
        source = ReplaySource.from_cases(path, seed)
    further = list(find_files([paint])) if paint else []
    source.paintable += further
    if part:
        listed = [case.path for case in read_cases(path)] + further
        held_out = set(listed[2::3])
        kept = held_out if part == "held-out" else set(listed) - held_out
        source.keep_only(kept)
    return source


def read_prompts(path: Path) -> list[str]:
    prompts = [line.strip() for line in read_text(path).split("\n") if line.strip()]
    if not prompts:
        raise InputError(f"{path} holds no prompts.")
    return prompts


def parse_settings(context: click.Context, parameter: click.Parameter, changes: tuple[str, ...]) -> tuple[tuple[str, Any], ...]:
    parsed = []
    for change in changes:
        name, _, text = change.partition("=")
        parsed.append((name, parse_setting(name, text)))
    return tuple(parsed)


def open_comfyui(url: str, family: str, seed: int, given: dict[str, Any]) -> ComfySource:
    checkpoint = given["checkpoint"]
    if checkpoint and not given["prompts"]:
        raise InputError("A checkpoint needs --prompts, a text file with one prompt a line.")
    steps = given["steps"] or (PAPER_STEPS if checkpoint else USUAL_STEPS)
    default_cfg = 7.5 if checkpoint else 2.0
    cfg = default_cfg if given["cfg"] is None else given["cfg"]
    width, height = given["size"] or (512, 512)
    sampling = Sampling(checkpoint=checkpoint, width=width, height=height, steps=steps, cfg=cfg)
    prompts = read_prompts(given["prompts"]) if given["prompts"] else DEMO_PROMPTS
    reader_family = "demo" if family == AUTO and not checkpoint else family
    return ComfySource(Client(url), sampling, prompts, given["key_name"], reader_family, seed)


def open_source(url: str | None, replay: Path | None, family: str, seed: int, given: dict[str, Any]) -> tuple[Any, object]:
    """Return the source of pictures, and what decides those beyond its description."""
    if sum(map(bool, (url, replay, given["clips"], given["diffusers"]))) != 1:
        raise InputError("Name one source of pictures: --comfyui URL, --diffusers MODEL, --replay PATH or --clips PATH.")
    if url:
        comfyui = open_comfyui(url, family, seed, given)
        return comfyui, (comfyui.sampling, comfyui.prompts, comfyui.key)
    if replay:
        replayed = replay_source(replay, seed, given["paint"], given["part"], family, given["readers"])
        return replayed, (replayed.paintable, None if replay.is_dir() else read_cases(replay))
    if given["clips"]:
        clips = ClipSource(given["clips"], seed)
        return clips, clips.cases
    size = given["size"] or (64, 64)
    steps = given["steps"] or USUAL_STEPS
    return PixelModelSource(given["diffusers"], size, steps, seed, given["device"], given["dtype"]), None


def describe_experiments() -> str:
    lines = [f"  {name:<16} {experiment.title}" for name, experiment in EXPERIMENTS.items()]
    return "\b\nExperiments:\n" + "\n".join(lines)


@click.command(epilog=describe_experiments())
@click.argument("experiments", nargs=-1, type=click.Choice(list(EXPERIMENTS)), metavar="[EXPERIMENT]...")
@click.option("--comfyui", "url", metavar="URL", help="Make pictures in this running ComfyUI, which has the node pack.")
@click.option("--diffusers", metavar="MODEL", help=f"Make pictures here with a pixel-space model, such as {SMALL_MODEL}.")
@click.option("--replay", type=PATH, help="Replay a folder of ComfyUI PNGs, or a case list.")
@paint
@part
@click.option("--vae", type=(str, str), metavar="URL NAME", help="A running ComfyUI and one of its VAEs, for a round trip.")
@click.option("--clips", type=PATH, help="A case list of clips.")
@out
@click.option("--count", type=click.IntRange(1), help="Pictures for each row. Each experiment has its own default.")
@click.option("--row", "rows", multiple=True, metavar="LABEL", help="Only the rows that have this label. May be repeated.")
@seed
@click.option("--checkpoint", help="A checkpoint's name in ComfyUI. The demo model, by default.")
@click.option("--prompts", type=PATH, help="A text file with one prompt a line. A checkpoint needs it.")
@click.option(
    "--size",
    type=(SIDE, SIDE),
    metavar="WIDTH HEIGHT",
    help="512 512 in ComfyUI, and 64 64 with --diffusers. For remover, the part of each picture that is kept.",
)
@click.option("--steps", type=click.IntRange(1), help="50 for a checkpoint, as in the paper, and otherwise 20.")
@click.option("--scheme", "schemes", multiple=True, metavar="NAME|FILE", help=f"{options.SCHEME_HELP} May be repeated.")
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="NAME=VALUE",
    callback=parse_settings,
    help="Change a setting in the paper's experiments, as in frequencies=1,5. May be repeated.",
)
@click.option(
    "--angle", "angles", type=click.FloatRange(-360, 360), multiple=True, help="For rotation and angles. May be repeated."
)
@click.option("--cfg", type=float, help="7.5 for a checkpoint, as in the paper, and 2 for the demo model.")
@click.option("--family", default=AUTO, show_default=True, help="The pixel reader to use.")
@click.option(
    "--key-name", default="anchormark-bench", show_default=True, help="The key in ComfyUI. It is made if it is missing."
)
@click.option(
    "--keys", type=click.IntRange(1), default=100, show_default=True, help="Random keys a picture, for false_positives."
)
@click.option("--fid-weights", type=FILE, help="The Inception weights of torch-fidelity.")
@click.option("--fid-reference", type=FOLDER, help="The real pictures that FID compares with.")
@click.option("--clip-model", type=FOLDER, help="A CLIP model in the transformers format.")
@click.option("--feature-model", default=FEATURE_MODEL, show_default=True, help="For distance: a model's name or folder.")
@click.option("--denoiser", default=SMALL_MODEL, show_default=True, help="For remover: a model's name or folder.")
@click.option(
    "--dtype", type=click.Choice(list(DTYPES)), default="float32", show_default=True, help="For --diffusers and --denoiser."
)
@options.device
@options.readers
def bench(experiments: tuple[str, ...], url: str | None, replay: Path | None, seed: int, family: str, **given: Any) -> None:
    """Run the named experiments, or all that the source allows, and write JSON, CSV, Markdown and plots."""
    try:
        from ..research.bench.runner import run
    except ImportError as error:
        raise InputError(f"The bench needs the 'bench' extra ({error}).") from None

    options.require_usable_device(given["device"])
    source, identity = open_source(url, replay, family, seed, given)
    given["schemes"] = tuple(dict.fromkeys(given["schemes"] or SCHEMES))
    chosen = Options(**{name: given[name] for name in Options.__dataclass_fields__})
    readers = find_readers(folders=given["readers"])
    weights = [(reader.name, checksum("", [reader.fine.weights])) for reader in readers]
    vae_name = chosen.vae and chosen.vae[1]
    denoising = chosen.denoiser, chosen.dtype, chosen.size
    models = chosen.fid_weights, chosen.fid_reference, chosen.clip_model, vae_name, chosen.feature_model, denoising
    schemes = [as_scheme(scheme) for scheme in chosen.schemes]
    outside = [scheme.identity for scheme in schemes if scheme.name not in SCHEMES]
    decisive = code_digest(), identity, seed, family, source.description, weights, chosen.keys, models, outside, chosen.settings
    job = hashlib.sha256(str(decisive).encode()).hexdigest()[:12]
    for name in experiments or EXPERIMENTS:
        click.echo(run(name, source, chosen, job))
