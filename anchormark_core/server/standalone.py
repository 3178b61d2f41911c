"""The page as a server of its own."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from aiohttp import web

from ..common.errors import InputError
from .guard import is_loopback
from .host import Host
from .limits import Limits
from .page_routes import page_routes


@asynccontextmanager
async def listening(host: Host, address: str, port: int, limits: Limits | None = None) -> AsyncIterator[str]:
    """Yield the page's URL. Port 0 is any free one."""
    if not host.public and not is_loopback(address):
        raise InputError(
            f"Others could reach {address!r}, so it needs --public. They then get only the verdict, the message and the match."
        )
    app = web.Application()
    app.add_routes(page_routes(host, loopback_only=not host.public, limits=limits))
    # No log of requests, since they hold the names of people's files.
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1, keepalive_timeout=30)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, address, port).start()
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"Cannot listen on {address}, port {port}: {cause}. Choose another --host or --port.") from None
        url_host = f"[{address}]" if ":" in address else address
        bound_port = runner.addresses[0][1]
        yield f"http://{url_host}:{bound_port}/"
    finally:
        await runner.cleanup()


async def serve_forever(host: Host, address: str, port: int, announce: Callable[[str], None]) -> None:
    async with listening(host, address, port) as url:
        announce(url)
        await asyncio.Event().wait()
