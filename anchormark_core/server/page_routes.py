"""The routes of the page: checking a file, and turning results into a report or a spreadsheet."""

import asyncio
import io
import secrets
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

from aiohttp import web

from ..batch.journal import Result
from ..batch.plain_findings import CAVEATS, FINDINGS
from ..batch.report import Claim, ReportWriter
from ..batch.tables import CsvWriter
from ..batch.verify_tasks import examine, failure, original_in
from ..common.errors import InputError
from ..common.progress import Progress
from ..common.version import __version__
from ..keys.key import Key
from ..keys.store import with_left_out
from ..ledger.store import Ledger, LedgerError, Original
from ..media.clips import load_clip
from ..media.formats import SUFFIXES
from ..media.pictures import size_of
from ..readers.clip import AnyReader
from ..verification.known_marks import HOW_FOUND
from ..verification.verifier import Verifier
from .guard import Handler, Refusal, guarded
from .ledger_routes import record_handlers
from .limits import PRIVATE, PUBLIC, Limiter, Limits, fields_of

PAGE = Path(__file__).with_name("page")
NO_KEY = "There is no key to check with. Create or import one on the AnchorMark Key node."
KEPT_ORIGINALS = 8
ASSETS = {"": "text/html", "page.css": "text/css"} | dict.fromkeys(("page.js", "parts.js", "records.js"), "text/javascript")


@dataclass(frozen=True)
class Host:
    """What a server checks with. It is asked at each request, since in ComfyUI all of it can change."""

    keys: Callable[[], Mapping[str, Key]]  # by name
    readers: Callable[[], Sequence[AnyReader]]
    ledger: Callable[[], Ledger | None]
    public: bool = False
    key_problems: Callable[[], Mapping[str, str]] = dict  # why some keys are missing from `keys`, by name
    families: Callable[[Iterable[Key]], Mapping[str, Collection[str]]] = lambda _: {}  # that keys are used with, by fingerprint


def for_the_public(result: Result) -> Result:
    """The result with nothing by which a forger or a remover could tell that an edit came closer."""
    ledger = {name: value for name, value in (result["ledger"] or {}).items() if name in ("match", "caveat") and value}
    return {"verdict": result["verdict"], "message": result["message"], "ledger": ledger or None}


def report_of(fields: Result, file: io.StringIO) -> None:
    claim, method = Claim(fields.get("claimant", ""), fields.get("found_at", "")), f"AnchorMark {__version__}."
    writer = ReportWriter(file, method, fields.get("total", 0), claim, in_memory=True)
    for result in fields["results"]:
        writer.add(result)
    writer.close()


def spreadsheet_of(fields: Result, file: io.StringIO) -> None:
    writer = CsvWriter(file)
    for result in fields["results"]:
        writer.add(result)


async def asset(name: str, request: web.Request) -> web.Response:
    return web.Response(text=(PAGE / (name or "index.html")).read_text("utf-8"), content_type=ASSETS[name])


class PageHandlers:
    def __init__(self, host: Host, limits: Limits) -> None:
        self.host, self.limits, self.limiter = host, limits, Limiter(limits)
        self.originals: dict[str, Original] = {}  # by their tokens, the newest last

    async def about(self, request: web.Request) -> web.Response:
        keys = {} if self.host.public else await asyncio.to_thread(self.host.keys)
        problems = {} if self.host.public else await asyncio.to_thread(self.host.key_problems)
        return web.json_response(
            {
                "public": self.host.public,
                "keys": {name: key.fingerprint for name, key in keys.items()},
                "key_problems": list(problems.values()),
                "limits": asdict(self.limits),
                "suffixes": sorted(SUFFIXES),
                "caveats": CAVEATS,
                "how_found": HOW_FOUND,
                "findings": {name: {"headline": each.headline, "tone": each.tone} for name, each in FINDINGS.items()},
            }
        )

    def verifier(self, query: Mapping[str, str]) -> Verifier:
        keys = self.host.keys()
        if not keys:
            raise InputError(" ".join([*self.host.key_problems().values(), NO_KEY]))
        if (name := query.get("key")) and not self.host.public:
            if name not in keys:
                raise InputError(f"There is no key named {name!r}. Choose from: {', '.join(keys)}.")
            keys = {name: keys[name]}
        distinct = list({key.fingerprint: key for key in keys.values()}.values())
        return Verifier(distinct, self.host.readers(), search=query.get("search", "full"), families=self.host.families(distinct))

    def refuse_large(self, name: str, body: bytes) -> None:
        clip = load_clip(name, body)
        width, height = clip.size if clip else size_of(name, body)
        if width * height > self.limits.megapixels * 10**6:
            raise Refusal(413, f"{width}x{height} is above the limit of {self.limits.megapixels} megapixels.")

    def ledgers(self, query: Mapping[str, str]) -> list[Ledger]:
        token = "" if self.host.public else query.get("original", "")
        if not (original := self.originals.get(token)) and token:
            raise Refusal(410, "The server no longer has the original. Choose it again.")
        return [each for each in (original, self.host.ledger()) if each]

    async def original(self, request: web.Request) -> web.Response:
        """Keep the small copy of a marked original in memory, and answer with a token for it."""
        name = request.query.get("name") or "original"

        def work(body: bytes, progress: Progress) -> Original:
            self.refuse_large(name, body)
            return original_in(name, body, self.verifier(request.query), progress)

        original, token = await self.limiter.serve(request, work), secrets.token_hex(16)
        self.originals = dict([*self.originals.items(), (token, original)][-KEPT_ORIGINALS:])
        return web.json_response({"original": token, "message": original.held.message})

    def check(self, query: Mapping[str, str], body: bytes, progress: Progress) -> tuple[int, Result]:
        name, verifier, public = query.get("name") or "upload", self.verifier(query), self.host.public
        try:
            self.refuse_large(name, body)
            result = examine(name, body, verifier, self.ledgers(query), "exhibits" in query and not public, progress=progress)
        except LedgerError:
            raise
        except InputError as error:
            result = failure(name, error)
            return 422, {"error": result["error"]} if public else result
        if public:
            return 200, for_the_public(result)
        if result["message"] is None and not query.get("key"):
            result["note"] = with_left_out(result["note"], self.host.key_problems())
        return 200, result

    async def verify(self, request: web.Request) -> web.Response:
        status, answer = await self.limiter.serve(request, partial(self.check, request.query))
        return web.json_response(answer, status=status)

    async def download(self, write: Callable[[Result, io.StringIO], None], kind: str, request: web.Request) -> web.Response:
        """Answer with a report or a spreadsheet. The results come back from the page, since the server keeps none."""

        def work(body: bytes, progress: Progress) -> bytes:
            try:
                write(fields_of(body, results=list), file := io.StringIO())
            except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError):
                raise Refusal(400, "'results' must be a list of answers from /api/verify, each with its 'image'.") from None
            return file.getvalue().encode()

        body = await self.limiter.serve(request, work)
        return web.Response(body=body, content_type=kind, charset="utf-8", headers={"Content-Disposition": "attachment"})


def page_routes(host: Host, prefix: str = "", loopback_only: bool = False, limits: Limits | None = None) -> list[web.RouteDef]:
    """All routes of the page. The page lies at `prefix` and a slash, and finds the rest from there."""
    page, guard = (
        PageHandlers(host, limits or (PUBLIC if host.public else PRIVATE)),
        partial(guarded, loopback_only=loopback_only, public=host.public),
    )
    handlers: dict[tuple[str, str], Handler] = {
        ("GET", "about"): page.about,
        ("POST", "verify"): page.verify,
        ("POST", "report"): partial(page.download, report_of, "text/html"),
        ("POST", "csv"): partial(page.download, spreadsheet_of, "text/csv"),
        **({} if host.public else {("POST", "original"): page.original, **record_handlers(host.ledger)}),
    }
    return [
        *(web.get(f"{prefix}/{name}", guard(partial(asset, name), linkable=not name)) for name in ASSETS),
        *(web.route(method, f"{prefix}/api/{path}", guard(handler)) for (method, path), handler in handlers.items()),
    ]
