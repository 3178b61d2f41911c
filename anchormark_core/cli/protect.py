"""`anchormark protect`."""

import json
import sys
from pathlib import Path
from typing import Any

import click

from ..common.choices import IF_ANOTHER_MESSAGE, STRENGTH_NAMES
from ..common.text import clean_typed_message, decode_text, message_notice, printable, read_text
from ..graphs.node_types import STOCK, load_node_types
from ..graphs.parsing import parse_graph
from ..protecting.choices import LOADED_FILES, add_protect_node, find_protect_nodes
from ..protecting.protection import protect_graph
from .options import PATH, publishing


def read_graph_text(path: Path) -> str:
    if str(path) == "-":
        return decode_text(sys.stdin.buffer.read(), "The standard input")
    return read_text(path)


@click.command()
@click.argument("graph_file", metavar="GRAPH.json", type=PATH)
@click.option("--key-name", help="The key's name in the ComfyUI that will run the graph.")
@click.option("--message", help="Strongest up to 16 bytes of UTF-8; at most 64.")
@click.option("--object-info", type=PATH, help="ComfyUI's /object_info, saved as a file, for other packs' nodes.")
@click.option("--strength", type=click.Choice(STRENGTH_NAMES), help="How much Seal paints, if it must.  [default: normal]")
@click.option(
    "--if-it-has-another-message",
    type=click.Choice(IF_ANOTHER_MESSAGE),
    help="For a picture that has another message of the key already.  [default: stop]",
)
@click.option("--loaded-files", type=click.Choice(LOADED_FILES), help="For files that no sampler touches.  [default: seal]")
@click.option("--leave-alone", metavar="IDS", help="Savers and samplers to leave as they are, with commas between.")
@publishing
def protect(graph_file: Path, object_info: Path | None, **choices: Any) -> None:
    """Print an API graph with Apply before its samplers, and Seal before its savers.

    It needs no ComfyUI and no key. A graph that has a Protect node keeps the choices that are not given here.
    """
    graph = parse_graph(read_graph_text(graph_file))
    given = {name: value for name, value in choices.items() if value is not None}
    if not find_protect_nodes(graph) and not given.keys() >= {"key_name", "message"}:
        raise click.UsageError("Give --key-name and --message, since the graph has no Protect node.")
    if "message" in given:
        given["message"] = clean_typed_message(given["message"])
    types = STOCK | (load_node_types(object_info) if object_info else {})
    protected, plan = protect_graph(add_protect_node(graph, given), types.get)
    click.echo(json.dumps(protected, indent=1))
    click.echo(plan.describe(), err=True)
    if "message" in given and (notice := message_notice(given["message"])):
        click.echo(printable(notice), err=True)
    if plan.unknown_classes:
        unknown = printable(", ".join(plan.unknown_classes))
        click.echo(f"Unknown classes, judged by their names and wires: {unknown}. Give --object-info to be sure.", err=True)
