"""The routes of the setting that protects every workflow."""

import asyncio
from pathlib import Path

from aiohttp import web

from ..common.errors import InputError
from ..keys.store import KeyStore
from ..protecting.choices import PUBLISHING
from ..protecting.setting import clear_setting, load_setting, save_setting
from ..publishing.choices import Publishing
from ..publishing.publisher import Publisher
from .guard import guarded
from .uploads import receive_fields


def protection_routes(home: Path, prefix: str) -> list[web.RouteDef]:
    async def describe(request: web.Request) -> web.Response:
        try:
            inputs = load_setting(home)
        except InputError as error:
            return web.json_response({"on": True, "problem": str(error)})
        shown = {name: inputs[name] for name in ("key_name", "message", *PUBLISHING) if name in inputs} if inputs else {}
        return web.json_response({"on": bool(inputs), **shown})

    async def turn_on(request: web.Request) -> web.Response:
        fields = await receive_fields(request, key_name=str, message=str)
        KeyStore(home).load(fields["key_name"])
        await asyncio.to_thread(Publisher.prepare, Publishing.pick_from(fields), home)  # or every run would be refused
        save_setting(home, fields["key_name"], fields["message"], fields)
        return await describe(request)

    async def turn_off(request: web.Request) -> web.Response:
        clear_setting(home)
        return await describe(request)

    path = f"{prefix}/api/protection"
    return [web.get(path, guarded(describe)), web.post(path, guarded(turn_on)), web.delete(path, guarded(turn_off))]
