"""Receiving a request's body, within a limit of bytes and one of time."""

import asyncio
import io
import json
from typing import Any, BinaryIO

from aiohttp import web
from aiohttp.http import HttpProcessingError

from .guard import Refusal
from .limits import PRIVATE, refuse_long


async def receive_body(request: web.Request, most_bytes: int, seconds: float) -> bytes:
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


def parse_fields(body: bytes, **kinds: type) -> dict[str, Any]:
    """Return a JSON object, which must have these fields."""
    try:
        fields = json.loads(body)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict) or not all(isinstance(fields.get(name), kind) for name, kind in kinds.items()):
        raise Refusal(400, f"The body must be a JSON object with the fields: {', '.join(kinds)}.")
    return fields


async def receive_fields(request: web.Request, **kinds: type) -> dict[str, Any]:
    return parse_fields(await receive_body(request, 2**20, PRIVATE.upload_seconds), **kinds)
