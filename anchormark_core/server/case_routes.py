"""The routes by which the checking page keeps its case. A public server has none of them."""

import asyncio
import json
import secrets
from typing import Any

from aiohttp import web

from .case_store import CaseStore
from .guard import Handler, Refusal
from .host import Host
from .limits import Limits, refuse_many_values
from .uploads import parse_fields, receive_body

TAKEN_OVER = "This case was opened in another tab, and goes on there. Reload this page to go on here."


class CaseHandlers:
    """The page that opened the case last holds it, so that two tabs never undo each other's changes."""

    def __init__(self, host: Host, limits: Limits) -> None:
        self.host = host
        self.limits = limits
        self.holder: str | None = None
        self.turn = asyncio.Lock()

    def find_store(self) -> CaseStore:
        if path := self.host.case_path():
            return CaseStore(path)
        raise Refusal(404, "This server has nowhere to keep a case.")

    async def receive(self, request: web.Request, **kinds: type) -> dict[str, Any]:
        body = await receive_body(request, self.limits.megabytes * 2**20, self.limits.upload_seconds)
        refuse_many_values(body, self.limits)
        return await asyncio.to_thread(parse_fields, body, holder=str, **kinds)

    def require_holder(self, holder: str) -> None:
        self.holder = self.holder or holder  # a page may outlive a restart of the server
        if holder != self.holder:
            raise Refusal(409, TAKEN_OVER)

    async def open(self, request: web.Request) -> web.Response:
        async with self.turn:
            entries, fields = await asyncio.to_thread(lambda: self.find_store().read())
            self.holder = secrets.token_hex(16)
            text = f'{{"holder": "{self.holder}", "fields": {json.dumps(fields)}, "entries": [{",".join(entries)}]}}'
        return web.json_response(text=text)

    async def save(self, request: web.Request) -> web.Response:
        posted = await self.receive(request, entries=list, fields=dict)
        if not all(
            isinstance(entry, dict) and isinstance(entry.get("id"), str) and entry["id"].isascii() for entry in posted["entries"]
        ):
            raise Refusal(400, "Each of 'entries' must be an object with an 'id'.")
        async with self.turn:
            self.require_holder(posted["holder"])
            await asyncio.to_thread(lambda: self.find_store().write(posted["entries"], posted["fields"]))
        return web.json_response({})

    async def clear(self, request: web.Request) -> web.Response:
        posted = await self.receive(request)
        async with self.turn:
            self.require_holder(posted["holder"])
            await asyncio.to_thread(lambda: self.find_store().clear())
        return web.json_response({})


def case_handlers(host: Host, limits: Limits) -> dict[tuple[str, str], Handler]:
    case = CaseHandlers(host, limits)
    return {("POST", "case/open"): case.open, ("POST", "case/save"): case.save, ("POST", "case/clear"): case.clear}
