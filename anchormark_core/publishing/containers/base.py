"""What each container must be able to do."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import BinaryIO

from ..edits import Edits


class Container(ABC):
    name: str  # of the format, for people
    media_type: str | None  # by which the library for Content Credentials knows it, if it does

    def __init__(self, file: BinaryIO) -> None:
        self.file = file

    @abstractmethod
    def read_xmp(self) -> bytes | None: ...

    @abstractmethod
    def has_credentials(self) -> bool: ...

    @abstractmethod
    def edit(self, edits: Edits) -> None:
        """Make the edits in the file. If they change anything, its Content Credentials no longer hold, and are removed."""


class SmallContainer(Container):
    """One that is made anew in memory."""

    @cached_property
    def data(self) -> bytes:
        self.file.seek(0)
        return self.file.read()

    @abstractmethod
    def rewrite(self, edits: Edits) -> bytes:
        """Return the file with the edits, and without Content Credentials."""

    def edit(self, edits: Edits) -> None:
        data = self.rewrite(edits)
        if edits.has_changes:
            self.file.seek(0)
            self.file.write(data)
            self.file.truncate()
