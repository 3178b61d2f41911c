"""The routes of the page: checking a file, and turning results into a report or a spreadsheet."""

import asyncio
import io
import secrets
from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from aiohttp import web

from ..batch.file_discovery import SYSTEM_FOLDER
from ..checking.checker import Checker, take_original, word_failure
from ..common.errors import InputError
from ..common.progress import Progress
from ..common.version import __version__
from ..ledger.catalogue import Catalogue, Original
from ..ledger.errors import LedgerError
from ..media.formats import SUFFIXES
from ..media.sources import open_source
from ..reporting.notice import write_notice
from ..reporting.plain_words import WORDINGS
from ..reporting.report import Claim, ReportWriter
from ..reporting.tables import CsvWriter
from ..verification.known_marks import HOW_FOUND
from ..verification.ledger_match import IN_GENERAL, NOT_COMPARED
from ..verification.result import Finding, Result
from ..verification.verifier import Verifier
from .assets import ASSETS, PRIVATE_ASSETS, TYPES
from .backup_routes import backup_handlers
from .guard import Handler, Refusal, guarded
from .host import Host
from .ledger_routes import record_handlers
from .limiter import Limiter
from .limits import PRIVATE, PUBLIC, Limits, refuse_large, refuse_many_values
from .seal_route import seal
from .uploads import parse_fields

PAGE = Path(__file__).with_name("page")
KEPT_ORIGINALS = 8

Fields = dict[str, Any]  # of a JSON object
Write = Callable[[list[Result], Fields, io.StringIO], None]  # gets the results that a page has posted, and all of its fields


def show_finding_in_public(finding: Finding) -> Fields:
    match = None
    if finding.ledger:
        match = {"match": finding.ledger.kind}
        if finding.ledger.caveat:
            match["caveat"] = finding.ledger.caveat
    return {"verdict": finding.outcome, "message": finding.message, "ledger": match}


def show_in_public(result: Result) -> Fields:
    """Return the result with nothing by which a forger or a remover could tell that an edit came closer."""
    fields = show_finding_in_public(result.lead)
    marks = [finding for finding in result.findings if finding.detected]
    if len(marks) > 1:
        fields["findings"] = [show_finding_in_public(finding) for finding in marks]
    return fields


def read_claim(fields: Fields) -> Claim:
    return Claim(**{name: str(fields.get(name) or "") for name in Claim.__dataclass_fields__})


def read_results(fields: Fields) -> list[Result]:
    results = [Result.from_json(posted) for posted in fields["results"]]
    if any(result.name is None for result in results):
        raise ValueError("A result has no name.")
    return results


def write_notice_text(results: list[Result], fields: Fields, file: io.StringIO) -> None:
    file.write(write_notice(results, read_claim(fields)))


def write_report(results: list[Result], fields: Fields, file: io.StringIO) -> None:
    writer = ReportWriter(file, f"AnchorMark {__version__}.", fields.get("total", 0), read_claim(fields), in_memory=True)
    for result in results:
        writer.add(result)
    writer.close()


def write_spreadsheet(results: list[Result], fields: Fields, file: io.StringIO) -> None:
    writer = CsvWriter(file)
    for result in results:
        writer.add(result)


async def send_asset(name: str, request: web.Request) -> web.Response:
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
                "caveats": IN_GENERAL,
                "caution": NOT_COMPARED,
                "how_found": HOW_FOUND,
                "findings": {name: {"headline": wording.headline, "tone": wording.tone} for name, wording in WORDINGS.items()},
            }
        )

    def make_verifier(self, query: Mapping[str, str]) -> Verifier:
        keys = self.host.chosen_keys(None if self.host.public else query.get("key"))
        distinct = list({key.fingerprint: key for key in keys.values()}.values())
        return Verifier(distinct, self.host.readers(), search=query.get("search", "full"), families=self.host.families(distinct))

    def list_catalogues(self, query: Mapping[str, str]) -> list[Catalogue]:
        token = "" if self.host.public else query.get("original", "")
        if not token:
            return [*self.host.ledgers()]
        original = self.originals.get(token)
        if not original:
            raise Refusal(410, "The server no longer has the original. Choose it again.")
        return [original, *self.host.ledgers()]

    async def keep_original(self, request: web.Request) -> web.Response:
        """Keep the small copy of a marked original in memory, and answer with a token for it."""
        name = request.query.get("name") or "original"

        def work(body: bytes, progress: Progress) -> Original:
            refuse_large(name, body, self.limits)
            return take_original(self.make_verifier(request.query), open_source(name, body), Path(name).name, progress)

        original = await self.limiter.serve(request, work)
        token = secrets.token_hex(16)
        originals = [*self.originals.items(), (token, original)]
        self.originals = dict(originals[-KEPT_ORIGINALS:])
        return web.json_response({"original": token, "message": original.message})

    def check(self, query: Mapping[str, str], body: bytes, progress: Progress) -> tuple[int, Fields]:
        name = query.get("name") or "upload"
        is_public = self.host.public
        tries_all_keys = not is_public and not query.get("key")
        checker = Checker(
            self.make_verifier(query),
            self.list_catalogues(query),
            illustrates="exhibits" in query and not is_public,
            unloaded_keys=list(self.host.key_problems()) if tries_all_keys else (),
        )
        try:
            refuse_large(name, body, self.limits)
            result = checker.check(open_source(name, body), progress)
        except LedgerError:
            raise
        except InputError as error:
            failure = word_failure(name, error)
            if is_public:
                return 422, {"error": failure.error}
            return 422, failure.to_json()
        ledger_notice = self.host.ledger_notice()
        if is_public:
            return 200, show_in_public(result)
        if ledger_notice:
            return 200, result.to_json() | {"ledger_notice": ledger_notice}
        return 200, result.to_json()

    async def verify(self, request: web.Request) -> web.Response:
        status, answer = await self.limiter.serve(request, partial(self.check, request.query))
        return web.json_response(answer, status=status)

    async def download(self, write: Write, kind: str, request: web.Request) -> web.Response:
        """Answer with a report, a notice or a spreadsheet. The results come back from the page, since the server keeps none."""

        def work(body: bytes, progress: Progress) -> bytes:
            refuse_many_values(body, self.limits)
            fields = parse_fields(body, results=list)
            file = io.StringIO()
            try:
                write(read_results(fields), fields, file)
            except InputError:
                raise
            except (TypeError, ValueError, ArithmeticError):
                raise Refusal(400, "'results' must be a list of answers from /api/verify, each with its 'image'.") from None
            return file.getvalue().encode()

        body = await self.limiter.serve(request, work)
        return web.Response(body=body, content_type=kind, charset="utf-8", headers={"Content-Disposition": "attachment"})


def page_routes(host: Host, prefix: str = "", loopback_only: bool = False, limits: Limits | None = None) -> list[web.RouteDef]:
    """Return all routes of the page. The page lies at `prefix` and a slash, and finds the rest from there."""
    page = PageHandlers(host, limits or (PUBLIC if host.public else PRIVATE))
    guard = partial(guarded, loopback_only=loopback_only, public=host.public)
    handlers: dict[tuple[str, str], Handler] = {
        ("GET", "about"): page.about,
        ("POST", "verify"): page.verify,
        ("POST", "report"): partial(page.download, write_report, "text/html"),
        ("POST", "csv"): partial(page.download, write_spreadsheet, "text/csv"),
    }
    if not host.public:
        handlers["POST", "notice"] = partial(page.download, write_notice_text, "text/plain")  # it speaks as the mark's owner
        handlers["POST", "original"] = page.keep_original
        handlers["POST", "seal"] = partial(seal, host, page.limiter)
        handlers |= record_handlers(host)
    if not host.public and host.holdings:
        handlers |= backup_handlers(host, host.holdings)
    routes = []
    assets = ASSETS if host.public else ASSETS | PRIVATE_ASSETS
    for path, name in assets.items():
        send = guard(partial(send_asset, name), linkable=name.endswith(".html"))
        routes.append(web.get(f"{prefix}/{path}", send))
    for (method, path), handler in handlers.items():
        routes.append(web.route(method, f"{prefix}/api/{path}", guard(handler)))
    return routes
