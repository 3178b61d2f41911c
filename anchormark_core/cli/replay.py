"""`anchormark replay`."""

import json
import sys
from pathlib import Path

import click

from ..common.choices import AUTO
from ..common.errors import InputError
from ..learning.known_seed_cases import Case, read_cases
from ..learning.latents import latent_of
from ..marking.marker import NEWEST
from ..media.pictures import load_picture
from ..readers.clip import ClipReader
from ..readers.store import find_readers, for_pictures
from ..research import known_seed_replay as core
from ..schemes import DEFAULT_SCHEME, SCHEMES, Scheme
from . import options

NULL_FIELDS = ("p_value", "message", "bit_accuracy", "angle", "seconds", "correction", "video")
UNJUDGED = {"detected": False, **dict.fromkeys(NULL_FIELDS)}


def replay_case(
    case: Case, folders: tuple[Path, ...], scheme: Scheme, search: str, message: str, version: int, unknown: bool
) -> core.Replayed:
    if case.family == AUTO:
        raise InputError("Replay needs the picture's family, to draw its noise.")
    family_readers = find_readers(case.family, folders)
    others = find_readers(AUTO, folders) if unknown else []
    for_clips = [reader for reader in family_readers if isinstance(reader, ClipReader)]
    for_stills = for_pictures(family_readers)
    if case.frames == 1 and all(reader.frame_channels for reader in for_stills):
        raise InputError(f"The family {case.family} needs 'frames', the original's count.")
    if for_clips and case.frames > 1 and (case.is_clip or not for_stills):
        clip_reader = for_clips[0]
        clip = case.clip()
        noise = case.noise(latent_of(clip_reader))
        return core.replay_clip(clip, noise, clip_reader, scheme, search, message, others)
    reader = for_stills[0]
    if case.frames > 1 and not reader.frame_channels:
        raise InputError(f"The family {case.family} reads pictures, and this case has 'frames'.")
    latent = latent_of(for_clips[0] if for_clips else reader)
    noise = case.noise(latent)
    return core.replay(load_picture(case.path), noise, reader, scheme, search, message, version=version, others=others)


@click.command()
@click.argument("cases", type=options.PATH)
@click.option("--scheme", type=click.Choice(list(SCHEMES)), default=DEFAULT_SCHEME, show_default=True, help="The payload scheme.")
@options.search
@click.option("--message", default=core.MESSAGE, show_default=True, help="The message that the pictures are taken to carry.")
@click.option(
    "--mark-version",
    type=click.IntRange(1, NEWEST),
    default=NEWEST,
    show_default=True,
    help="The version of the mark that they are taken to carry.",
)
@click.option(
    "--unknown-family", is_flag=True, help="Search with every reader, as verify does, and not only with the case's own."
)
@options.readers
def replay(
    cases: Path, scheme: str, search: str, message: str, mark_version: int, unknown_family: bool, readers: tuple[Path, ...]
) -> None:
    """Verify real pictures and clips with known seeds as if they had been marked.

    CASES has one JSON object a line, with image, family, seed, width and height, and for a video model frames.
    One JSON line is printed for each.
    """
    SCHEMES[scheme].payload(message)
    listed = read_cases(cases)
    failed = False
    click.echo("Replay has no phase template (lambda = 0): the anchor is the picture's own noise.", err=True)
    for case in listed:
        try:
            result = replay_case(case, readers, SCHEMES[scheme], search, message, mark_version, unknown_family).to_json()
        except InputError as error:
            result = {**UNJUDGED, "error": str(error)}
            failed = True
        click.echo(json.dumps({"image": case.image, **result}))
    sys.exit(2 if failed else 0)
