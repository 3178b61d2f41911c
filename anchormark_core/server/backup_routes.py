"""The routes that export and import a backup. It can be large, so it goes through a file and not through memory."""

import asyncio
from collections.abc import Callable
from dataclasses import asdict
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

from aiohttp import web

from ..ledger.backup import Belongings, export, restore
from ..ledger.reminder import note_export
from .guard import HEADERS, Handler, Refusal, result_header
from .host import Host
from .limits import receive_into

MOST_BYTES, MOST_SECONDS = 2**34, 3600  # of an upload: about 400,000 pictures' records
CHUNK = 2**20


def backup_handlers(host: Host, belongings: Callable[[], Belongings]) -> dict[tuple[str, str], Handler]:
    turn = asyncio.Lock()

    async def exported(request: web.Request) -> web.StreamResponse:
        with TemporaryDirectory(prefix="anchormark-", ignore_cleanup_errors=True) as folder:
            own, path = belongings(), Path(folder, "backup.zip")
            async with turn:
                made = await asyncio.to_thread(export, own, path)
            name = f"anchormark-backup-{date.today()}.zip"
            headers = {"Content-Disposition": f"attachment; filename={name}", "Content-Type": "application/zip"}
            response = web.StreamResponse(
                headers=HEADERS | headers | result_header({"name": name, "description": made.describe()})
            )
            response.content_length = path.stat().st_size
            try:
                await response.prepare(request)
                with path.open("rb") as file:
                    while chunk := await asyncio.to_thread(file.read, CHUNK):
                        await response.write(chunk)
            except ConnectionError:  # the reminder stays
                return response
        if own.ledger and made.records:
            note_export(own.ledger, made.newest)
        return response

    async def imported(request: web.Request) -> web.Response:
        if turn.locked():
            raise Refusal(503, "Another backup is being read or written. Try again in a moment.", 2)
        async with turn:
            with TemporaryDirectory(prefix="anchormark-", ignore_cleanup_errors=True) as folder:
                with (path := Path(folder, "backup")).open("wb") as file:
                    await receive_into(file, request, MOST_BYTES, MOST_SECONDS)
                found = await asyncio.to_thread(restore, belongings(), path)
        missing = sorted(set(found.keys) - {key.fingerprint for key in host.keys().values()})
        lacking = f" Import your key too: none here has the fingerprint {', '.join(missing)}." if missing else ""
        return web.json_response({**asdict(found), "missing_keys": missing, "description": found.describe() + lacking})

    return {("GET", "backup"): exported, ("POST", "backup"): imported}
