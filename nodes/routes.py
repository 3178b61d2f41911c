"""Our routes in ComfyUI's server."""

from server import PromptServer

from ..anchormark_core.common.choices import AUTO
from ..anchormark_core.keys.store import KeyStore
from ..anchormark_core.server.checking import Host, page_routes
from .host import home, ledger_if_any, readers

PREFIX = "/anchormark"


def add_routes() -> None:
    host = Host(lambda: KeyStore(home()).usable(), lambda: readers(AUTO), ledger_if_any)
    for route in page_routes(host, PREFIX):
        PromptServer.instance.routes.route(route.method, route.path)(route.handler)
