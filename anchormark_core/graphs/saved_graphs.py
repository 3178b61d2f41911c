"""The API graph that ComfyUI and other savers keep in a file."""

import json
from pathlib import Path
from typing import Any

from ..common.errors import InputError
from ..media.clips import ClipFile, container_of
from ..media.codec_errors import read_errors
from ..media.file_chunks import PNG_SIGNATURE
from ..media.pictures import open_picture, read_png_text
from .api_graph import Graph

NAME = "prompt"


def read_texts(path: Path) -> dict[str, str]:
    """Return a file's entries of text, by their names in lower case. In EXIF, a name stands before a colon."""
    file = ClipFile(path)
    head = file.head()
    if container_of(head):
        with file.container() as (opened, _):
            return {name.lower(): text for name, text in opened.metadata.items()}
    with read_errors(path), file.open() as raw:
        if head.startswith(PNG_SIGNATURE):
            return read_png_text(path)
        entries = [value for value in open_picture(raw).getexif().values() if isinstance(value, str)]
    texts = dict[str, str]()
    for entry in entries:
        if entry.startswith("{"):
            texts["comment"] = entry
        else:
            name, _, text = entry.partition(":")
            texts[name.lower()] = text
    return texts


def read_saved_graph(path: Path) -> Graph:
    """Return the graph that is saved in a file.

    Video Helper Suite and some other savers keep it inside a comment of JSON, and may have quoted it twice.
    """
    texts = read_texts(path)
    try:
        graph: Any = texts.get(NAME) or json.loads(texts["comment"])[NAME]
        while isinstance(graph, str):
            graph = json.loads(graph)
    except (LookupError, TypeError, ValueError, RecursionError):
        raise InputError("it holds no ComfyUI graph") from None
    return graph
