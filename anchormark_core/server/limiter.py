"""Admitting requests in turn, and working on them away from the event loop."""

import asyncio
import ipaddress
import math
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from enum import Enum, auto
from typing import TypeVar

from aiohttp import web

from ..common.progress import Progress
from .guard import Refusal
from .limits import Limits, refuse_long
from .uploads import receive_body

Answer = TypeVar("Answer")

SEARCHES_AT_ONCE = 2  # each of which has threads of its own, and needs half a gigabyte
MOST_SIFTED_AT_ONCE = 4  # A browser opens six connections, and the page needs two for other things. SIFT has threads of its own
REMEMBERED_CLIENTS = 10_000


class Lane(Enum):
    """A kind of work with threads of its own, so that quick work never waits behind slow work."""

    SEARCHES = auto()  # and seals
    SIFTING = auto()  # and buyers' copies
    DOCUMENTS = auto()


def count_workers(lane: Lane) -> int:
    if lane == Lane.SIFTING:
        return min((os.cpu_count() or 1) + 1, MOST_SIFTED_AT_ONCE)  # one more, while a file is on its way
    return SEARCHES_AT_ONCE if lane == Lane.SEARCHES else 1


def client_of(request: web.Request) -> str:
    """Return the address that limits apply to. One user has a whole /64 of IPv6."""
    address = request.remote or ""
    is_ipv6 = ":" in address and "." not in address
    return str(ipaddress.ip_network((address, 64), strict=False)) if is_ipv6 else address


class Limiter:
    """Admits requests within the limits. All but the work itself runs on the event loop, so it needs no lock."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.pools = {lane: ThreadPoolExecutor(count_workers(lane), "anchormark-page") for lane in Lane}
        self.shares_done: dict[str, float] = {}  # of the work that is under way, by the names that clients gave it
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

    async def serve(self, request: web.Request, work: Callable[[bytes, Progress], Answer], lane: Lane = Lane.SEARCHES) -> Answer:
        """Receive a request and work on it in a thread.

        `work` gets the body. It is stopped at its next step once the client has left or its time is up.
        """

        job = request.query.get("job", "")

        def run(body: bytes) -> Answer:
            deadline = time.monotonic() + self.limits.work_seconds

            def progress(done: float) -> None:
                if job:
                    self.shares_done[job] = max(done, self.shares_done.get(job, 0.0))
                transport = request.transport
                if transport is None or transport.is_closing():
                    raise Refusal(400, "The client has left.")
                if time.monotonic() > deadline:
                    raise Refusal(422, f"This file takes longer than the limit of {self.limits.work_seconds:g} seconds.")

            try:
                progress(0)
                return work(body, progress)
            finally:
                self.shares_done.pop(job, None)

        most_bytes = self.limits.megabytes * 2**20
        refuse_long(request.content_length or 0, most_bytes)  # or "busy" would have it sent again
        with self.place_for(client_of(request)):
            body = await receive_body(request, most_bytes, self.limits.upload_seconds)
            return await asyncio.get_running_loop().run_in_executor(self.pools[lane], run, body)
