"""What every route shares: other sites are kept out, and every failure is a sentence in JSON."""

import ipaddress
import json
import logging
import re
from collections.abc import Awaitable, Callable, Mapping
from urllib.parse import quote, urlsplit

from aiohttp import web

from ..common.errors import InputError
from ..ledger.errors import LedgerError

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self' data: blob:; "
        "media-src blob:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
PORT = re.compile(r":\d+$")
OUR_FAULT = "That failed on the server. Its log has the cause."


class Refusal(Exception):
    def __init__(self, status: int, cause: str, retry_after: int | None = None) -> None:
        super().__init__(cause)
        self.status = status
        self.headers = {"Retry-After": str(retry_after)} if retry_after else {}


def result_header(fields: Mapping[str, object]) -> dict[str, str]:
    """Return JSON about an answer whose body is a file. It is percent-encoded, so that no user's text can end the header."""
    return {"AnchorMark-Result": quote(json.dumps(fields, ensure_ascii=False), safe=" ,:{}[]()")}


def is_loopback(host: str) -> bool:
    """Tell whether a host is this machine, by its spelling. Any other name could be made to resolve to this machine."""
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def is_foreign(request: web.Request) -> bool:
    """Tell whether another site's page sent this. Programs send neither header."""
    if site := request.headers.get("Sec-Fetch-Site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("Origin")
    if origin is None:
        return False
    theirs = origin.lower().partition("://")[2]
    ours = request.host.lower()
    # Some proxies pass the host on without its port.
    return ours not in (theirs, PORT.sub("", theirs))


def is_addressed_to_loopback(request: web.Request) -> bool:
    try:
        return is_loopback(urlsplit(f"//{request.host}").hostname or "")
    except ValueError:
        return False


def guarded(handler: Handler, loopback_only: bool = False, public: bool = False, linkable: bool = False) -> Handler:
    """Return a handler that refuses other sites, and answers failures in JSON.

    `linkable` is for the page itself, to which other sites may lead.
    """

    async def respond(request: web.Request) -> web.StreamResponse:
        if loopback_only and not is_addressed_to_loopback(request):
            raise Refusal(403, "This server answers only as localhost. To let others use it, start it with --public.")
        if not linkable and is_foreign(request):
            raise Refusal(403, "Another site's page may not use this server.")
        return await handler(request)

    async def handle(request: web.Request) -> web.StreamResponse:
        try:
            response = await respond(request)
        except Refusal as refusal:
            response = web.json_response({"error": str(refusal)}, status=refusal.status, headers=refusal.headers)
        except LedgerError as error:
            logging.error("AnchorMark: %s", error)
            response = web.json_response({"error": OUR_FAULT if public else str(error)}, status=500)
        except InputError as error:
            response = web.json_response({"error": str(error)}, status=400)
        except Exception:
            logging.exception("AnchorMark could not answer a request.")
            response = web.json_response({"error": OUR_FAULT}, status=500)
        if not response.prepared:
            response.headers.update(HEADERS)
        return response

    return handle
