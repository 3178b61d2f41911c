"""The routes by which ComfyUI's interface lists, creates and imports keys. None gives out a key that exists already."""

import asyncio
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from aiohttp import web

from ..common.errors import InputError
from ..common.text import decode_text, printable
from ..keys.files import MAX_KEY_FILE_BYTES, key_text, parse_key
from ..keys.key import Key
from ..keys.store import KeyStore, name_from
from ..ledger.disappearance import LEDGERS
from ..ledger.store import FILE_NAME, Ledger
from .guard import guarded
from .limits import PRIVATE
from .spare_keeper import SpareKeeper
from .uploads import receive_body, receive_fields


def describe_key(store: KeyStore, name: str) -> dict[str, Any]:
    try:
        key = store.load(name)
    except InputError as error:
        return {"name": name, "problem": str(error)}
    return {"name": name, "fingerprint": key.fingerprint, "backed_up": store.is_backed_up(key)}


def describe_spares(keeper: SpareKeeper) -> dict[str, Any]:
    """Return where this ComfyUI's spare is, and which others could be brought in."""
    keeper.update()
    return {
        "keeps_spare": keeper.spares.is_kept,
        "spare_folder": keeper.place and printable(str(keeper.place)),
        "spare_problem": keeper.problem,
        "spares": [asdict(offer) for offer in keeper.spares.offers()],
    }


def key_routes(store: Callable[[], KeyStore], keeper: SpareKeeper, prefix: str) -> list[web.RouteDef]:
    async def list_keys(request: web.Request) -> web.Response:
        spares = await asyncio.to_thread(describe_spares, keeper)
        return web.json_response({"keys": [describe_key(store(), name) for name in store().names()], **spares})

    async def create(request: web.Request) -> web.Response:
        name = (await receive_fields(request, name=str))["name"]
        key = Key.generate()
        store().add(name, key)
        await asyncio.to_thread(keeper.update)
        return web.json_response({**describe_key(store(), name), "backup": key_text(key)})

    async def import_key(request: web.Request) -> web.Response:
        """Import a key. The body is the key file."""
        data = await receive_body(request, 2**20, PRIVATE.upload_seconds)
        wanted = name_from(request.query.get("file", ""))
        if len(data) > MAX_KEY_FILE_BYTES or data.startswith((b"\x89PNG", b"\xff\xd8")):
            raise InputError("That is not a key file. Choose the small file that ends in .key.")
        key = parse_key(decode_text(data, "That file"), "That file")
        before = store().names()
        name = store().adopt(wanted, key)
        return web.json_response({**describe_key(store(), name), "wanted": wanted, "new": name not in before})

    async def note_backup(request: web.Request) -> web.Response:
        name = (await receive_fields(request, name=str))["name"]
        store().note_backup(store().load(name))
        return web.json_response(describe_key(store(), name))

    async def bring_in(request: web.Request) -> web.Response:
        spare = (await receive_fields(request, spare=str))["spare"]
        names, description = await asyncio.to_thread(keeper.spares.bring_in, spare)
        LEDGERS.note_import(Ledger(keeper.spares.home / FILE_NAME))
        return web.json_response({"names": names, "description": description})

    posts = {"create": create, "import": import_key, "backed-up": note_backup, "bring-in": bring_in}
    routes = [web.get(f"{prefix}/api/keys", guarded(list_keys))]
    for path, handler in posts.items():
        routes.append(web.post(f"{prefix}/api/keys/{path}", guarded(handler)))
    return routes
