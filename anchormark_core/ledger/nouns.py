"""What a ledger holds: works, the marks that were put into them, the files that were written, and stamps on those."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

PoseFields = dict[str, Any]  # those of a `Pose`. Listing a ledger must not wait for NumPy, which that class needs
POSE_FIELDS = {"angle", "scale", "shift_x", "shift_y", "mirror", "stretch", "shear", "perspective_x", "perspective_y"}

# What a file's hash was taken of.
OF_BYTES = "bytes"
OF_PIXELS = "pixels"
MASTER = "master:"  # begins the digest of a work from which buyers' copies are made


@dataclass(frozen=True)
class SmallCopy:
    """A picture, or one frame of a clip."""

    seconds: float
    pose: PoseFields  # at which the thumbnail was taken, in this copy's pixels. It is that of the work's first mark
    thumbnail: bytes = field(repr=False)
    picture: bytes = field(repr=False)  # a WebP. Ledger 1 left most of a clip's empty


class Feature(NamedTuple):
    word: int
    signature: int
    place: int


@dataclass(frozen=True)
class View:
    """A small copy by which its work is recognised."""

    seconds: float
    features: Sequence[Feature] | None = field(repr=False)  # None leaves it waiting to be indexed


@dataclass(frozen=True)
class Work:
    """A picture or a clip, as people would count them. It is stored once, however many marks it carries."""

    digest: str  # of its unsealed pixels
    duration: float | None  # of a clip, in seconds
    copies: Sequence[SmallCopy]
    views: Sequence[View] = ()
    reference: bytes | None = field(
        default=None, repr=False
    )  # more to compare with: a clip's sound print, or a master's brightness
    nonces: Sequence[bytes] = ()  # of the marks that its small copies show, even if those are forgotten


@dataclass(frozen=True)
class Mark:
    """What was put into a work, at one pose. Each tile of a strip has its own."""

    fingerprint: str
    message: str
    nonce: bytes
    pose: PoseFields  # in the pixels of its work's first small copy
    level: int | None = None  # of its ruler, if that is known
    carrier: str | None = None  # by its name, if that is known
    is_in_copies: bool = True  # whether its work's small copies may show it. Paint that came after them cannot be there
    recipient: str = ""  # for whom alone the copy was made, if for anyone


@dataclass(frozen=True)
class Stamp:
    """What an authority signed, and how one file is bound to that."""

    time: str
    authority: str
    token: bytes = field(repr=False)
    salt: bytes = field(repr=False)
    path: bytes = field(repr=False)  # from the file's leaf to the root that was signed


@dataclass(frozen=True)
class File:
    """What was written. Users know it as a record. Its time and its two ids never change, nor its hash once it is saved."""

    name: str
    sha256: str
    hashed: str | None = OF_BYTES  # ledgers 1 and 2 did not say
    # The ledger fills these in.
    time: str = ""  # UTC, in ISO 8601
    id: int = 0  # in one ledger
    uid: str = ""  # in every ledger
    is_pending: bool = False  # whether the job that writes it has not ended yet, or was killed
    stamped: str | None = None  # the time of its earliest stamp


@dataclass(frozen=True)
class Entry:
    """One file, with its marks and its work."""

    work: Work
    marks: Sequence[Mark]
    file: File


class SoldCopy(NamedTuple):
    """What is recorded of one buyer's copy."""

    buyer: str
    message: str
    sha256: str
    is_pending: int


class HeldMark(NamedTuple):
    mark: Mark
    files: Sequence[File]  # that carry it, the earliest first


class HeldWork(NamedTuple):
    """A work as it is looked up: without its index, and with all of its marks."""

    duration: float | None
    copies: Sequence[SmallCopy]  # in the order of time
    marks: Sequence[HeldMark]
    reference: bytes | None = None
    digest: str = ""

    @property
    def medium(self) -> str:
        return "picture" if self.duration is None else "clip"


class Glimpse(NamedTuple):
    """Enough of a work to rank it among the many that one seed's mark may be in."""

    work: int
    mark_pose: PoseFields
    copy_poses: Sequence[PoseFields]  # of those that have a picture
    thumbnails: Sequence[bytes]


def are_sound(copies: Sequence[SmallCopy]) -> bool:
    """Tell whether a work's small copies are there, with values of the right kinds."""
    for copy in copies:
        if not (isinstance(copy.picture, bytes) and isinstance(copy.thumbnail, bytes) and isinstance(copy.seconds, float)):
            return False
        if not isinstance(copy.pose, dict) or not copy.pose.keys() <= POSE_FIELDS:
            return False
    return bool(copies)


def name_master(picture: str, reference: bytes) -> str:
    """Return a master's digest. One `picture`, which is the digest of its unsealed pixels, may be sealed in several ways."""
    return f"{MASTER}{picture}:{hashlib.sha256(reference).hexdigest()[:16]}"


def find_picture(digest: str) -> str | None:
    """Return the picture of a work that is a master."""
    return digest.split(":")[1] if digest.startswith(MASTER) else None


def make_uid(sha256: str, time: str, fingerprint: str, nonce: bytes, message: str) -> str:
    """Return a file's id in every ledger, from what never changes of it and of its first mark."""
    facts = "\0".join([sha256, time, fingerprint, nonce.hex(), message])
    return hashlib.sha256(facts.encode()).hexdigest()[:32]
