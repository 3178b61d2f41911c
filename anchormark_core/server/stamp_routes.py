"""The routes by which its owner has a ledger stamped, now or daily. A public server has none of them."""

import asyncio
import base64
import os
from dataclasses import asdict
from typing import Any

from aiohttp import web

from ..common.errors import InputError
from ..ledger.store import Ledger
from ..stamping.authority import Authority
from ..stamping.habit import DailyStamper, load_habit, require_habit, set_daily, stamp_and_remember
from ..stamping.stamper import Stamped
from ..stamping.tokens import import_client, name_holder, parse_roots
from .guard import Handler, Refusal
from .host import Host
from .uploads import receive_fields


def describe_stamping(ledger: Ledger | None, stamper: DailyStamper) -> dict[str, Any]:
    state: dict[str, Any] = {"unstamped": 0, "authority": None, "root": None, "daily": False, "problem": stamper.problem}
    if ledger and os.path.exists(ledger.path):
        state["unstamped"] = ledger.count_unstamped()
    try:
        if habit := ledger and load_habit(ledger):
            state |= {
                "authority": habit.authority.address,
                "root": name_holder(habit.authority.roots[0]),
                "daily": habit.is_daily,
            }
        import_client()
    except InputError as error:
        state["problem"] = str(error)
    return state


def choose_authority(ledger: Ledger, fields: dict[str, Any]) -> Authority:
    """Return the authority that was posted. What is left out is as it was last time."""
    address = str(fields.get("authority") or "").strip() or require_habit(ledger).authority.address
    if not fields.get("root"):
        return Authority(address, require_habit(ledger).authority.roots)
    try:
        root = base64.b64decode(fields["root"], validate=True)
    except (ValueError, TypeError):
        raise Refusal(400, "'root' must give a certificate's file in Base64.") from None
    return Authority(address, parse_roots(root, "That file"))


def stamp_handlers(host: Host) -> dict[tuple[str, str], Handler]:
    stamper = host.daily_stamper or DailyStamper(host.ledger)

    def stamp_now(fields: dict[str, Any]) -> Stamped:
        ledger = host.require_ledger()
        with stamper.lock:
            stamped = stamp_and_remember(ledger, choose_authority(ledger, fields))
            stamper.problem = None
        return stamped

    async def describe(request: web.Request) -> web.Response:
        return web.json_response(await asyncio.to_thread(describe_stamping, host.ledger(), stamper))

    async def stamp(request: web.Request) -> web.Response:
        stamped = await asyncio.to_thread(stamp_now, await receive_fields(request))
        return web.json_response({**asdict(stamped), "description": stamped.describe()})

    async def switch_daily(request: web.Request) -> web.Response:
        await asyncio.to_thread(set_daily, host.require_ledger(), (await receive_fields(request, daily=bool))["daily"])
        stamper.problem = None
        return await describe(request)

    return {("GET", "stamps"): describe, ("POST", "stamps"): stamp, ("POST", "stamps/daily"): switch_daily}
