"""The routes that make a copy for each buyer, and that list and forget buyers. A buyer's name is never in an address."""

import asyncio
import secrets
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

from aiohttp import web

from ..common.errors import InputError
from ..common.progress import Progress
from ..copying.buyer_lists import NeedsColumn, check_name, clean_name, read_buyers
from ..copying.copier import Copier
from ..copying.folder_names import name_folders
from ..copying.master import prepare_master
from ..ledger.store import Ledger
from ..sealing.job import Books
from .guard import Handler, Refusal, result_header
from .host import Host
from .limiter import Lane, Limiter
from .seal_route import make_publisher, make_sealer, store_upload
from .uploads import parse_fields, receive_fields

KEPT_MASTERS = 3  # in memory
NO_LEDGER = "Only a ledger can trace the copies, and this server has none. Start it with --ledger."


class KeptMaster(NamedTuple):
    copier: Copier
    name: str


class CopyHandlers:
    def __init__(self, host: Host, limiter: Limiter) -> None:
        self.host = host
        self.limiter = limiter
        self.masters: dict[str, KeptMaster] = {}  # by their tokens, the newest last

    def require_ledger(self) -> Ledger:
        if ledger := self.host.ledger_to_write():
            return ledger
        raise InputError(NO_LEDGER)

    def read_list(self, query: Mapping[str, str], body: bytes, progress: Progress) -> dict[str, Any]:
        name = query.get("name") or "The list"
        try:
            buyers = read_buyers(name, body, query.get("column") or None)
        except NeedsColumn as error:
            return {"columns": error.headings, "buyers": None}
        ledger = self.host.ledger()
        folders = name_folders(buyers.names, ledger.list_buyers() if ledger else ())
        return {
            "buyers": [{"name": name, "folder": folder} for name, folder in folders.items()],
            "description": buyers.describe(),
        }

    def prepare(self, query: Mapping[str, str], body: bytes, progress: Progress) -> tuple[KeptMaster, dict[str, Any]]:
        name = query.get("name") or "upload"
        sealer = make_sealer(self.host, query)
        publisher = make_publisher(self.host, query)
        ledger = self.require_ledger()
        ledger.check_writable()
        books = Books(ledger, self.host.holdings().home if self.host.holdings else None)
        with store_upload(name, body, self.limiter.limits) as source:
            master = prepare_master(source, name, sealer, books, publisher, progress)
        with ledger.read() as queries:
            sold = queries.list_copies_of(master.copier.picture, sealer.key.fingerprint)
        received = {copy.buyer for copy in sold if not copy.is_pending and copy.message == master.sealed.message}
        return KeptMaster(master.copier, name), {
            "psnr": round(master.psnr, 2),
            "notes": master.notes,
            "received": sorted(received),
        }

    def copy(self, body: bytes, progress: Progress) -> web.Response:
        fields = parse_fields(body, master=str, buyer=str)
        kept = self.masters.get(fields["master"])
        if not kept:
            raise Refusal(410, "The server no longer has the master. Send it again.")
        buyer = check_name(clean_name(fields["buyer"]))
        data, record = kept.copier.make_copy(buyer, kept.name, self.require_ledger(), fields.get("received") is False)
        headers = {"Content-Disposition": "attachment", **result_header({"record": record})}
        return web.Response(body=data, content_type="application/octet-stream", headers=headers)

    async def take_list(self, request: web.Request) -> web.Response:
        return web.json_response(await self.limiter.serve(request, partial(self.read_list, request.query), Lane.DOCUMENTS))

    async def take_master(self, request: web.Request) -> web.Response:
        kept, answer = await self.limiter.serve(request, partial(self.prepare, request.query))
        token = secrets.token_hex(16)
        self.masters = dict([*self.masters.items(), (token, kept)][-KEPT_MASTERS:])
        return web.json_response({"master": token, **answer})

    async def send_copy(self, request: web.Request) -> web.Response:
        return await self.limiter.serve(request, self.copy, Lane.SIFTING)

    async def list_buyers(self, request: web.Request) -> web.Response:
        ledger = self.host.ledger()
        listed = await asyncio.to_thread(ledger.list_buyers) if ledger else {}
        return web.json_response({"buyers": [{"name": name, "pictures": count} for name, count in listed.items()]})

    async def forget_buyer(self, request: web.Request) -> web.Response:
        name = (await receive_fields(request, name=str))["name"]
        return web.json_response({"forgotten": await asyncio.to_thread(self.host.require_ledger().forget_buyer, name)})


def copy_handlers(host: Host, limiter: Limiter) -> dict[tuple[str, str], Handler]:
    copies = CopyHandlers(host, limiter)
    return {
        ("POST", "copies/list"): copies.take_list,
        ("POST", "copies/master"): copies.take_master,
        ("POST", "copies"): copies.send_copy,
        ("GET", "buyers"): copies.list_buyers,
        ("POST", "buyers/forget"): copies.forget_buyer,
    }
