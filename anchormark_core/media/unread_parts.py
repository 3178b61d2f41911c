"""What a file may show a viewer that we do not decode."""

from contextlib import suppress

from ..common.errors import InputError
from .clips import ANIMATION, ClipFile, container_of, pyav
from .codec_errors import read_errors
from .pictures import open_picture


def describe_unread_parts(file: ClipFile) -> str | None:
    """Name those parts in words, for a file that was read well."""
    head = file.head()
    if container_of(head):
        with file.container() as (opened, stream):
            tracks = [track for track in opened.streams.video if not track.disposition & pyav().stream.Disposition.attached_pic]
            if len(tracks) > 1:
                return "further video tracks"
            metadata = {name.lower(): value for name, value in stream.metadata.items()}
            if metadata.get("alpha_mode") == "1":
                return "transparency in a track of its own"
    elif not ANIMATION.match(head):
        with suppress(InputError), read_errors(file.path), file.open() as opened:  # pages that cannot be counted show nowhere
            image = open_picture(opened)
            # A JPEG's further pictures are previews and gain maps, and a PSD's are the layers that its one picture is made of.
            if image.format not in ("MPO", "PSD") and getattr(image, "n_frames", 1) > 1:
                return "further frames or pages"
    return None
