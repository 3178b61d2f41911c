"""The routes by which its owner looks through a ledger, and forgets records. A public server has none of them."""

import asyncio
from collections.abc import Mapping
from typing import Any

from aiohttp import web

from ..ledger.database.queries import NO_ID
from ..ledger.reminder import count_unexported, word_reminder
from ..ledger.store import Ledger
from .guard import Handler, Refusal
from .host import Host
from .uploads import receive_fields

PAGE = 24  # records


def list_page(ledger: Ledger | None, before: int | None, query: Mapping[str, str]) -> dict[str, Any]:
    if not ledger:
        return {"count": 0, "records": [], "matches": 0, "unexported": 0, "pending": 0, "reminder": None}
    selection = query.get("search", ""), query.get("message"), query.get("fingerprint")
    return {
        "count": ledger.count(),
        "records": ledger.newest(PAGE, before, *selection),
        "matches": ledger.count(*selection),
        "unexported": count_unexported(ledger),
        "pending": ledger.count_pending(),
        "reminder": word_reminder(ledger),
    }


def are_ids(given: object) -> bool:
    return isinstance(given, list) and all(type(number) is int and abs(number) < NO_ID for number in given)


def settle_records(ledger: Ledger, numbers: list[int], is_received: bool) -> list[int]:
    """Confirm or withdraw pending records, as their files were received or not. Return those that the ledger then lacks."""
    if is_received:
        ledger.confirm(dict.fromkeys(numbers))
    else:
        ledger.withdraw(numbers)
    with ledger.read() as queries:
        return [number for number in numbers if not queries.read_file(number)]


def record_handlers(host: Host) -> dict[tuple[str, str], Handler]:
    async def list_newest(request: web.Request) -> web.Response:
        before = request.query.get("before", "")
        if before and not (before.isdecimal() and len(before) < 19):
            raise Refusal(400, "'before' must be a record's id.")
        page = await asyncio.to_thread(list_page, host.ledger(), int(before) if before else None, request.query)
        if notice := await asyncio.to_thread(host.ledger_notice):
            page["ledger_notice"] = notice
        return web.json_response(page)

    async def send_picture(request: web.Request) -> web.Response:
        picture = await asyncio.to_thread(host.require_ledger().read_picture, int(request.match_info["id"]))
        if not picture:
            raise Refusal(404, "The ledger has no such record.")
        return web.Response(body=picture, content_type="image/webp")

    async def settle(request: web.Request) -> web.Response:
        fields = await receive_fields(request, ids=list, received=bool)
        if not are_ids(fields["ids"]):
            raise Refusal(400, "'ids' must be a list of records' ids.")
        missing = await asyncio.to_thread(settle_records, host.require_ledger(), fields["ids"], fields["received"])
        return web.json_response({"missing": missing})

    async def forget(request: web.Request) -> web.Response:
        ids = (await receive_fields(request)).get("ids")
        if ids != "all" and not are_ids(ids):
            raise Refusal(400, "'ids' must be a list of records' ids, or \"all\".")
        forgotten = await asyncio.to_thread(host.require_ledger().forget, None if ids == "all" else ids)
        return web.json_response({"forgotten": forgotten})

    return {
        ("GET", "ledger"): list_newest,
        ("GET", "ledger/{id:[0-9]{1,18}}"): send_picture,
        ("POST", "ledger/forget"): forget,
        ("POST", "ledger/received"): settle,
    }
