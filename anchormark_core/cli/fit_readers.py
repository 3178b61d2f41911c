"""`anchormark calibrate` and `anchormark fit`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import click
from tqdm import tqdm

from ..common.errors import InputError
from ..common.progress import Progress
from ..common.text import printable
from ..learning import reader_calibration
from ..learning.known_seed_cases import Case, read_cases
from ..learning.latent_guess import guess_latent
from ..learning.reader_calibration import FEWEST_EXAMPLES, Example, check_enough
from ..learning.saved_outputs import Output, find_outputs, media_files, varied
from ..readers.clip import AnyReader
from ..readers.store import new_reader_path, personal_folder, save_readers
from .options import FOLDER, PATH, comfyui_home


@contextmanager
def step(words: str) -> Iterator[Progress]:
    """A bar in a terminal, and a line in a log."""
    with tqdm(total=100, desc=words, leave=False, disable=None, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
        if bar.disable:
            click.echo(f"{words} ...", err=True)

        def report(done: float) -> None:
            if not bar.disable:
                bar.update(round(100 * done) - bar.n)

        yield report


def skip(name: str, cause: str) -> None:
    with tqdm.external_write_mode():
        click.echo(printable(f"Skipped {name}: {cause}."), err=True)


def fitted(name: str, examples: Sequence[Example]) -> AnyReader:
    with step(f"Fitting '{name}' on {len(examples)} files") as progress:
        result = reader_calibration.calibrate(name, examples, progress, skip)
    click.echo(result.describe())
    return result.reader


def save(readers: Sequence[AnyReader], folder: Path) -> None:
    click.echo(f"Saved as {printable(str(save_readers(readers, folder)))}")


def chosen(outputs: Sequence[Output], most: int) -> list[Output]:
    """The clips or the pictures, whichever are more. Some savers put a picture of the first frame beside each clip."""
    use_clips = 2 * sum(each.is_clip for each in outputs) >= len(outputs)
    kept = varied([each for each in outputs if each.is_clip == use_clips], most)
    for each in outputs:
        if each.is_clip != use_clips:
            skip(str(each.path), f"this reader is fitted on the folder's {'clips' if use_clips else 'pictures'}")
        elif each not in kept:
            skip(str(each.path), f"{most} are enough (see --most)")
    return kept


@click.command()
@click.argument("folder", type=FOLDER, metavar="DIR")
@click.option("--name", default="my-model", show_default=True, help="The new family's name.")
@click.option(
    "--most",
    type=click.IntRange(FEWEST_EXAMPLES),
    default=40,
    show_default=True,
    help="Pictures or clips to use.",
)
@click.option("--comfyui", type=FOLDER, help="Save the reader in this ComfyUI installation, and not in your home folder.")
def calibrate(folder: Path, name: str, most: int, comfyui: Path | None) -> None:
    """Fit a reader from the seeds in a ComfyUI output folder.

    DIR should hold unmarked pictures or clips of one model family, saved with their workflow: PNG, WebP, MP4 or WebM.
    """
    target = comfyui_home(comfyui) / "readers" if comfyui else personal_folder()
    new_reader_path(target, name)
    with step("Finding the seeds") as progress:
        outputs, skipped = find_outputs(media_files(folder), progress)
    for path, cause in sorted(skipped.items()):
        skip(path, cause)
    outputs = chosen(outputs, most)
    check_enough([each.group for each in outputs])
    with step("Finding the model's latent") as progress:
        latent = guess_latent(outputs, progress)
    save([fitted(name, [each.example(latent) for each in outputs])], target)


def examples_of(cases: Sequence[Case]) -> list[Example]:
    """Cases are left out by their group, unless that would part two with one seed or leave nothing to fit on."""
    by_seed = len({each.group for each in cases}) == 1 or len({(each.seed, each.group) for each in cases}) > len(
        {each.seed for each in cases}
    )
    return [
        Example(each.image, str(each.seed) if by_seed else each.group, each.load_clip if each.is_clip else each.load)
        for each in cases
    ]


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
        kinds = [[case for case in listed if (case.family, case.is_clip) == (family, is_clip)] for is_clip in (False, True)]
        readers = []
        for cases_of_kind in filter(None, kinds):
            if len(cases_of_kind) < min(FEWEST_EXAMPLES, len(listed)):
                skip(family, f"a reader needs {FEWEST_EXAMPLES} {'clips' if cases_of_kind[0].is_clip else 'pictures'}")
            else:
                readers.append(fitted(family, examples_of(cases_of_kind)))
        if readers:
            save(readers, out)
