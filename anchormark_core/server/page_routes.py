"""The routes of the page: checking a file, and turning results into a report or a spreadsheet."""

import asyncio
import io
import secrets
from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path

from aiohttp import web

from ..batch.file_discovery import SYSTEM_FOLDER
from ..batch.journal import Result
from ..batch.verify_tasks import examine, failure, original_in
from ..common.errors import InputError
from ..common.progress import Progress
from ..common.version import __version__
from ..keys.store import with_left_out
from ..ledger.store import Ledger, LedgerError, Original
from ..media.formats import SUFFIXES
from ..reporting.notice import notice
from ..reporting.plain_words import CAVEATS, FINDINGS
from ..reporting.report import Claim, ReportWriter
from ..reporting.tables import CsvWriter
from ..verification.known_marks import HOW_FOUND
from ..verification.verifier import Verifier
from .backup_routes import backup_handlers
from .guard import Handler, Refusal, guarded
from .host import Host
from .ledger_routes import record_handlers
from .limits import PRIVATE, PUBLIC, Limiter, Limits, fields_of, refuse_large, refuse_many_values
from .seal_route import seal

PAGE = Path(__file__).with_name("page")
KEPT_ORIGINALS = 8
TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
# By their addresses.
ASSETS = {"": "index.html"} | {name: name for name in ("page.css", "page.js", "parts.js", "picking.js", "claim.js", "records.js")}
PRIVATE_ASSETS = {"seal": "seal.html"} | {name: name for name in ("seal.js", "zip.js", "comparison.js")}


def for_the_public(result: Result) -> Result:
    """The result with nothing by which a forger or a remover could tell that an edit came closer."""
    ledger = {name: value for name, value in (result["ledger"] or {}).items() if name in ("match", "caveat") and value}
    return {"verdict": result["verdict"], "message": result["message"], "ledger": ledger or None}


def claim_in(fields: Result) -> Claim:
    return Claim(**{name: str(fields.get(name) or "") for name in Claim.__dataclass_fields__})


def notice_of(fields: Result, file: io.StringIO) -> None:
    file.write(notice(fields["results"], claim_in(fields)))


def report_of(fields: Result, file: io.StringIO) -> None:
    writer = ReportWriter(file, f"AnchorMark {__version__}.", fields.get("total", 0), claim_in(fields), in_memory=True)
    for result in fields["results"]:
        writer.add(result)
    writer.close()


def spreadsheet_of(fields: Result, file: io.StringIO) -> None:
    writer = CsvWriter(file)
    for result in fields["results"]:
        writer.add(result)


async def asset(name: str, request: web.Request) -> web.Response:
    return web.Response(text=(PAGE / name).read_text("utf-8"), content_type=TYPES[Path(name).suffix])


class PageHandlers:
    def __init__(self, host: Host, limits: Limits) -> None:
        self.host = host
        self.limits = limits
        self.limiter = Limiter(limits)
        self.originals: dict[str, Original] = {}  # by their tokens, the newest last

    async def about(self, request: web.Request) -> web.Response:
        keys = {} if self.host.public else await asyncio.to_thread(self.host.keys)
        problems = {} if self.host.public else await asyncio.to_thread(self.host.key_problems)
        return web.json_response(
            {
                "public": self.host.public,
                "owner": self.host.owner,
                "records": not self.host.public and self.host.ledger_to_write() is not None,
                "keys": {name: key.fingerprint for name, key in keys.items()},
                "key_problems": list(problems.values()),
                "ledger_notice": await asyncio.to_thread(self.host.ledger_notice),
                "limits": asdict(self.limits),
                "suffixes": sorted(SUFFIXES),
                "system_folder": SYSTEM_FOLDER.pattern,
                "caveats": CAVEATS,
                "how_found": HOW_FOUND,
                "findings": {name: {"headline": each.headline, "tone": each.tone} for name, each in FINDINGS.items()},
            }
        )

    def verifier(self, query: Mapping[str, str]) -> Verifier:
        keys = self.host.chosen_keys(None if self.host.public else query.get("key"))
        distinct = list({key.fingerprint: key for key in keys.values()}.values())
        return Verifier(distinct, self.host.readers(), search=query.get("search", "full"), families=self.host.families(distinct))

    def ledgers(self, query: Mapping[str, str]) -> list[Ledger]:
        token = "" if self.host.public else query.get("original", "")
        if not (original := self.originals.get(token)) and token:
            raise Refusal(410, "The server no longer has the original. Choose it again.")
        return [*filter(None, [original]), *self.host.ledgers()]

    async def original(self, request: web.Request) -> web.Response:
        """Keep the small copy of a marked original in memory, and answer with a token for it."""
        name = request.query.get("name") or "original"

        def work(body: bytes, progress: Progress) -> Original:
            refuse_large(name, body, self.limits)
            return original_in(name, body, self.verifier(request.query), progress)

        original = await self.limiter.serve(request, work)
        token = secrets.token_hex(16)
        self.originals = dict([*self.originals.items(), (token, original)][-KEPT_ORIGINALS:])
        return web.json_response({"original": token, "message": original.held.message})

    def check(self, query: Mapping[str, str], body: bytes, progress: Progress) -> tuple[int, Result]:
        name = query.get("name") or "upload"
        verifier = self.verifier(query)
        public = self.host.public
        try:
            refuse_large(name, body, self.limits)
            result = examine(name, body, verifier, self.ledgers(query), "exhibits" in query and not public, progress=progress)
        except LedgerError:
            raise
        except InputError as error:
            result = failure(name, error)
            return 422, {"error": result["error"]} if public else result
        ledger_notice = self.host.ledger_notice()
        if public:
            return 200, for_the_public(result)
        if result["message"] is None and not query.get("key"):
            result["note"] = with_left_out(result["note"], self.host.key_problems())
        return 200, result | {"ledger_notice": ledger_notice} if ledger_notice else result

    async def verify(self, request: web.Request) -> web.Response:
        status, answer = await self.limiter.serve(request, partial(self.check, request.query))
        return web.json_response(answer, status=status)

    async def download(self, write: Callable[[Result, io.StringIO], None], kind: str, request: web.Request) -> web.Response:
        """Answer with a report, a notice or a spreadsheet. The results come back from the page, since the server keeps none."""

        def work(body: bytes, progress: Progress) -> bytes:
            refuse_many_values(body, self.limits)
            try:
                write(fields_of(body, results=list), file := io.StringIO())
            except InputError:
                raise
            except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError):
                raise Refusal(400, "'results' must be a list of answers from /api/verify, each with its 'image'.") from None
            return file.getvalue().encode()

        body = await self.limiter.serve(request, work)
        return web.Response(body=body, content_type=kind, charset="utf-8", headers={"Content-Disposition": "attachment"})


def page_routes(host: Host, prefix: str = "", loopback_only: bool = False, limits: Limits | None = None) -> list[web.RouteDef]:
    """All routes of the page. The page lies at `prefix` and a slash, and finds the rest from there."""
    page = PageHandlers(host, limits or (PUBLIC if host.public else PRIVATE))
    guard = partial(guarded, loopback_only=loopback_only, public=host.public)
    handlers: dict[tuple[str, str], Handler] = {
        ("GET", "about"): page.about,
        ("POST", "verify"): page.verify,
        ("POST", "report"): partial(page.download, report_of, "text/html"),
        ("POST", "csv"): partial(page.download, spreadsheet_of, "text/csv"),
    }
    if not host.public:
        handlers["POST", "notice"] = partial(page.download, notice_of, "text/plain")  # it speaks as the mark's owner
        handlers |= {("POST", "original"): page.original, ("POST", "seal"): partial(seal, host, page.limiter)}
        handlers |= record_handlers(host) | (backup_handlers(host, host.belongings) if host.belongings else {})
    assets = ASSETS if host.public else ASSETS | PRIVATE_ASSETS
    return [
        *(
            web.get(f"{prefix}/{path}", guard(partial(asset, name), linkable=name.endswith(".html")))
            for path, name in assets.items()
        ),
        *(web.route(method, f"{prefix}/api/{path}", guard(handler)) for (method, path), handler in handlers.items()),
    ]
