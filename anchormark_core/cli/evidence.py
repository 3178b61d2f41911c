"""`anchormark evidence`."""

import sys
from contextlib import ExitStack
from itertools import product
from pathlib import Path

import click

from ..common.errors import InputError
from ..common.text import printable
from ..evidence.bundle import Bundle, Find, open_bundle
from ..evidence.dates import Dated, date_works, word_order
from .options import PATH, load_roots

NOT_PROVED = (
    "The found files, where they were found, the report and the mark are not proved: they are the sender's word. "
    "A date does not say who made a picture."
)
NOT_THE_AUTHOR = "The order of the stamps does not say who is the author: either side may have had the picture before its stamp."
MAX_PAIRS = 400  # of works that are compared between two bundles


def report_likeness(bundle: Bundle, find: Find, work: Dated) -> bool:
    """Say how much a found file looks like its work, and return whether it does."""
    from ..evidence.likeness import measure_in_file

    try:
        likeness = measure_in_file(work.small_copy, find.found, bundle.read(find.found), find.second)
    except InputError as error:
        click.echo(printable(f"    {find.found} could not be compared with it. {error}"))
        return False
    verdict = likeness.describe() if likeness else "is NOT recognised as a copy of it. Compare the two by eye"
    click.echo(f"    Measured now: {find.found} {verdict}.")
    return likeness is not None


def report_bundle(path: Path, bundle: Bundle, works: list[Dated]) -> bool:
    """Return whether each file of a dated work looks like it."""
    are_alike = []
    for work in works:
        click.echo(printable(f"{path}, {work.name}"))
        click.echo(printable(f"    {work.describe()}"))
        if work.signed:
            are_alike += [report_likeness(bundle, find, work) for find in bundle.finds if find.work == work.name]
    return all(are_alike)


def report_order(paths: tuple[Path, ...], dated: list[list[Dated]]) -> bool:
    """Say who has the earlier stamp of each picture that two bundles share, and return whether they share any."""
    from ..evidence.likeness import are_one_picture

    if len(dated[0]) * len(dated[1]) > MAX_PAIRS:
        raise InputError("The two bundles have too many works to compare. Ask for bundles of the one picture.")
    pairs = [(first, second) for first, second in product(*dated) if are_one_picture(first.small_copy, second.small_copy)]
    for first, second in pairs:
        order = word_order(f"{paths[0]} ({first.name})", first.signed, f"{paths[1]} ({second.name})", second.signed)
        click.echo(printable(f"Both bundles show one picture. {order}"))
    click.echo(NOT_THE_AUTHOR if pairs else "No picture is recognised in both bundles, so their dates are not compared.")
    return bool(pairs)


@click.group()
def evidence() -> None:
    """Check a bundle that 'anchormark verify --evidence' has made."""


@evidence.command()
@click.argument("paths", nargs=-1, required=True, type=PATH, metavar="BUNDLE [OTHER_BUNDLE]")
@click.option(
    "--root",
    "root_files",
    type=PATH,
    multiple=True,
    required=True,
    metavar="PEM",
    help="The root certificate of an authority that you trust. May be repeated.",
)
def check(paths: tuple[Path, ...], root_files: tuple[Path, ...]) -> None:
    """Prove when the works in BUNDLE existed, with no key and no ledger. Of two bundles, say which was stamped first.

    The exit status is 2 unless every date is proved, and otherwise 1 if pictures that should be alike are not.
    """
    if len(paths) > 2:
        raise click.UsageError("Give one bundle, or two to compare.")
    roots = load_roots(root_files)
    with ExitStack() as stack:
        bundles = [stack.enter_context(open_bundle(path)) for path in paths]
        dated = [date_works(bundle, roots) for bundle in bundles]
        are_alike = [report_bundle(*parts) for parts in zip(paths, bundles, dated, strict=True)]
    click.echo()
    if len(paths) == 2:
        are_alike.append(report_order(paths, dated))
    click.echo(NOT_PROVED)
    if unproved := [work for works in dated for work in works if not work.signed]:
        raise InputError(f"Dates that are not proved: {len(unproved)}. {unproved[0].failure}")
    sys.exit(0 if all(are_alike) else 1)
