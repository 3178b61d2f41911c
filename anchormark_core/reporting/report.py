"""Results as one self-contained page, to send to a moderator: the finding, the files, and last the method."""

import html
import re
import shutil
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import IO, Any, TextIO

from ..batch.journal import Result
from ..batch.report_pictures import PREFIX
from ..common.text import printable, today_in_utc
from ..common.version import __version__
from ..verification.known_marks import HOW_FOUND
from ..verification.ledger_match import OTHER, WHOLE
from ..verification.verifier import Verifier
from .plain_words import CAVEATS, ERROR, FINDINGS, finding_of, odds

OF_LINES = ("Contact", "Statement")  # which keep their line breaks
NAMED_MESSAGES = 3  # in the opening sentences
HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>AnchorMark watermark report</title><style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff; max-width: 56rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin: 0 0 .5rem; font-size: 1.6rem } h2 { font-size: 1.15rem; margin: 0 } p { margin: .3rem 0 }
header { padding-bottom: 1rem } header p:first-of-type { font-size: 1.25rem; font-weight: 600 }
section, article { border-top: 1px solid #ccc; padding: 1rem 0; break-inside: avoid } ul { padding-left: 1.2rem }
article div { display: flex; flex-wrap: wrap; gap: 1rem; margin: .6rem 0 } figure { margin: 0; max-width: 17rem }
img { display: block; max-width: 17rem; max-height: 17rem; outline: 1px solid #ddd } .plain img { max-height: 7rem }
dl { display: grid; grid-template-columns: 9rem 1fr; gap: .15rem .5rem; margin: .6rem 0 0; align-items: baseline }
dd { margin: 0; white-space: pre-wrap } figcaption, dt, section { color: #555; font-size: .875rem }
.found h2 { color: #006b3c } .likeness h2 { color: #7a5200 } .warning h2, .error h2, strong { color: #a32000 }
@page { margin: 18mm }
@media print {
  html { font-size: 10pt } body { font-size: 1rem; margin: 0; padding: 0; max-width: none }
  figure { max-width: 44mm } img { max-width: 44mm; max-height: 44mm } dl { font-size: .9rem }
  article div { gap: 4mm }
}
</style></head><body>
"""
METHOD = """<section><h2>How this was checked, and what it does not show</h2><ul>
<li>AnchorMark hides a message in a picture with a secret key. The mark cannot be seen, and outlasts cropping, resizing and
compression. A message is shown only if its authentication code is right, or if the file has the very mark that was recorded with
it. So it is exactly what the key's holder wrote.</li>
<li>The chance of a false match counts every record, rotation, size and crop that was tried.</li>
<li>A likeness is not a mark. It says that a file looks like a recorded picture, which you can judge by eye.</li>
<li>A mark is evidence, not proof. It can be copied onto another picture without the key, which is why a file is also compared
with the recorded original, where there is one. It does not show who owns the rights.</li>
<li>The record and its date come from the sender's own computer. The sender also wrote the names, the addresses and
any statement, and chose which files to show.</li>
<li>Finding no mark proves nothing: heavy edits or regeneration can remove one.</li>
<li>This page is not signed. Whoever holds the key can repeat the check on the file with the same SHA-256.
The key's fingerprint only names the key, which is not in this page.</li></ul>
"""


@dataclass(frozen=True)
class Claim:
    """What the sender says."""

    claimant: str = ""
    found_at: str = ""  # a result may have its own, and so with `original_at`
    original_at: str = ""
    contact: str = ""
    statement: str = ""  # of ownership
    check_at: str = ""  # the address of the owner's public page


def method_of(verifier: Verifier) -> str:
    keys = ", ".join(sorted(key.fingerprint for key in verifier.keys))
    rate = verifier.false_positive_rate
    return f"AnchorMark {__version__}, search: {verifier.search}, false-positive rate: {rate:g}, key fingerprints: {keys}."


def text(value: object) -> str:
    return f"<bdi>{html.escape(printable(str(value)))}</bdi>"


def capital(sentence: str) -> str:
    return sentence[:1].upper() + sentence[1:]


def facts(rows: Mapping[str, object]) -> str:
    cells = {
        name: "\n".join(map(text, str(value).splitlines() if name in OF_LINES else [value]))
        for name, value in rows.items()
        if value
    }
    return f"<dl>{''.join(f'<dt>{name}</dt><dd>{cell}</dd>' for name, cell in cells.items())}</dl>"


def figures(result: Result) -> str:
    pictures = (result.get("exhibits") or {}).get("pictures", {})
    return "".join(
        f'<figure><img alt="" src="{source}"><figcaption>{text(caption)}</figcaption></figure>'
        for caption, source in pictures.items()
        if re.fullmatch(PREFIX + r"[A-Za-z0-9+/=]+", source)
    )


def edits_of(result: Result) -> str:
    """The edits in words. A crop about the centre moves nothing, so only a record of the original can show it."""
    correction = result["correction"]
    shown = (result.get("ledger") or {}).get("shown")
    if shown is not None:
        crop = f"cropped to {shown:.0%} of the original"
        others = re.sub(r"cropped or padded.*|not turned.*", "", correction["description"]).rstrip(", ")
        return (", ".join(filter(None, [crop, others])) if shown < WHOLE else correction["description"]) + "."
    if not (size := (result.get("exhibits") or {}).get("size")):
        return f"{correction['description']}. It may also have been cropped."
    wide = correction.get("stretch", 1) ** 0.5
    span = f"{size[0] / correction['scale'] / wide:.0f} × {size[1] / correction['scale'] * wide:.0f}"
    return f"{correction['description']}. It spans {span} of the original's pixels, and any others were cropped away."


def article(result: Result) -> str:
    """One file's section of the report. A public server's results have only a verdict, a message and a match."""
    kind = finding_of(result)
    ledger = result.get("ledger") or {}
    rows = {"File": result["image"]}
    rows |= {"Found at": result.get("found_at"), "The original is at": result.get("original_at")}
    if kind == ERROR:
        rows["Cause"] = capital(result["error"].removeprefix(f"{result['image']}: "))
    if result.get("message") is not None:
        rows["Message, in doubt" if kind == OTHER else "Hidden message"] = f"“{result['message']}”"
    if result.get("detected") and kind != OTHER:
        rows["Certainty"] = f"The chance that an unmarked file would match this well is {odds(result['p_value'])}."
        rows["Edits"] = capital(edits_of(result))
        rows["How it was found"] = HOW_FOUND.get(result.get("found_by", ""))
    likeness = result.get("resembles") or {}
    if original := ledger.get("record") or likeness.get("record"):
        if original["time"]:
            rows["Recorded"] = f"{original['time'][:16].replace('T', ' at ')} UTC, as {original['name']}"
        else:
            rows |= {"Original": original["name"], "Its SHA-256": original["sha256"]}
    rows |= {"The clip": (result.get("video") or {}).get("description"), "Note": result.get("note")}
    rows |= {"Key fingerprint": result.get("key_fingerprint"), "File's SHA-256": result.get("sha256")}
    in_general = " ".join(filter(None, [CAVEATS.get(ledger.get("match", "")), ledger.get("caveat")]))
    description = ledger.get("description") or likeness.get("description") or in_general
    sentence = f"<p>{text(description)}</p>" if description else ""
    finding = FINDINGS[kind]
    body = f"<h2>{finding.headline}</h2>{sentence}<div>{figures(result)}</div>{facts(rows)}"
    return f'<article class="{finding.tone}">{body}</article>\n'


def opening_sentence(kind: str, count: int, checked: int, messages: list[str]) -> str:
    subject = "This file" if checked == 1 else f"All {count} files" if count == checked else f"{count} of the {checked} files"
    named = ", ".join(f"“{text(each)}”" for each in messages[:NAMED_MESSAGES])
    if len(messages) > NAMED_MESSAGES:
        named += " and others"
    noun = "the hidden messages" if len(messages) > 1 else "the hidden message"
    predicate = FINDINGS[kind].of_one if count == 1 else FINDINGS[kind].of_many
    return f"<p>{subject} {predicate.format(f'{noun} {named}')}.</p>"


class ReportWriter:
    """Writes the report. Results wait for `close`, sorted by their finding. Unless `in_memory`, many of them wait on disk."""

    def __init__(self, file: TextIO, method: str, total: int, claim: Claim, in_memory: bool = False) -> None:
        self.file = file
        self.method = method
        self.total = total
        self.claim = claim
        self.counts = Counter[str]()
        self.messages = defaultdict[str, dict[str, None]](dict)
        spool: Any = partial(SpooledTemporaryFile, 0 if in_memory else 2**22, "w+", encoding="utf-8")
        self.parts: dict[str, IO[str]] = {kind: spool() for kind in FINDINGS}
        file.write(HEAD)

    def add(self, result: Result) -> None:
        self.parts[kind := finding_of(result)].write(article(result))
        self.counts[kind] += 1
        if result.get("message") is not None and len(self.messages[kind]) <= NAMED_MESSAGES:
            self.messages[kind][result["message"]] = None

    def close(self) -> None:
        checked = self.counts.total()
        opening = [
            opening_sentence(kind, self.counts[kind], checked, [*self.messages[kind]]) for kind in FINDINGS if self.counts[kind]
        ]
        if checked < self.total:
            opening.append(f"<p><strong>Incomplete: the run stopped before all {self.total} files were checked.</strong></p>")
        claim = self.claim
        said = {"Claimed by": claim.claimant, "Contact": claim.contact, "Statement": claim.statement, "Found at": claim.found_at}
        rows = {
            **said,
            "The original is at": claim.original_at,
            "Checked on": f"{today_in_utc()} (UTC)",
            "Check it yourself at": claim.check_at,
        }
        self.file.write(f"<header><h1>Watermark report</h1>{''.join(opening)}{facts(rows)}</header>\n")
        for part in self.parts.values():
            with part:
                part.seek(0)
                shutil.copyfileobj(part, self.file)
        self.file.write(f"{METHOD}<p>{text(self.method)}</p></section></body></html>\n")
