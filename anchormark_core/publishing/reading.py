"""What a file says of itself. Damaged metadata say nothing."""

from contextlib import suppress

from ..common.errors import InputError
from ..common.labels import Labels
from ..media.clips import ClipFile
from .containers import open_container, parsing_errors
from .labels import read_labels
from .xmp import Xmp


def has_credentials(file: ClipFile) -> bool:
    with suppress(InputError, OSError), file.open() as opened, parsing_errors():
        container = open_container(opened)
        return bool(container and container.has_credentials())
    return False


def read_xmp(file: ClipFile) -> Xmp:
    with suppress(InputError, OSError), file.open() as opened, parsing_errors():
        if container := open_container(opened):
            return Xmp(container.read_xmp())
    return Xmp(None)


def read_file_labels(file: ClipFile) -> Labels | None:
    labels = read_labels(read_xmp(file), has_credentials(file))
    return None if labels == Labels() else labels
