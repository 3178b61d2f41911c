"""The routes by which its owner looks through a ledger, and forgets records. A public server has none of them."""

import asyncio
from typing import Any

from aiohttp import web

from ..ledger.reminder import reminder, unexported
from ..ledger.store import Ledger
from .guard import Handler, Refusal
from .host import Host
from .limits import small_json

PAGE = 24  # records


def listing(ledger: Ledger | None, before: int | None, search: str) -> dict[str, Any]:
    if not ledger:
        return {"count": 0, "records": [], "matches": 0, "unexported": 0, "reminder": None}
    found = {"count": ledger.count(), "records": ledger.newest(PAGE, before, search), "matches": ledger.count(search)}
    return {**found, "unexported": unexported(ledger), "reminder": reminder(ledger)}


def record_handlers(host: Host) -> dict[tuple[str, str], Handler]:
    def ledger() -> Ledger:
        if found := host.ledger():
            return found
        raise Refusal(404, "There is no ledger.")

    async def newest(request: web.Request) -> web.Response:
        before = request.query.get("before", "")
        if before and not (before.isdecimal() and len(before) < 19):
            raise Refusal(400, "'before' must be a record's id.")
        found = await asyncio.to_thread(listing, host.ledger(), int(before) if before else None, request.query.get("search", ""))
        notice = await asyncio.to_thread(host.ledger_notice)
        return web.json_response(found | {"ledger_notice": notice} if notice else found)

    async def picture(request: web.Request) -> web.Response:
        if not (found := await asyncio.to_thread(ledger().record, int(request.match_info["id"]))):
            raise Refusal(404, "The ledger has no such record.")
        return web.Response(body=found[1][0].picture, content_type="image/webp")

    async def forget(request: web.Request) -> web.Response:
        ids = (await small_json(request)).get("ids")
        if ids != "all" and not (isinstance(ids, list) and all(type(each) is int for each in ids)):
            raise Refusal(400, "'ids' must be a list of records' ids, or \"all\".")
        return web.json_response({"forgotten": await asyncio.to_thread(ledger().forget, None if ids == "all" else ids)})

    return {("GET", "ledger"): newest, ("GET", "ledger/{id:[0-9]{1,18}}"): picture, ("POST", "ledger/forget"): forget}
