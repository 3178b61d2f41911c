"""What is checked or sealed: a picture or a clip, perhaps with the file that it came from."""

from dataclasses import dataclass
from pathlib import Path

from torch import Tensor

from .clips import Clip, ClipFile, load_clip
from .pictures import Still, as_still, read_file, read_still

Content = Still | Clip


@dataclass(frozen=True)
class Source:
    content: Content
    file: ClipFile | None = None  # if the content is all of it
    name: str | None = None  # by which the user knows that file
    is_reduced: bool = False  # whether the content is only a preview of that file

    def open_in_full(self) -> "Source":
        if self.is_reduced and self.file and self.name is not None:
            return open_source(self.name, self.file.data)
        return self


def open_source(name: str | Path, data: bytes | None = None) -> Source:
    """Open a file. Given its `data`, `name` is only a name."""
    if clip := load_clip(name, data):
        return Source(clip, ClipFile(Path(name), data), str(name))
    data = read_file(name) if data is None else data
    return Source(read_still(name, data), ClipFile(Path(name), data), str(name))


def as_content(given: object, alpha: Tensor | None = None) -> Content:
    """Return what a program gives as a picture or a clip."""
    if isinstance(given, Clip | Still):
        return given
    pixels, alpha = as_still(given, alpha)
    return Still(pixels, alpha, None)


def invert_tones(content: Content) -> Content:
    return content.negative() if isinstance(content, Clip) else content._replace(pixels=1 - content.pixels)


def take_still(content: Content, seconds: float) -> Still:
    """Return a picture itself, or the frame of a clip at that time."""
    if isinstance(content, Still):
        return content
    frame = content.frame_at(seconds)
    return Still(frame.pixels(), frame.alpha(), None)
