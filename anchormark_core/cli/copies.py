"""`anchormark copies`: its options, which load without torch."""

from typing import Any

import click

from ..common.choices import STRENGTH_NAMES
from . import options
from .options import PATH


@click.command()
@options.paths
@click.option("--for", "list_file", type=PATH, required=True, help="The buyers: one name a line, or a spreadsheet.")
@click.option("--column", metavar="HEADING|NUMBER", help="The spreadsheet's column with the buyers.")
@click.option("--key", "key_file", type=PATH, required=True, help="A key file, or with --comfyui a name.")
@click.option("--ledger", "ledger_file", type=PATH, help="It is made if missing. By default, that of --comfyui.")
@click.option("--out", type=PATH, required=True, help="The folder that gets a folder for each buyer. Nothing is overwritten.")
@click.option("--zip", "as_zips", is_flag=True, help="Write a zip for each buyer, and not a folder.")
@click.option("--message", help="Your own message. By default, the picture's own, or else that of this key's newest record.")
@click.option("--strength", type=click.Choice(STRENGTH_NAMES), default="normal", show_default=True, help="For sealing.")
@options.publishing
@options.as_json
@click.option("--jobs", type=click.IntRange(1), help="Local processes. By default, one for each core.")
@options.readers
@click.option("--comfyui", type=options.FOLDER, help="A ComfyUI folder: use its ledger, its readers, and its keys by name.")
def copies(**given: Any) -> None:
    """Write a copy of each picture for each buyer. They look alike, and 'anchormark verify' names the buyer of a leak.

    A picture that is not sealed yet is sealed first. Run it again to add new buyers and new pictures.
    """
    from .run_copies import run

    publishing = options.take_publishing(given)
    run(publishing=publishing, **given)
