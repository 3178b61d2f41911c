"""`anchormark seal`: its options, which load without torch."""

from typing import Any

import click

from ..common.choices import STRENGTH_NAMES
from . import options
from .options import PATH


@click.command()
@options.paths
@click.option("--key", "key_file", type=PATH, required=True, help="A key file, or with --comfyui a name.")
@click.option("--message", required=True, help="Strongest up to 16 bytes of UTF-8; at most 64.")
@click.option("--out", type=PATH, help="The folder for the sealed files, which keep their names. Nothing is overwritten.")
@click.option("--strength", type=click.Choice(STRENGTH_NAMES), default="normal", show_default=True)
@click.option("--check", is_flag=True, help="Only say what mark is there, and write nothing.")
@click.option(
    "--ledger",
    "ledger_file",
    type=PATH,
    help="Record each file in this ledger, with a small copy of it. It is made if missing. By default, that of --comfyui.",
)
@options.publishing
@options.as_json
@options.jobs
@options.device
@options.readers
@click.option("--comfyui", type=options.FOLDER, help="A ComfyUI folder: use its ledger, its readers, and its keys by name.")
def seal(**given: Any) -> None:
    """Make sure that pictures carry your mark, painting it where it is weak or missing.

    The exit status is 0 if every picture now carries it, 1 if --check finds one that does not, and 2 on any error.
    """
    from .run_seal import run

    publishing = options.take_publishing(given)
    run(publishing=publishing, **given)
