"""The route that seals one file. Nothing of it is kept but its record, so memory does not grow with the number of files."""

import mimetypes
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from urllib.parse import quote

from aiohttp import web

from ..common.errors import InputError
from ..common.progress import Progress
from ..common.scratch import scratch_folder
from ..common.text import clean_typed_message, printable
from ..ledger.errors import LedgerError
from ..publishing.choices import Publishing
from ..publishing.publisher import Publisher
from ..sealing.files import FileDrafter
from ..sealing.job import Books, seal_as_typed
from ..sealing.result import SealResult
from ..sealing.sealer import Sealer
from .guard import Refusal, result_header
from .host import Host
from .limiter import Limiter
from .limits import Limits, refuse_large

USUAL_KEY = "my-key"  # the one that the templates name
MAX_REPORT_LENGTH = 1500  # characters, since proxies refuse long headers


def make_sealer(host: Host, query: Mapping[str, str]) -> Sealer:
    keys = host.chosen_keys(query.get("key"))
    message = clean_typed_message(query.get("message", ""))
    if "\ufffd" in message:
        raise InputError("The message is not UTF-8.")
    if USUAL_KEY not in keys and len({key.fingerprint for key in keys.values()}) > 1:
        raise InputError(f"There are several keys. Name one as 'key': {', '.join(keys)}.")
    key = keys.get(USUAL_KEY) or next(iter(keys.values()))
    return Sealer(key, message, query.get("strength", "normal"), host.readers())


def read_switch(query: Mapping[str, str], name: str, default: bool) -> bool:
    if query.get(name, "1") not in ("0", "1"):
        raise InputError(f"'{name}' is 0 or 1.")
    return query[name] == "1" if name in query else default


def make_publisher(host: Host, query: Mapping[str, str]) -> Publisher:
    switches = {name: read_switch(query, name, False) for name in ("without_workflow", "sign")}
    return Publisher.prepare(Publishing.pick_from({**query, **switches}), host.find_home())


def make_headers(name: str, result: SealResult) -> dict[str, str]:
    """Return the headers of a sealed file.

    Users' text goes into a header only percent-encoded. The name loses its folders, and decides no type that could run.
    """
    last_part = re.split(r"[/\\]", name)[-1]
    base = printable(last_part.strip(". "))[-200:] or "sealed"
    kind = mimetypes.guess_type(f"a{Path(base).suffix}")[0] or ""
    fields = result.to_json()
    summary = {field: fields[field] for field in ("action", "psnr", "margin", "message", "record", "key_fingerprint")}
    summary["weak"] = result.is_thin
    summary["published"] = result.published and result.published.done.describe()
    summary["report"] = result.describe()[:MAX_REPORT_LENGTH]
    summary["notes"] = [remark[: MAX_REPORT_LENGTH // len(result.remarks)] for remark in result.remarks]
    return {
        "Content-Type": kind if re.fullmatch(r"(image|video)/[\w.-]+", kind) else "application/octet-stream",
        "Content-Disposition": f"attachment; filename*=UTF-8''{quote(base, safe='')}",
        **result_header(summary),
    }


def find_safe_suffix(name: str) -> str:
    """Return the suffix of an upload's name, if it is safe in a path. Only that tells a camera's raw file from a TIFF."""
    match = re.search(r"\.[A-Za-z0-9]{1,12}$", name)
    return match[0] if match else ""


@contextmanager
def store_upload(name: str, body: bytes, limits: Limits) -> Iterator[Path]:
    """Yield an upload as a file in a private folder. An error in the block gets the upload's own name."""
    with scratch_folder() as folder:
        source = folder / f"source{find_safe_suffix(name)}"
        try:
            refuse_large(str(source), body, limits)
            source.write_bytes(body)
            yield source
        except LedgerError:
            raise
        except InputError as error:
            cause = str(error).replace(f"{source}: ", "").replace(str(source), "it")
            raise Refusal(422, f"{name}: {cause}") from None


def seal_upload(host: Host, limits: Limits, query: Mapping[str, str], body: bytes, progress: Progress) -> web.Response:
    name = query.get("name") or "upload"
    sealer = make_sealer(host, query)
    publisher = make_publisher(host, query)
    is_received = read_switch(query, "received", True)
    ledger = host.ledger_to_write() if read_switch(query, "record", True) else None
    notice = host.ledger_notice()
    if ledger:
        ledger.check_writable()
    books = Books(ledger, host.holdings().home if host.holdings else None, awaits_receipt=not is_received)
    with store_upload(name, body, limits) as source:
        target = source.with_name("sealed")
        drafter = FileDrafter(source, target, progress=progress, name=name, publisher=publisher)
        result = seal_as_typed(sealer, drafter, books).result
        data = target.read_bytes()
    try:
        progress(1.0)
    except Refusal:  # the client has left, so nobody gets the file
        if ledger and result.record and books.awaits_receipt:
            ledger.withdraw([result.record])
        raise
    host.ledger_notice()  # so that a ledger which this seal began is missed if it goes
    if notice:
        result = replace(result, notes=(notice, *result.notes))
    return web.Response(body=data, headers=make_headers(name, result))


async def seal(host: Host, limiter: Limiter, request: web.Request) -> web.Response:
    return await limiter.serve(request, partial(seal_upload, host, limiter.limits, request.query))
