"""The routes that export and import a backup. It can be large, so it goes through a file and not through memory."""

import asyncio
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from aiohttp import web

from ..common.scratch import scratch_folder
from ..common.text import today_in_utc
from ..ledger.backup import Holdings, export, restore
from ..ledger.disappearance import LEDGERS
from ..ledger.reminder import note_export
from .guard import HEADERS, Handler, Refusal, result_header
from .host import Host
from .uploads import receive_fields, receive_into

MAX_UPLOAD_BYTES = 2**34  # of an upload: about 400,000 pictures' records
MAX_UPLOAD_SECONDS = 3600  # for an upload
CHUNK_BYTES = 2**20


def backup_handlers(host: Host, find_holdings: Callable[[], Holdings]) -> dict[tuple[str, str], Handler]:
    turn = asyncio.Lock()

    async def send_backup(request: web.Request) -> web.StreamResponse:
        with scratch_folder() as folder:
            holdings = find_holdings()
            path = Path(folder, "backup.zip")
            async with turn:
                exported = await asyncio.to_thread(export, holdings, path)
            name = f"anchormark-backup-{today_in_utc()}.zip"
            headers = {"Content-Disposition": f"attachment; filename={name}", "Content-Type": "application/zip"}
            summary = {
                "name": name,
                "description": exported.describe(),
                "newest": exported.newest,
                "damaged": exported.is_damaged,
            }
            response = web.StreamResponse(headers=HEADERS | headers | result_header(summary))
            response.content_length = path.stat().st_size
            try:
                await response.prepare(request)
                with path.open("rb") as file:
                    while chunk := await asyncio.to_thread(file.read, CHUNK_BYTES):
                        await response.write(chunk)
            except ConnectionError:  # the reminder stays
                return response
        # A browser never says whether its user saved a download or cancelled it, so the page asks, and then posts to `saved`.
        if holdings.ledger and exported.newest and request.query.get("saved") != "0":
            note_export(holdings.ledger, exported.newest)
        return response

    async def note_saved(request: web.Request) -> web.Response:
        newest = (await receive_fields(request, newest=int))["newest"]
        ledger = find_holdings().ledger
        if ledger and newest > 0:
            note_export(ledger, newest)
        return web.json_response({})

    async def import_backup(request: web.Request) -> web.Response:
        if turn.locked():
            raise Refusal(503, "Another backup is being read or written. Try again in a moment.", 2)
        async with turn:
            with scratch_folder() as folder:
                path = Path(folder, "backup")
                with path.open("wb") as file:
                    await receive_into(file, request, MAX_UPLOAD_BYTES, MAX_UPLOAD_SECONDS)
                imported = await asyncio.to_thread(restore, find_holdings(), path)
        ledger = find_holdings().ledger
        if ledger and imported.keys:
            LEDGERS.note_import(ledger)
        fingerprints = {key.fingerprint for key in host.keys().values()}
        missing = sorted(set(imported.keys) - fingerprints)
        lacking = f" Import your key too: none here has the fingerprint {', '.join(missing)}." if missing else ""
        return web.json_response({**asdict(imported), "missing_keys": missing, "description": imported.describe() + lacking})

    return {("GET", "backup"): send_backup, ("POST", "backup"): import_backup, ("POST", "backup/saved"): note_saved}
