"""Taking uploads in, within limits, and working on them away from the event loop."""

import asyncio
import io
import ipaddress
import json
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO, TypeVar

from aiohttp import web
from aiohttp.http import HttpProcessingError

from ..common.progress import Progress
from ..media.clips import load_clip
from ..media.pictures import read_picture_size
from .guard import Refusal

Answer = TypeVar("Answer")

WORKERS = 2
REMEMBERED_CLIENTS = 10_000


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


def client_of(request: web.Request) -> str:
    """Return the address that limits apply to. One user has a whole /64 of IPv6."""
    address = request.remote or ""
    is_ipv6 = ":" in address and "." not in address
    return str(ipaddress.ip_network((address, 64), strict=False)) if is_ipv6 else address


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


async def body_of(request: web.Request, most_bytes: int, seconds: float) -> bytes:
    """Return the request's body, in memory, and never on disk."""
    buffer = io.BytesIO()
    await receive_into(buffer, request, most_bytes, seconds)
    return buffer.getvalue()


async def receive_into(file: BinaryIO, request: web.Request, most_bytes: int, seconds: float) -> None:
    refuse_long(request.content_length or 0, most_bytes)
    if request.content_type.startswith("multipart/") or request.headers.get("Content-Encoding", "identity") != "identity":
        raise Refusal(415, "Send the file itself as the body, with no form around it and no compression.")

    async def receive() -> None:
        async for chunk in request.content.iter_chunked(2**20):
            refuse_long(file.tell() + len(chunk), most_bytes)
            file.write(chunk)

    try:
        await asyncio.wait_for(receive(), seconds)
    except asyncio.TimeoutError:
        raise Refusal(408, f"The upload took longer than the limit of {seconds:g} seconds.") from None
    except (ConnectionError, HttpProcessingError, web.RequestPayloadError):
        raise Refusal(400, "The upload broke off.") from None


def fields_of(body: bytes, **kinds: type) -> dict[str, Any]:
    """Return a JSON object, which must have these fields."""
    try:
        fields = json.loads(body)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict) or not all(isinstance(fields.get(name), kind) for name, kind in kinds.items()):
        raise Refusal(400, f"The body must be a JSON object with the fields: {', '.join(kinds)}.")
    return fields


async def small_json(request: web.Request, **kinds: type) -> dict[str, Any]:
    return fields_of(await body_of(request, 2**20, PRIVATE.upload_seconds), **kinds)


class Limiter:
    """Admits requests within the limits. All but the work itself runs on the event loop, so it needs no lock."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.pool = ThreadPoolExecutor(WORKERS, "anchormark-page")
        self.present = Counter[str]()
        self.paid_until: dict[str, float] = {}  # each request costs its share of a minute, and a minute may be owed

    def charge(self, client: str) -> None:
        now = time.monotonic()
        until = max(self.paid_until.get(client, now), now) + 60 / self.limits.per_minute
        if until > now + 60.001:
            cause = f"Too many requests: the limit is {self.limits.per_minute} a minute."
            raise Refusal(429, cause, math.ceil(until - now - 60))
        self.paid_until.pop(client, None)
        self.paid_until[client] = until
        if len(self.paid_until) > REMEMBERED_CLIENTS:
            del self.paid_until[next(iter(self.paid_until))]

    @contextmanager
    def place_for(self, client: str) -> Iterator[None]:
        if self.present.total() >= self.limits.places or self.present[client] >= self.limits.places_each:
            raise Refusal(503, "The server is busy with other files. Try again in a moment.", 2)
        self.charge(client)
        self.present[client] += 1
        try:
            yield
        finally:
            self.present -= Counter([client])

    async def serve(self, request: web.Request, work: Callable[[bytes, Progress], Answer]) -> Answer:
        """Receive a request and work on it in a thread.

        `work` gets the body. It is stopped at its next step once the client has left or its time is up.
        """

        def run(body: bytes) -> Answer:
            deadline = time.monotonic() + self.limits.work_seconds

            def progress(done: float) -> None:
                transport = request.transport
                if transport is None or transport.is_closing():
                    raise Refusal(400, "The client has left.")
                if time.monotonic() > deadline:
                    raise Refusal(422, f"This file takes longer than the limit of {self.limits.work_seconds:g} seconds.")

            progress(0)
            return work(body, progress)

        most_bytes = self.limits.megabytes * 2**20
        refuse_long(request.content_length or 0, most_bytes)  # or "busy" would have it sent again
        with self.place_for(client_of(request)):
            body = await body_of(request, most_bytes, self.limits.upload_seconds)
            return await asyncio.get_running_loop().run_in_executor(self.pool, run, body)
