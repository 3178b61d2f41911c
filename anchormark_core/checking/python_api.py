"""The checker for programs, which give paths, tensors, arrays and PIL images. docs/python.md describes these functions."""

import os
from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor

from ..common.progress import Progress, ignore_progress
from ..ledger.catalogue import Original, as_catalogues
from ..ledger.nouns import File
from ..matching.lookup import Lookup
from ..media.clips import Clip
from ..media.sources import Source, as_content
from ..verification.result import Result
from ..verification.verdict import Verdict
from ..verification.verifier import Verifier
from .checker import Checker, list_parts, take_original


def check(
    verifier: Verifier,
    source: Path | str | Tensor | Clip,
    ledgers: object = (),
    alpha: Tensor | None = None,
    device: torch.device | str | None = None,
    progress: Progress = ignore_progress,
    recorded_only: bool = False,
) -> Result:
    """Check a file, a picture or a clip, as the command does. The result is plain data, and holds no key."""
    checker = Checker(verifier, as_catalogues(ledgers), device, recorded_only=recorded_only)
    if isinstance(source, str | os.PathLike):
        return checker.check_file(Path(source), None, progress)
    return checker.check(Source(as_content(source, alpha)), progress)


def look_up(
    verifier: Verifier,
    source: Tensor | Clip,
    ledgers: object,
    alpha: Tensor | None = None,
    device: torch.device | str | None = None,
    progress: Progress = ignore_progress,
) -> Verdict:
    """Do as `check` does with a picture or a clip, and keep the detections behind the result."""
    return Checker(verifier, as_catalogues(ledgers), device).reach_verdict(Source(as_content(source, alpha)), progress)


@torch.inference_mode()
def consult(
    ledger: object, verdict: Verdict, source: Tensor | Clip, progress: Progress = ignore_progress, alpha: Tensor | None = None
) -> Verdict:
    """Return `verdict`, which is on `source`, with what the ledger says of it. `progress` is only a chance to cancel."""
    if ledger is None or verdict.message is None or verdict.reading.nonce is None:
        return verdict
    lookup = Lookup(as_catalogues(ledger), as_content(source, alpha), None, progress)
    return list_parts(verdict, [lookup.match_mark(detection) for detection in verdict.detections])


def original_from(
    verifier: Verifier,
    source: Tensor | Clip,
    name: str = "original",
    alpha: Tensor | None = None,
    sha256: str = "",
    progress: Progress = ignore_progress,
) -> Original:
    """Return a marked original, to list among the ledgers. Its own message must be readable."""
    entry = take_original(verifier, Source(as_content(source, alpha)), name, progress).entry
    return Original(replace(entry, file=File(name, sha256)) if sha256 else entry)
