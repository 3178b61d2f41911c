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
from ..learning.reader_calibration import MIN_READER_EXAMPLES, Example, check_enough
from ..learning.saved_outputs import Output, choose_varied, find_outputs, list_media_files
from ..readers.clip import AnyReader
from ..readers.store import new_reader_path, personal_folder, save_readers
from .options import FOLDER, PATH, comfyui_home


@contextmanager
def show_step(words: str) -> Iterator[Progress]:
    """Show a step's progress as a bar in a terminal, and as a line in a log."""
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


def fit_reader(name: str, examples: Sequence[Example]) -> AnyReader:
    with show_step(f"Fitting '{name}' on {len(examples)} files") as progress:
        result = reader_calibration.calibrate(name, examples, progress, skip)
    click.echo(result.describe())
    return result.reader


def save(readers: Sequence[AnyReader], folder: Path) -> None:
    path = save_readers(readers, folder)
    click.echo(f"Saved as {printable(str(path))}")


def choose_outputs(outputs: Sequence[Output], most: int) -> list[Output]:
    """Choose the clips or the pictures, whichever are more. Some savers put a picture of the first frame beside each clip."""
    clip_count = sum(output.is_clip for output in outputs)
    use_clips = 2 * clip_count >= len(outputs)
    kind = "clips" if use_clips else "pictures"
    kept = choose_varied([output for output in outputs if output.is_clip == use_clips], most)
    for output in outputs:
        if output.is_clip != use_clips:
            skip(str(output.path), f"this reader is fitted on the folder's {kind}")
        elif output not in kept:
            skip(str(output.path), f"{most} are enough (see --most)")
    return kept


@click.command()
@click.argument("folder", type=FOLDER, metavar="DIR")
@click.option("--name", default="my-model", show_default=True, help="The new family's name.")
@click.option(
    "--most",
    type=click.IntRange(MIN_READER_EXAMPLES),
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
    with show_step("Finding the seeds") as progress:
        outputs, skipped = find_outputs(list_media_files(folder), progress)
    for path, cause in sorted(skipped.items()):
        skip(path, cause)
    outputs = choose_outputs(outputs, most)
    check_enough([output.group for output in outputs])
    with show_step("Finding the model's latent") as progress:
        latent = guess_latent(outputs, progress)
    examples = [output.example(latent) for output in outputs]
    save([fit_reader(name, examples)], target)


def make_examples(cases: Sequence[Case]) -> list[Example]:
    """Make examples that are left out by their group, unless that would part two with one seed or leave nothing to fit on."""
    groups = {case.group for case in cases}
    seeds = {case.seed for case in cases}
    pairs = {(case.seed, case.group) for case in cases}
    by_seed = len(groups) == 1 or len(pairs) > len(seeds)
    examples = []
    for case in cases:
        group = str(case.seed) if by_seed else case.group
        examples.append(Example(case.image, group, case.load_clip if case.is_clip else case.load))
    return examples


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
        readers = []
        for is_clip in (False, True):
            cases_of_kind = [case for case in listed if case.family == family and case.is_clip == is_clip]
            if not cases_of_kind:
                continue
            if len(cases_of_kind) < min(MIN_READER_EXAMPLES, len(listed)):
                kind = "clips" if is_clip else "pictures"
                skip(family, f"a reader needs {MIN_READER_EXAMPLES} {kind}")
            else:
                readers.append(fit_reader(family, make_examples(cases_of_kind)))
        if readers:
            save(readers, out)
