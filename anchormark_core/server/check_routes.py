"""The routes that check a file, and that take a marked original to check it against."""

import hashlib
import secrets
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from aiohttp import web

from ..checking.checker import Checker, take_original, word_failure
from ..checking.sieve import require_records
from ..common.choices import RECORDED
from ..common.errors import InputError
from ..common.progress import Progress
from ..ledger.catalogue import Catalogue, Original
from ..ledger.errors import LedgerError
from ..media.sources import open_source
from ..verification.result import Finding, Result
from ..verification.verifier import Verifier
from .guard import Refusal
from .host import Host
from .limiter import Lane, Limiter
from .limits import refuse_large

KEPT_ORIGINALS = 8

Fields = dict[str, Any]  # of a JSON object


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


def name_mark(original: Original) -> str:
    """Return what is the same for all originals that carry one mark."""
    mark = original.entry.marks[0]
    return hashlib.sha256(f"{mark.fingerprint} {mark.nonce.hex()} {mark.message}".encode()).hexdigest()[:16]


class CheckHandlers:
    def __init__(self, host: Host, limiter: Limiter) -> None:
        self.host = host
        self.limiter = limiter
        self.originals: dict[str, Original] = {}  # by their tokens, the newest last

    def make_verifier(self, query: Mapping[str, str]) -> Verifier:
        keys = self.host.chosen_keys(None if self.host.public else query.get("key"))
        distinct = list({key.fingerprint: key for key in keys.values()}.values())
        search = query.get("search", "full")
        # The public must not learn which pictures are recorded, so there it is no search at all.
        depth = "full" if search == RECORDED and not self.host.public else search
        return Verifier(distinct, self.host.readers(), search=depth, families=self.host.families(distinct))

    def list_catalogues(self, tokens: Sequence[str]) -> list[Catalogue]:
        wanted = [] if self.host.public else list(dict.fromkeys(filter(None, tokens)))
        originals = self.originals
        if not all(token in originals for token in wanted):
            raise Refusal(410, "The server no longer has the original. Choose it again.")
        return [*(originals[token] for token in wanted), *self.host.ledgers()]

    async def keep_original(self, request: web.Request) -> web.Response:
        """Keep the small copy of a marked original in memory, and answer with a token for it."""
        name = request.query.get("name") or "original"

        def work(body: bytes, progress: Progress) -> Original:
            refuse_large(name, body, self.limiter.limits)
            return take_original(self.make_verifier(request.query), open_source(name, body), Path(name).name, progress)

        original = await self.limiter.serve(request, work)
        token = secrets.token_hex(16)
        originals = [*self.originals.items(), (token, original)]
        self.originals = dict(originals[-KEPT_ORIGINALS:])
        answer = {"original": token, "message": original.message, "mark": name_mark(original)}
        return web.json_response(answer | {"sha256": original.entry.file.sha256})

    def make_checker(self, query: Mapping[str, str], tokens: Sequence[str]) -> Checker:
        is_public = self.host.public
        tries_all_keys = not is_public and not query.get("key")
        checker = Checker(
            self.make_verifier(query),
            self.list_catalogues(tokens),
            illustrates="exhibits" in query and not is_public,
            unloaded_keys=list(self.host.key_problems()) if tries_all_keys else (),
            recorded_only=query.get("search") == RECORDED,
            traces_buyers=not is_public,
        )
        if checker.recorded_only:
            require_records(checker.catalogues)
        return checker

    def check(self, query: Mapping[str, str], tokens: Sequence[str], body: bytes, progress: Progress) -> tuple[int, Fields]:
        name = query.get("name") or "upload"
        is_public = self.host.public
        checker = self.make_checker(query, tokens)
        try:
            refuse_large(name, body, self.limiter.limits)
            result = checker.check_file(name, body, progress)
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
        lane = Lane.SIFTING if request.query.get("search") == RECORDED else Lane.SEARCHES
        work = partial(self.check, request.query, request.query.getall("original", []))
        status, answer = await self.limiter.serve(request, work, lane)
        return web.json_response(answer, status=status)
