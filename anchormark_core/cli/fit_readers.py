"""`anchormark calibrate` and `anchormark fit`."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import click
from tqdm import tqdm

from ..common.errors import InputError
from ..common.text import printable
from ..lab import reader_calibration
from ..lab.clip_seed_recovery import find_output_clips, guess_video_latent
from ..lab.known_seed_cases import read_cases
from ..lab.picture_seed_recovery import find_outputs, guess_latent
from ..lab.reader_calibration import CLIPS, PICTURES, Medium
from ..readers.store import new_reader_path, personal_folder, save_reader
from .options import FOLDER, PATH, comfyui_home


def fit_and_save(
    name: str, examples: Sequence[reader_calibration.Example], groups: Sequence[str], folder: Path, medium: Medium
) -> None:
    with tqdm(total=2 * len(examples), desc=name, leave=False, disable=None) as bar:
        result = reader_calibration.calibrate(name, examples, groups, bar.update, medium)
    click.echo(f"{result.describe()}\nSaved as {printable(str(save_reader(result.reader, folder)))}")


@click.command()
@click.argument("folder", type=FOLDER, metavar="DIR")
@click.option("--name", default="my-model", show_default=True, help="The new family's name.")
@click.option(
    "--most",
    type=click.IntRange(reader_calibration.FEWEST_PICTURES),
    default=40,
    show_default=True,
    help="Pictures or clips to use.",
)
@click.option("--comfyui", type=FOLDER, help="Save the reader in this ComfyUI installation, and not in your home folder.")
def calibrate(folder: Path, name: str, most: int, comfyui: Path | None) -> None:
    """Fit a reader from the seeds in a ComfyUI output folder.

    DIR should hold unmarked text-to-image PNGs of one model family, or unmarked clips of one video model.
    """
    target = comfyui_home(comfyui) / "readers" if comfyui else personal_folder()
    new_reader_path(target, name)
    (outputs, skipped), (clips, skipped_clips) = find_outputs(folder), find_output_clips(folder)
    for reason, count in Counter((skipped | skipped_clips).values()).items():
        click.echo(f"Skipped {count}: {printable(reason)}.", err=True)
    if clips and len(clips) >= len(outputs):  # some savers put a PNG of the first frame beside each clip
        clips = clips[:: -(-len(clips) // most)]
        shape = guess_video_latent(clips)
        fit_and_save(name, [partial(each.load, shape) for each in clips], [str(each.seed) for each in clips], target, CLIPS)
        return
    outputs = outputs[:: -(-len(outputs) // most) or 1]
    latent, groups = guess_latent(outputs), [f"{each.seed}/{each.index}" for each in outputs]
    fit_and_save(name, [partial(each.load, latent) for each in outputs], groups, target, PICTURES)


@click.command()
@click.argument("cases", type=PATH)
@click.option("--out", type=PATH, required=True, help="The folder for the readers.")
def fit(cases: Path, out: Path) -> None:
    """Fit a reader for each family in a case list, as the shipped ones were."""
    listed = [case for case in read_cases(cases) if case.kind == "deterministic"]
    if not listed:
        raise InputError(f"{cases} holds no deterministic pictures.")
    for family in dict.fromkeys(case.family for case in listed):
        new_reader_path(out, family, may_hide=True)
        own = [case for case in listed if case.family == family]
        medium = CLIPS if own[0].frames > 1 else PICTURES
        if len(own) < reader_calibration.FEWEST_PICTURES and len(own) < len(listed):
            click.echo(
                f"Skipped {printable(family)}: a reader needs {reader_calibration.FEWEST_PICTURES} {medium.noun}.", err=True
            )
            continue
        fit_and_save(
            family, [case.load_clip if medium is CLIPS else case.load for case in own], [case.group for case in own], out, medium
        )
