"""The routes of the certificate that signs Content Credentials. No answer holds its key."""

import asyncio
from pathlib import Path
from typing import Any

from aiohttp import web

from ..common.errors import InputError, MissingExtra
from ..publishing.certificates import list_certificate_files, load_certificate, make_certificate, parse_certificate
from ..publishing.signing import adopt_certificate, check_can_sign, import_c2pa
from .guard import Handler
from .host import Host
from .uploads import receive_fields


def describe_certificate(home: Path) -> dict[str, Any]:
    state: dict[str, Any] = {"installed": True, "description": None, "problem": None}
    try:
        import_c2pa()
        if list_certificate_files(home):
            certificate = load_certificate(home)
            check_can_sign(certificate)
            state["description"] = certificate.describe()
    except InputError as error:
        state |= {"installed": not isinstance(error, MissingExtra), "problem": str(error)}
    return state


def certificate_handlers(host: Host) -> dict[tuple[str, str], Handler]:
    async def describe(request: web.Request) -> web.Response:
        return web.json_response(await asyncio.to_thread(describe_certificate, host.find_home()))

    async def create(request: web.Request) -> web.Response:
        certificate = make_certificate((await receive_fields(request, name=str))["name"])
        await asyncio.to_thread(adopt_certificate, host.find_home(), certificate)
        return await describe(request)

    async def take_in(request: web.Request) -> web.Response:
        certificate = await asyncio.to_thread(parse_certificate, (await receive_fields(request, pem=str))["pem"])
        await asyncio.to_thread(adopt_certificate, host.find_home(), certificate)
        return await describe(request)

    return {("GET", "certificate"): describe, ("POST", "certificate/create"): create, ("POST", "certificate/import"): take_in}
