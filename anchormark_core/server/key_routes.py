"""The routes by which ComfyUI's interface lists, creates and imports keys. None gives out a key that exists already."""

from collections.abc import Callable
from typing import Any

from aiohttp import web

from ..common.errors import InputError
from ..common.text import decoded_text
from ..keys.files import MOST_BYTES, key_text, parse_key
from ..keys.key import Key
from ..keys.store import KeyStore, name_from
from .guard import guarded
from .limits import PRIVATE, body_of, small_json


def entry(store: KeyStore, name: str) -> dict[str, Any]:
    try:
        key = store.load(name)
    except InputError as error:
        return {"name": name, "problem": str(error)}
    return {"name": name, "fingerprint": key.fingerprint, "backed_up": store.is_backed_up(key)}


def key_routes(store: Callable[[], KeyStore], prefix: str) -> list[web.RouteDef]:
    async def listed(request: web.Request) -> web.Response:
        return web.json_response({"keys": [entry(store(), name) for name in store().names()]})

    async def create(request: web.Request) -> web.Response:
        name, key = (await small_json(request, name=str))["name"], Key.generate()
        store().add(name, key)
        return web.json_response({**entry(store(), name), "backup": key_text(key)})

    async def imported(request: web.Request) -> web.Response:
        """Import a key. The body is the key file."""
        data, wanted = await body_of(request, 2**20, PRIVATE.upload_seconds), name_from(request.query.get("file", ""))
        if len(data) > MOST_BYTES or data.startswith((b"\x89PNG", b"\xff\xd8")):
            raise InputError("That is not a key file. Choose the small file that ends in .key.")
        key, before = parse_key(decoded_text(data, "That file"), "That file"), store().names()
        name = store().adopt(wanted, key)
        return web.json_response({**entry(store(), name), "wanted": wanted, "new": name not in before})

    async def backed_up(request: web.Request) -> web.Response:
        name = (await small_json(request, name=str))["name"]
        store().note_backup(store().load(name))
        return web.json_response(entry(store(), name))

    posts = {"create": create, "import": imported, "backed-up": backed_up}
    return [
        web.get(f"{prefix}/api/keys", guarded(listed)),
        *(web.post(f"{prefix}/api/keys/{path}", guarded(handler)) for path, handler in posts.items()),
    ]
