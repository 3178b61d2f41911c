"""What a server takes on, in private and in public, and the refusals of more."""

from dataclasses import dataclass

from ..media.clips import load_clip
from ..media.pictures import read_picture_size
from .guard import Refusal


@dataclass(frozen=True)
class Limits:
    megabytes: int = 128
    megapixels: int = 100
    places: int = 8  # requests that are being received, waiting or worked on
    places_each: int = 8  # of one address
    per_minute: int = 3000  # from one address
    upload_seconds: float = 120
    work_seconds: float = 1800
    report_values: int = 6_000_000  # in the JSON for a report. A result has about 280


PRIVATE = Limits()
PUBLIC = Limits(
    megabytes=32, megapixels=25, places_each=4, per_minute=30, upload_seconds=60, work_seconds=120, report_values=200_000
)


def refuse_long(length: int, most_bytes: int) -> None:
    if length > most_bytes:
        raise Refusal(413, f"The upload is above the limit of {most_bytes // 2**20} MB.")


def refuse_large(name: str, body: bytes, limits: Limits) -> None:
    clip = load_clip(name, body)
    width, height = clip.size if clip else read_picture_size(name, body)
    if width * height > limits.megapixels * 10**6:
        raise Refusal(413, f"{width}x{height} is above the limit of {limits.megapixels} megapixels.")


def refuse_many_values(body: bytes, limits: Limits) -> None:
    """Count before parsing, since each small value takes twenty times its bytes in memory."""
    if sum(map(body.count, (b",", b"{", b"["))) > limits.report_values:
        raise Refusal(413, f"The results are above the limit of {limits.report_values:,} values. Choose fewer files.")
