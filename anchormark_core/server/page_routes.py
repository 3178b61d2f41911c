"""The table of the pages' routes, and what a page is told of its server."""

import asyncio
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from aiohttp import web

from ..addresses.book import MAX_BYTES, MAY_HOLD_ADDRESSES
from ..addresses.lists import LIST_SUFFIXES
from ..batch.file_discovery import SYSTEM_FOLDER
from ..common.text import PLACEHOLDERS
from ..ledger.catalogue import hash_holdings
from ..ledger.errors import LedgerError
from ..media.formats import SUFFIXES
from ..reporting.plain_words import WORDINGS
from ..verification.known_marks import HOW_FOUND
from ..verification.ledger_match import IN_GENERAL, NOT_COMPARED
from .assets import ASSETS, PRIVATE_ASSETS, TYPES
from .backup_routes import backup_handlers
from .case_routes import case_handlers
from .certificate_routes import certificate_handlers
from .check_routes import KEPT_ORIGINALS, CheckHandlers
from .copy_routes import copy_handlers
from .document_routes import document_handlers
from .guard import Handler, guarded
from .host import Host
from .ledger_routes import record_handlers
from .limiter import Lane, Limiter, count_workers
from .limits import PRIVATE, PUBLIC, Limits
from .recheck_routes import recheck_handlers
from .seal_route import seal
from .stamp_routes import stamp_handlers

PAGE = Path(__file__).with_name("page")


async def send_asset(name: str, request: web.Request) -> web.Response:
    return web.Response(text=(PAGE / name).read_text("utf-8"), content_type=TYPES[Path(name).suffix])


def describe_holdings(host: Host) -> str | None:
    """Return what changes when a work is recorded, or None if nothing is."""
    try:
        ledgers = [ledger for ledger in host.ledgers() if ledger.count_marks()]
        return hash_holdings(ledgers) if ledgers else None
    except LedgerError:  # checking a file will say so
        return None


def describe_server(host: Host, limits: Limits) -> dict[str, Any]:
    keys = {} if host.public else host.keys()
    problems = {} if host.public else host.key_problems()
    return {
        "public": host.public,
        "owner": host.owner,
        "records": not host.public and host.ledger_to_write() is not None,
        "holdings": None if host.public else describe_holdings(host),
        "keeps_case": host.case_path() is not None,
        "keys": {name: key.fingerprint for name, key in keys.items()},
        "key_problems": list(problems.values()),
        "ledger_notice": host.ledger_notice(),
        "limits": asdict(limits),
        "at_once": {
            "sifting": count_workers(Lane.SIFTING),
            "searches": count_workers(Lane.SEARCHES),
            "originals": KEPT_ORIGINALS,
        },
        "suffixes": sorted(SUFFIXES),
        "system_folder": SYSTEM_FOLDER.pattern,
        "address_files": {"pattern": MAY_HOLD_ADDRESSES, "lists": LIST_SUFFIXES, "bytes": MAX_BYTES},
        "examples": PLACEHOLDERS,
        "caveats": IN_GENERAL,
        "caution": NOT_COMPARED,
        "how_found": HOW_FOUND,
        "findings": {name: {"headline": wording.headline, "tone": wording.tone} for name, wording in WORDINGS.items()},
    }


def list_handlers(host: Host, limits: Limits) -> dict[tuple[str, str], Handler]:
    limiter = Limiter(limits)

    async def about(request: web.Request) -> web.Response:
        return web.json_response(await asyncio.to_thread(describe_server, host, limits))

    async def tell_progress(request: web.Request) -> web.Response:
        return web.json_response({"done": limiter.shares_done.get(request.query.get("job", ""))})

    checks = CheckHandlers(host, limiter)
    handlers: dict[tuple[str, str], Handler] = {("GET", "about"): about, ("POST", "verify"): checks.verify}
    handlers |= document_handlers(host, limiter)
    if host.public:
        return handlers
    handlers["GET", "progress"] = tell_progress
    handlers["POST", "original"] = checks.keep_original
    handlers["POST", "seal"] = partial(seal, host, limiter)
    handlers |= record_handlers(host) | case_handlers(host, limits) | stamp_handlers(host) | certificate_handlers(host)
    handlers |= recheck_handlers(checks) | copy_handlers(host, limiter)
    if host.holdings:
        handlers |= backup_handlers(host, host.holdings)
    return handlers


def page_routes(host: Host, prefix: str = "", loopback_only: bool = False, limits: Limits | None = None) -> list[web.RouteDef]:
    """Return all routes of the pages. The first lies at `prefix` and a slash, and finds the rest from there."""
    guard = partial(guarded, loopback_only=loopback_only, public=host.public)
    routes = []
    assets = ASSETS if host.public else ASSETS | PRIVATE_ASSETS
    for path, name in assets.items():
        send = guard(partial(send_asset, name), linkable=name.endswith(".html"))
        routes.append(web.get(f"{prefix}/{path}", send))
    for (method, path), handler in list_handlers(host, limits or (PUBLIC if host.public else PRIVATE)).items():
        routes.append(web.route(method, f"{prefix}/api/{path}", guard(handler)))
    return routes
