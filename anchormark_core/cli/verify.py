"""`anchormark verify`: its options, which load without torch."""

from typing import Any

import click

from ..common.choices import AUTO, FALSE_POSITIVE_RATE, RECORDED, SEARCH_HELP, SEARCHES
from ..common.settings import PRESETS
from . import options
from .options import PATH


@click.command()
@options.paths
@options.keys
@click.option(
    "--family", default=AUTO, show_default=True, help="The model family, if you know it: the search is then much faster."
)
@click.option(
    "--search",
    type=click.Choice([RECORDED, *SEARCHES]),
    default="full",
    show_default=True,
    help=f"{RECORDED}: only the files that look like a recorded work, which is quick for thousands. {SEARCH_HELP}",
)
@options.as_json
@click.option("--csv", type=PATH, help="Also write a spreadsheet.")
@click.option("--report", type=PATH, help="Also write a self-contained HTML page.")
@click.option("--notice", type=PATH, help="Also write a notice for takedown forms, which lists the copies by site.")
@click.option("--evidence", type=PATH, help="Also write a zip with the copies, their report and the proof of your works' dates.")
@click.option("--claimant", default="", metavar="TEXT", help="For the report: who is claiming the work.")
@click.option(
    "--found-at",
    multiple=True,
    metavar="[FILE=]ADDRESS",
    help="Where the copy was found. Give one for all files, one for each PATH in their order, or one for each FILE.",
)
@click.option(
    "--original-at", multiple=True, metavar="[FILE=]ADDRESS", help="Where the original is. FILE may also be a record's name."
)
@click.option(
    "--addresses", "address_lists", type=PATH, multiple=True, help="A list or spreadsheet of files' names and addresses."
)
@click.option("--contact", default="", metavar="TEXT", help="For the report: how to reach the claimant.")
@click.option("--statement", default="", metavar="TEXT", help="For the report: a statement of ownership.")
@click.option("--check-at", default="", metavar="TEXT", help="For the report: the address of your public page.")
@click.option("--name-recipients", is_flag=True, help="Name the buyers of leaked copies in the notice and the evidence too.")
@options.ledgers
@click.option(
    "--original", "originals", type=PATH, multiple=True, help="The marked original, if you have no ledger. May be repeated."
)
@click.option("--output", type=PATH, help="Also keep JSON lines in this file, and resume from it if it exists.")
@click.option("--jobs", type=click.IntRange(1), help="Local processes. By default one, or with 'recorded' one for each core.")
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler. The keys and pictures are sent to its workers.")
@options.device
@click.option(
    "--false-positive-rate", "rate", type=click.FloatRange(0, 1, True, True), default=FALSE_POSITIVE_RATE, show_default=True
)
@options.scheme
@click.option(
    "--settings", "preset", type=click.Choice(list(PRESETS)), default="default", show_default=True, help="Those that marked."
)
@options.readers
@options.comfyuis
def verify(**given: Any) -> None:
    """Look for your mark in files and folders.

    The exit status is 0 if every file is marked, 1 if some are not or are not the recorded original, and 2 on any error.
    """
    from .run_verify import run

    run(**given)
