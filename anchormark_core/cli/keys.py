"""`anchormark key`."""

from pathlib import Path

import click

from ..common.errors import InputError
from ..common.text import printable
from ..keys.files import load_key, save_key
from ..keys.key import Key
from ..keys.store import KeyStore, name_from
from .options import FOLDER, PATH, comfyui_home

comfyui = click.option("--comfyui", type=FOLDER, default=".", envvar="COMFYUI_DIR", help="ComfyUI's folder, or its user folder.")


@click.group()
def key() -> None:
    """Make keys, and move them in and out of ComfyUI."""


@key.command()
@click.argument("file", type=PATH)
def new(file: Path) -> None:
    """Write a new random key to FILE, which must not exist."""
    made = Key.generate()
    save_key(made, file)
    click.echo(made.fingerprint)
    click.echo(f"Back up {printable(str(file))} and keep it secret: a lost key cannot be replaced.", err=True)


@key.command()
@click.argument("file", type=PATH)
def show(file: Path) -> None:
    """Check the key in FILE and print its fingerprint."""
    click.echo(load_key(file).fingerprint)


@key.command("list")
@comfyui
def list_keys(comfyui: Path) -> None:
    """Print the fingerprint and name of each of ComfyUI's keys."""
    store = KeyStore(comfyui_home(comfyui))
    damaged = []
    for name in store.names():
        try:
            click.echo(f"{store.load(name).fingerprint}  {printable(name)}")
        except InputError as error:
            damaged.append(str(error))
    if damaged:
        raise InputError(" ".join(damaged))
    if not store.names():
        click.echo(f"There are no keys in {printable(str(store.folder))}.", err=True)


@key.command()
@click.argument("name")
@click.argument("file", type=PATH)
@comfyui
def export(name: str, file: Path, comfyui: Path) -> None:
    """Copy ComfyUI's key NAME to FILE, which must not exist."""
    store = KeyStore(comfyui_home(comfyui))
    exported = store.load(name)
    save_key(exported, file)
    store.note_backup(exported)
    click.echo(exported.fingerprint)


@key.command("import")
@click.argument("file", type=PATH)
@click.option("--name", help="Its name in ComfyUI. The file's own, by default.")
@comfyui
def import_key(file: Path, name: str | None, comfyui: Path) -> None:
    """Add the key in FILE to ComfyUI, under a name that is not taken."""
    imported = load_key(file)
    store = KeyStore(comfyui_home(comfyui))
    name = name or name_from(file.name)
    store.add(name, imported)
    store.note_backup(imported)
    click.echo(f"{imported.fingerprint}  {name}")
