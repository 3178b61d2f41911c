"""The routes that read and write a case's documents: addresses in, and a report, a spreadsheet or a notice out."""

import base64
import binascii
import io
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from aiohttp import web

from ..addresses.book import AddressBook
from ..common.errors import InputError
from ..common.progress import Progress
from ..common.version import __version__
from ..reporting.claim import TEXTS, Claim
from ..reporting.notice import count_without_address, find_site, list_copies, write_notice
from ..reporting.report import ReportWriter
from ..reporting.tables import CsvWriter
from ..verification.result import Result
from .guard import Handler, Refusal, result_header
from .host import Host
from .limiter import Lane, Limiter
from .limits import refuse_many_values
from .uploads import parse_fields

NAMED_SITES = 50  # in a header, since proxies refuse long ones

Fields = dict[str, Any]  # of a JSON object


class Document(NamedTuple):
    text: str
    summary: Fields | None = None  # for a header


Write = Callable[[list[Result], Fields], Document]  # gets the results that a page has posted, and all of its fields


def read_claim(fields: Fields) -> Claim:
    texts = {name: str(fields.get(name) or "") for name in TEXTS}
    return Claim(**texts, name_recipients=fields.get("name_recipients") is True)


def read_results(fields: Fields) -> list[Result]:
    results = [Result.from_json(posted) for posted in fields["results"]]
    if any(result.name is None for result in results):
        raise ValueError("A result has no name.")
    return results


def make_notice(results: list[Result], fields: Fields) -> Document:
    claim = read_claim(fields)
    text = write_notice(results, claim, str(fields.get("site") or "") or None)
    sites = dict.fromkeys(find_site(result, claim) for result in list_copies(results, claim))
    return Document(
        text, {"sites": list(filter(None, sites))[:NAMED_SITES], "without_address": count_without_address(results, claim)}
    )


def make_report(is_public: bool, results: list[Result], fields: Fields) -> Document:
    file = io.StringIO()
    footer = f"AnchorMark {__version__}."
    writer = ReportWriter(file, footer, fields.get("total", 0), read_claim(fields), in_memory=True, is_public=is_public)
    for result in results:
        writer.add(result)
    writer.close()
    return Document(file.getvalue())


def make_spreadsheet(results: list[Result], fields: Fields) -> Document:
    file = io.StringIO()
    writer = CsvWriter(file, read_claim(fields))
    for result in results:
        writer.add(result)
    return Document(file.getvalue())


async def download(limiter: Limiter, write: Write, kind: str, request: web.Request) -> web.Response:
    def work(body: bytes, progress: Progress) -> web.Response:
        refuse_many_values(body, limiter.limits)
        fields = parse_fields(body, results=list)
        try:
            text, summary = write(read_results(fields), fields)
        except InputError:
            raise
        except (TypeError, ValueError, ArithmeticError):
            raise Refusal(400, "'results' must be a list of answers from /api/verify, each with its 'image'.") from None
        headers = {"Content-Disposition": "attachment", **(result_header(summary) if summary else {})}
        return web.Response(body=text.encode(), content_type=kind, charset="utf-8", headers=headers)

    return await limiter.serve(request, work, Lane.DOCUMENTS)


async def read_addresses(limiter: Limiter, request: web.Request) -> web.Response:
    def work(body: bytes, progress: Progress) -> Fields:
        refuse_many_values(body, limiter.limits)
        fields = parse_fields(body, names=list, files=dict)
        try:
            book = AddressBook(fields["names"])
            files = {name: base64.b64decode(data, validate=True) for name, data in fields["files"].items()}
        except (TypeError, binascii.Error, ValueError):
            raise Refusal(400, "'names' must be a list of names, and 'files' must give each file's bytes in Base64.") from None
        used = []
        for name, data in files.items():
            progress(0)
            if book.read(name, data):
                used.append(name)
        addresses = {name: book.find(name)._asdict() for name in fields["names"] if any(book.find(name))}
        return {"addresses": addresses, "used": used, "problems": book.problems}

    return web.json_response(await limiter.serve(request, work, Lane.DOCUMENTS))


def document_handlers(host: Host, limiter: Limiter) -> dict[tuple[str, str], Handler]:
    handlers: dict[tuple[str, str], Handler] = {
        ("POST", "report"): partial(download, limiter, partial(make_report, host.public), "text/html"),
        ("POST", "csv"): partial(download, limiter, make_spreadsheet, "text/csv"),
    }
    if not host.public:
        handlers["POST", "notice"] = partial(download, limiter, make_notice, "text/plain")  # it speaks as the mark's owner
        handlers["POST", "addresses"] = partial(read_addresses, limiter)
    return handlers
