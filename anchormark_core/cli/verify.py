"""`anchormark verify`: its options, which load without torch."""

from typing import Any

import click

from ..common.choices import AUTO, FALSE_POSITIVE_RATE
from ..common.settings import PRESETS
from . import options
from .options import PATH


@click.command()
@options.paths
@options.keys
@click.option(
    "--family", default=AUTO, show_default=True, help="The model family, if you know it: the search is then much faster."
)
@options.search
@options.as_json
@click.option("--csv", type=PATH, help="Also write a spreadsheet.")
@click.option("--report", type=PATH, help="Also write a self-contained HTML page.")
@click.option("--claimant", default="", metavar="TEXT", help="For the report: who is claiming the work.")
@click.option("--found-at", default="", metavar="TEXT", help="For the report: where the copy was found.")
@click.option("--original-at", default="", metavar="TEXT", help="For the report: where the original is.")
@click.option("--contact", default="", metavar="TEXT", help="For the report: how to reach the claimant.")
@click.option("--statement", default="", metavar="TEXT", help="For the report: a statement of ownership.")
@click.option("--check-at", default="", metavar="TEXT", help="For the report: the address of your public page.")
@options.ledgers
@click.option(
    "--original", "originals", type=PATH, multiple=True, help="The marked original, if you have no ledger. May be repeated."
)
@click.option("--output", type=PATH, help="Also keep JSON lines in this file, and resume from it if it exists.")
@options.jobs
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
