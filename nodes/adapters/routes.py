"""Our routes in ComfyUI's server."""

import re
from pathlib import Path

from aiohttp import web
from server import PromptServer

from ...anchormark_core.common.choices import AUTO
from ...anchormark_core.common.home import personal_home
from ...anchormark_core.ledger.backup import Holdings
from ...anchormark_core.ledger.spares import Spares
from ...anchormark_core.ledger.store import Ledger
from ...anchormark_core.server.host import Host
from ...anchormark_core.server.key_routes import key_routes
from ...anchormark_core.server.page_routes import page_routes
from ...anchormark_core.server.protection_routes import protection_routes
from ...anchormark_core.server.spare_keeper import SpareKeeper
from ...anchormark_core.stamping.habit import DailyStamper
from .host import families_of, home, keeps_spare, key_store, ledger, ledger_if_any, load_host_readers
from .records import RECORDS

PREFIX = "/anchormark"
PACK = Path(__file__).parents[2]


def make_help_routes() -> list[web.RouteDef]:
    """Return the routes to the nodes' help pages.

    The frontend asks for help pages under the pack's folder's name as far as its first dot or @.
    """

    async def serve_page(request: web.Request) -> web.FileResponse:
        _, _, file_name = request.path.rpartition("/")
        return web.FileResponse(PACK / "web" / "docs" / file_name)

    short_name = re.split(r"[.@]", PACK.name)[0]
    return [web.get(f"/extensions/{short_name}/docs/{path.name}", serve_page) for path in PACK.glob("web/docs/*.md")]


def settle_ledger() -> Ledger | None:
    """Return the ledger, if there is one, with the names of the files that the last run saved."""
    RECORDS.settle()
    return ledger_if_any()


def add_routes() -> None:
    daily_stamper = DailyStamper(ledger_if_any)
    daily_stamper.start()
    host = Host(
        lambda: key_store().load_usable(),
        lambda: load_host_readers(AUTO),
        settle_ledger,
        key_problems=lambda: key_store().find_problems(),
        families=families_of,
        holdings=lambda: Holdings(settle_ledger() or ledger(), home()),
        daily_stamper=daily_stamper,
    )
    host.ledger_notice()  # from now on, a ledger that goes is missed
    spares = Spares(home(), personal_home() / "spares", keeps_spare())
    keeper = SpareKeeper(spares)
    keeper.start()
    routes = [*page_routes(host, PREFIX), *key_routes(key_store, keeper, PREFIX), *protection_routes(home(), PREFIX)]
    for route in (*routes, *make_help_routes()):
        register = PromptServer.instance.routes.route(route.method, route.path)
        register(route.handler)
