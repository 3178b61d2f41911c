"""What programs can rely on: the Python names, the command's flags and the JSON fields.

It uses only what every release has made public. Run in a release's own checkout, it prints that release's fixture.
"""

import dataclasses
import inspect
import json
import shutil
import sys
import tempfile
from pathlib import Path

import click
from click.testing import CliRunner

import anchormark_core
from anchormark_core.cli import main

FIXTURES = Path(__file__).parent / "fixtures"
# What docs/python.md names of each class. The results are only returned, so how they are made is not public.
MEMBERS = {
    "Key": "generate fingerprint",
    "Verifier": "verify verify_clip",
    "Clip": "of",
    "Verdict": "detected outcome message payload p_value pose key footage ledger found_by resembles describe to_json",
    "Pose": "angle scale shift_x shift_y mirror stretch shear perspective_x perspective_y describe",
    "Marker": "mark",
    "Sealed": "pixels action psnr margin margins verdict describe to_json",
    "Sealer": "seal check",
    "Ledger": "newest count forget",
}
ONLY_RETURNED = ("Verdict", "Sealed", "InputError")


def list_arguments(function):
    """Each argument's name, with a star if it is required."""
    parameters = inspect.signature(function).parameters.values()
    return [each.name + ("*" if each.default is each.empty else "") for each in parameters]


def list_python_names():
    names = {}
    for name in anchormark_core.__all__:
        value = getattr(anchormark_core, name)
        names[name] = list_arguments(value) if callable(value) and name not in ONLY_RETURNED else []
        fields = {each.name for each in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else ()
        for member in MEMBERS.get(name, "").split():
            attribute = None if member in fields else getattr(value, member)
            names[f"{name}.{member}"] = list_arguments(attribute) if inspect.isroutine(attribute) else []
    return names


def list_flags(command=main, path="anchormark"):
    """Each command's flags and arguments, with their choices."""
    flags = {path: [name for each in command.params for name in (*each.opts, *each.secondary_opts)]}
    flags[path] += [f"{each.opts[0]}={choice}" for each in command.params for choice in getattr(each.type, "choices", ())]
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            flags |= list_flags(command.get_command(context, name), f"{path} {name}")
    return flags


def run_json(*arguments):
    printed = CliRunner().invoke(main, [*map(str, arguments), "--json"], catch_exceptions=False).stdout
    return [json.loads(line) for line in printed.splitlines() if line.startswith("{")]


def list_paths(value, prefix=""):
    """Each field's path and the kind of its value."""
    for name, inner in value.items():
        kind = "number" if type(inner) in (int, float) else type(inner).__name__
        yield f"{prefix}{name}: {kind}"
        if isinstance(inner, dict):
            yield from list_paths(inner, f"{prefix}{name}.")


def list_json_fields(folder):
    key, marked = ("--key", FIXTURES / "v1" / "test.key"), FIXTURES / "v1" / "marked.png"
    (folder / "empty.png").touch()
    ledger = shutil.copyfile(FIXTURES / "ledger-2" / "ledger.sqlite", folder / "ledger")
    anchormark_core.save_key(anchormark_core.Key(bytes(32)), folder / "other.key")
    verify = ("verify", "--search", "none", "--ledger", ledger)
    results = {
        "a recorded picture": run_json(*verify, marked, *key, "--family", "demo"),
        "a likeness": run_json(*verify, marked, "--key", folder / "other.key", "--family", "demo"),
        "a clip": run_json(*verify, FIXTURES / "video-1" / "marked.mp4", *key, "--family", "wan21"),
        "a bad file": run_json(*verify, folder / "empty.png", *key),
        "a record": run_json("ledger", "list", ledger),
        "a seal": run_json("seal", marked, *key, "--message", "© Anchor 锚", "--out", folder / "out", "--ledger", ledger),
        "a failed seal": run_json("seal", folder / "empty.png", *key, "--message", "m", "--out", folder / "out"),
    }
    return {name: list(list_paths(lines[0])) for name, lines in results.items()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        fixture = {"python": list_python_names(), "flags": list_flags(), "json": list_json_fields(Path(scratch))}
    sys.stdout.write(json.dumps(fixture, indent=1))
