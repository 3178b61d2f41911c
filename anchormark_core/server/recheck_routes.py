"""The routes that bundle evidence and that add up a pack's. They take files and never results, so each is checked again."""

import io
from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from aiohttp import web

from ..common.choices import FALSE_POSITIVE_RATE
from ..common.errors import InputError
from ..common.progress import Progress, part
from ..common.version import __version__
from ..evidence.bundle import MAX_FINDS
from ..evidence.writer import BundleWriter
from ..media.clips import ClipFile
from ..tracing.naming import name_recipients
from ..verification.result import Result
from .check_routes import CheckHandlers, Fields
from .document_routes import read_claim
from .guard import Handler, Refusal, result_header
from .limits import refuse_large, refuse_many_values
from .uploads import parse_fields

TEXT_FIELDS = ("name", "search", "key", "found_at", "original_at")
MALFORMED = "The body must be a line of JSON, whose 'files' each have a 'name' and a 'size', and then those files' bytes."


class Rechecked(NamedTuple):
    fields: Fields  # of the line of JSON
    files: list[ClipFile]
    results: list[Result]


def split_files(listed: list[Fields], contents: memoryview) -> Iterator[tuple[dict[str, str], bytes]]:
    """Yield what is said of each file, and its bytes."""
    is_sound = all(isinstance(file, dict) and file.get("name") and type(file.get("size")) is int for file in listed)
    if not is_sound or any(file["size"] < 0 for file in listed) or sum(file["size"] for file in listed) != len(contents):
        raise Refusal(400, MALFORMED)
    if len(listed) > MAX_FINDS:
        raise InputError(f"At most {MAX_FINDS} files can be sent at once. Choose fewer.")
    start = 0
    for file in listed:
        yield {name: str(file[name]) for name in TEXT_FIELDS if file.get(name)}, bytes(contents[start : start + file["size"]])
        start += file["size"]


def recheck(checks: CheckHandlers, body: bytes, progress: Progress) -> Rechecked:
    head = body[: max(body.find(b"\n"), 0)]
    refuse_many_values(head, checks.limiter.limits)
    fields = parse_fields(head, files=list)
    count = len(fields["files"])
    files = []
    results = []
    for index, (said, data) in enumerate(split_files(fields["files"], memoryview(body)[len(head) + 1 :])):
        refuse_large(said["name"], data, checks.limiter.limits)
        checker = checks.make_checker(said | {"exhibits": "1"}, ())
        result = checker.check_file(said["name"], data, part(progress, index / count, (index + 1) / count))
        results.append(replace(result, found_at=said.get("found_at"), original_at=said.get("original_at")))
        files.append(ClipFile(Path(said["name"]), data))
    return Rechecked(fields, files, name_recipients(results, FALSE_POSITIVE_RATE))


def bundle_evidence(checks: CheckHandlers, body: bytes, progress: Progress) -> web.Response:
    fields, files, results = recheck(checks, body, progress)
    buffer = io.BytesIO()
    with closing(BundleWriter(buffer, checks.host.ledgers())) as writer:
        for result, file in zip(results, files, strict=True):
            writer.add(result, file)
        bundled = writer.finish(f"AnchorMark {__version__}.", read_claim(fields))
    headers = {"Content-Disposition": "attachment", **result_header({**asdict(bundled), "description": bundled.describe()})}
    return web.Response(body=buffer.getvalue(), content_type="application/zip", headers=headers)


def trace_pack(checks: CheckHandlers, body: bytes, progress: Progress) -> web.Response:
    return web.json_response({"results": [result.to_json() for result in recheck(checks, body, progress).results]})


def recheck_handlers(checks: CheckHandlers) -> dict[tuple[str, str], Handler]:
    return {
        ("POST", "evidence"): partial(checks.limiter.serve, work=partial(bundle_evidence, checks)),
        ("POST", "trace"): partial(checks.limiter.serve, work=partial(trace_pack, checks)),
    }
