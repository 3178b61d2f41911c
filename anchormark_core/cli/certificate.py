"""`anchormark certificate`."""

from pathlib import Path

import click

from ..common.home import personal_home
from ..common.text import read_text
from ..publishing.certificates import MAX_BYTES, load_certificate, make_certificate, parse_certificate
from ..publishing.signing import adopt_certificate
from .options import FOLDER, PATH, comfyui_home

comfyui = click.option("--comfyui", type=FOLDER, help="A ComfyUI folder: its certificate. Without it, the command's own.")


def find_home(comfyui: Path | None) -> Path:
    return comfyui_home(comfyui) if comfyui else personal_home()


@click.group()
def certificate() -> None:
    """Make or import the certificate with which --sign signs Content Credentials."""


@certificate.command()
@click.argument("name")
@comfyui
def new(name: str, comfyui: Path | None) -> None:
    """Make a certificate of your own for NAME, which everyone will see in your files."""
    made = make_certificate(name)
    adopt_certificate(find_home(comfyui), made)
    click.echo(made.describe())


@certificate.command("import")
@click.argument("files", nargs=-1, required=True, type=PATH, metavar="FILE...")
@comfyui
def import_certificate(files: tuple[Path, ...], comfyui: Path | None) -> None:
    """Import a certificate with its chain and its private key, from one PEM file or several."""
    imported = parse_certificate("\n".join(read_text(file, MAX_BYTES) for file in files))
    adopt_certificate(find_home(comfyui), imported)
    click.echo(imported.describe())


@certificate.command()
@comfyui
def show(comfyui: Path | None) -> None:
    """Say which certificate signs."""
    click.echo(load_certificate(find_home(comfyui)).describe())
