"""What a file may show a viewer that we do not decode."""

from contextlib import suppress

from ..common.errors import InputError
from .clips import ANIMATION, ClipFile, container_of, pyav
from .codec_errors import read_errors
from .pictures import open_picture


def unread_parts(file: ClipFile) -> str | None:
    """Those parts in words, for a file that was read well."""
    if container_of(head := file.head()):
        with file.container() as (opened, stream):
            if sum(not each.disposition & pyav().stream.Disposition.attached_pic for each in opened.streams.video) > 1:
                return "further video tracks"
            if {name.lower(): value for name, value in stream.metadata.items()}.get("alpha_mode") == "1":
                return "transparency in a track of its own"
    elif not ANIMATION.match(head):
        with suppress(InputError), read_errors(file.path), file.open() as opened:  # pages that cannot be counted show nowhere
            # A JPEG's further pictures are previews and gain maps, and a PSD's are the layers that its one picture is made of.
            if (image := open_picture(opened)).format not in ("MPO", "PSD") and getattr(image, "n_frames", 1) > 1:
                return "further frames or pages"
    return None
