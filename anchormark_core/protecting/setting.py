"""The setting that protects every workflow. It is a file in AnchorMark's folder, so that it holds for every client."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..common.atomic_write import replace_text
from ..common.errors import InputError
from ..common.folders import make_folder
from ..common.text import clean_typed_message, read_text
from .choices import NEWEST_VERSIONS, PUBLISHING, check_input

FILE_NAME = "protect-every-workflow.json"
FORMAT = 1
REQUIRED = {"key_name", "message", *NEWEST_VERSIONS}
REMEDY = "Choose AnchorMark and then Protect every workflow in the menu, and turn it on or off again."


def load_setting(home: Path) -> dict[str, Any] | None:
    """Return the inputs of the Protect node that each workflow gets, or None if the setting is off."""
    path = home / FILE_NAME
    try:
        path.lstat()
    except FileNotFoundError:
        return None
    except OSError:
        pass  # reading it names the cause
    try:
        stored = json.loads(read_text(path))
        inputs = stored["protect"]
        if stored["format"] != FORMAT:
            raise InputError("It is from a newer AnchorMark.")
        for name in REQUIRED | inputs.keys():
            check_input(name, inputs[name])
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        cause = str(error).replace(str(path), "Its file") if isinstance(error, InputError) else "Its file is damaged."
        raise InputError(f"The setting that protects every workflow cannot be read. {cause} {REMEDY}") from None
    return {"loaded_files": "leave alone", **inputs}


def save_setting(home: Path, key_name: str, message: str, publishing: Mapping[str, Any] | None = None) -> None:
    """Turn the setting on. Its versions are stored, so that a seed keeps its picture for as long as it stays on.

    Any choice of `Publishing` that is not given stays as it was.
    """
    inputs: dict[str, Any] = {"key_name": key_name, "message": clean_typed_message(message)}
    inputs |= {name: value for name, value in (publishing or {}).items() if name in PUBLISHING}
    for name, value in inputs.items():
        check_input(name, value)
    try:
        earlier = load_setting(home) or {}
    except InputError:
        earlier = {}
    make_folder(home, private=True)
    stored = {"format": FORMAT, "protect": NEWEST_VERSIONS | earlier | inputs}
    replace_text(home / FILE_NAME, json.dumps(stored, indent=1) + "\n")


def clear_setting(home: Path) -> None:
    try:
        (home / FILE_NAME).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"The setting is still on, since its file cannot be deleted: {error.strerror}.") from None
