"""The route that bundles evidence. It takes files and never results, so each file is checked again here."""

import io
from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from aiohttp import web

from ..common.errors import InputError
from ..common.progress import Progress
from ..common.version import __version__
from ..evidence.bundle import MAX_FINDS
from ..evidence.writer import TOO_MUCH, BundleWriter
from ..media.clips import ClipFile
from .check_routes import CheckHandlers, Fields
from .document_routes import read_claim
from .guard import Refusal, result_header
from .limits import refuse_large, refuse_many_values
from .uploads import parse_fields

TEXT_FIELDS = ("name", "search", "key", "found_at", "original_at")
MALFORMED = "The body must be a line of JSON, whose 'files' each have a 'name' and a 'size', and then those files' bytes."


def split_files(listed: list[Fields], contents: memoryview) -> Iterator[tuple[dict[str, str], bytes]]:
    """Yield what is said of each file, and its bytes."""
    is_sound = all(isinstance(file, dict) and file.get("name") and type(file.get("size")) is int for file in listed)
    if (
        not is_sound
        or min((file["size"] for file in listed), default=0) < 0
        or sum(file["size"] for file in listed) != len(contents)
    ):
        raise Refusal(400, MALFORMED)
    if len(listed) > MAX_FINDS:
        raise InputError(TOO_MUCH)
    start = 0
    for file in listed:
        yield {name: str(file[name]) for name in TEXT_FIELDS if file.get(name)}, bytes(contents[start : start + file["size"]])
        start += file["size"]


def bundle_upload(checks: CheckHandlers, body: bytes, progress: Progress) -> web.Response:
    head = body[: max(body.find(b"\n"), 0)]
    refuse_many_values(head, checks.limiter.limits)
    fields = parse_fields(head, files=list)
    buffer = io.BytesIO()
    with closing(BundleWriter(buffer, checks.host.ledgers())) as writer:
        for index, (said, data) in enumerate(split_files(fields["files"], memoryview(body)[len(head) + 1 :])):
            refuse_large(said["name"], data, checks.limiter.limits)
            checker = checks.make_checker(said | {"exhibits": "1"}, ())
            result = checker.check_file(said["name"], data, partial(report_part, progress, index, len(fields["files"])))
            result = replace(result, found_at=said.get("found_at"), original_at=said.get("original_at"))
            writer.add(result, ClipFile(Path(said["name"]), data))
        bundled = writer.finish(f"AnchorMark {__version__}.", read_claim(fields))
    headers = {"Content-Disposition": "attachment", **result_header({**asdict(bundled), "description": bundled.describe()})}
    return web.Response(body=buffer.getvalue(), content_type="application/zip", headers=headers)


def report_part(progress: Progress, index: int, count: int, done: float) -> None:
    progress((index + done) / count)


async def bundle_evidence(checks: CheckHandlers, request: web.Request) -> web.Response:
    return await checks.limiter.serve(request, partial(bundle_upload, checks))
