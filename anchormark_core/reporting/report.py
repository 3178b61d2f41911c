"""Results as one self-contained page, to send to a moderator: the finding, the files, and last the method."""

import html
import math
import re
import shutil
from collections import Counter, defaultdict
from collections.abc import Mapping
from tempfile import SpooledTemporaryFile
from typing import IO, TextIO

from ..addresses.links import is_link
from ..checking.exhibits import PREFIX
from ..common.text import printable, today_in_utc
from ..imaging.geometry import Size
from ..verification.known_marks import HOW_FOUND
from ..verification.ledger_match import OTHER, WHOLE
from ..verification.result import Correction, Finding, Result
from .claim import Claim
from .method import Method
from .plain_words import WORDINGS, choose_wording, list_messages, word_odds

MOST_IN_MEMORY = 2**22  # bytes of one kind's sections, beyond which they wait on disk
OF_LINES = ("Contact", "Statement")  # which keep their line breaks
OF_ADDRESSES = ("Found at", "The original is at", "Check it yourself at")  # which are links, if they lead to the web
NAMED_MESSAGES = 3  # in the opening sentences
STAMPED = "By the sender's ledger, an independent authority has signed that the original existed by then."
NOT_STAMPED = "None, so the date of the record is only the sender's word."
HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>AnchorMark watermark report</title><style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff; max-width: 56rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin: 0 0 .5rem; font-size: 1.6rem } h2 { font-size: 1.15rem; margin: 0 } p { margin: .3rem 0 }
h3 { font-size: 1rem; margin: 1rem 0 0 }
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


def escape(value: object) -> str:
    return f"<bdi>{html.escape(printable(str(value)))}</bdi>"


def capitalise(sentence: str) -> str:
    return sentence[:1].upper() + sentence[1:]


def word_time(time: str) -> str:
    return f"{time[:16].replace('T', ' at ')} UTC"


def render_facts(rows: Mapping[str, object]) -> str:
    items = []
    for name, value in rows.items():
        if value:
            lines = str(value).splitlines() if name in OF_LINES else [str(value)]
            cell = "\n".join(map(escape, lines))
            if name in OF_ADDRESSES and is_link(str(value)):
                cell = f'<a href="{html.escape(str(value))}" rel="noreferrer nofollow">{cell}</a>'
            items.append(f"<dt>{name}</dt><dd>{cell}</dd>")
    return f"<dl>{''.join(items)}</dl>"


def render_figures(result: Result) -> str:
    figures = []
    for caption, source in result.exhibits.pictures.items() if result.exhibits else ():
        if re.fullmatch(PREFIX + r"[A-Za-z0-9+/=]+", source):
            figures.append(f'<figure><img alt="" src="{source}"><figcaption>{escape(caption)}</figcaption></figure>')
    return "".join(figures)


def word_edits(correction: Correction, shown: float | None, size: Size | None) -> str:
    """Return the edits in words. A crop about the centre moves nothing, so only a record of the original can show it."""
    edits = correction.describe()
    if shown is not None and shown >= WHOLE:
        return f"{edits}."
    if shown is not None:
        others = re.sub(r"cropped or padded.*|not turned.*", "", edits).rstrip(", ")
        return ", ".join(filter(None, [f"cropped to {shown:.0%} of the original", others])) + "."
    if not size:
        return f"{edits}. It may also have been cropped."
    widening = math.sqrt(correction.stretch)
    width = size[0] / correction.scale / widening
    height = size[1] / correction.scale * widening
    return f"{edits}. It spans {width:.0f} × {height:.0f} of the original's pixels, and any others were cropped away."


def list_facts(finding: Finding, size: Size | None) -> dict[str, object]:
    """Return the rows for one finding. A public server's have only a verdict, a message and a match."""
    rows: dict[str, object] = {}
    match = finding.ledger
    is_in_doubt = match is not None and match.kind == OTHER
    if finding.message is not None:
        rows["Message, in doubt" if is_in_doubt else "Hidden message"] = f"“{finding.message}”"
    if finding.correction and finding.p_value is not None and not is_in_doubt:
        rows["Certainty"] = f"The chance that an unmarked file would match this well is {word_odds(finding.p_value)}."
        rows["Edits"] = capitalise(word_edits(finding.correction, match.shown if match else None, size))
        rows["How it was found"] = HOW_FOUND.get(finding.found_by or "")
    record = finding.record
    if record and record["time"]:
        rows["Recorded"] = f"{word_time(record['time'])}, as {record['name']}"
        rows["Time stamp"] = f"{word_time(record['stamped'])}. {STAMPED}" if record["stamped"] else NOT_STAMPED
    elif record:
        rows["Original"] = record["name"]
        rows["Its SHA-256"] = record["sha256"]
    rows["The clip"] = finding.video and finding.video.describe()
    return rows


def render_comparison(finding: Finding) -> str:
    return f"<p>{escape(finding.comparison)}</p>" if finding.comparison else ""


def render_article(result: Result) -> str:
    """Return one file's section of the report."""
    size = result.exhibits.size if result.exhibits else None
    rows: dict[str, object] = {"File": result.name, "Found at": result.found_at, "The original is at": result.original_at}
    if result.error is not None:
        rows["Cause"] = capitalise(result.error.removeprefix(f"{result.name}: "))
    rows |= list_facts(result.lead, size)
    rows["Buyer's copy"] = result.recipients and result.recipients_description
    rows["Labels"] = result.labels and result.labels.describe()
    rows |= {"Note": result.note, "Key fingerprint": result.lead.key_fingerprint, "File's SHA-256": result.sha256}
    wording = WORDINGS[choose_wording(result)]
    parts = [f"<h2>{wording.headline}</h2>", render_comparison(result.lead), f"<div>{render_figures(result)}</div>"]
    parts.append(render_facts(rows))
    for number, finding in enumerate(result.findings[1:], 2):
        further_rows = list_facts(finding, size) | {"Key fingerprint": finding.key_fingerprint}
        heading = "It also carries another mark" if finding.detected else "It also looks like another work"
        if finding.record and finding.record != result.lead.record:
            heading = f"Part {number}. {heading}"
        parts += [f"<h3>{heading}</h3>", render_comparison(finding), render_facts(further_rows)]
    return f'<article class="{wording.tone}">{"".join(parts)}</article>\n'


def render_opening(kind: str, count: int, checked: int, messages: list[str]) -> str:
    if checked == 1:
        subject = "This file"
    elif count == checked:
        subject = f"All {count} files"
    else:
        subject = f"{count} of the {checked} files"
    named = ", ".join(f"“{escape(message)}”" for message in messages[:NAMED_MESSAGES])
    if len(messages) > NAMED_MESSAGES:
        named += " and others"
    noun = "the hidden messages" if len(messages) > 1 else "the hidden message"
    predicate = WORDINGS[kind].of_one if count == 1 else WORDINGS[kind].of_many
    return f"<p>{subject} {predicate.format(f'{noun} {named}')}.</p>"


class ReportWriter:
    """Writes the report. Results wait for `close`, sorted by their kind. Unless `in_memory`, many of them wait on disk."""

    def __init__(
        self, file: TextIO, footer: str, total: int, claim: Claim, in_memory: bool = False, is_public: bool = False
    ) -> None:
        self.file = file
        self.footer = footer
        self.method = Method(is_public)
        self.total = total
        self.claim = claim
        self.counts = Counter[str]()
        self.messages = defaultdict[str, list[str]](list)
        self.sections: dict[str, IO[str]] = {}
        for kind in WORDINGS:
            self.sections[kind] = SpooledTemporaryFile(0 if in_memory else MOST_IN_MEMORY, "w+", encoding="utf-8")  # noqa: SIM115
        file.write(HEAD)

    def add(self, result: Result) -> None:
        kind = choose_wording(result)
        if result.is_searched:  # the others are strangers' work, and only counted
            self.sections[kind].write(render_article(result))
        self.method.add(result)
        self.counts[kind] += 1
        named = self.messages[kind]
        for message in list_messages(result):
            if message not in named and len(named) <= NAMED_MESSAGES:
                named.append(message)

    def close(self) -> None:
        checked = self.counts.total()
        kinds = [kind for kind in WORDINGS if self.counts[kind]]
        opening = [render_opening(kind, self.counts[kind], checked, self.messages[kind]) for kind in kinds]
        if checked < self.total:
            opening.append(f"<p><strong>Incomplete: the run stopped before all {self.total} files were checked.</strong></p>")
        rows = {
            "Sent by" if self.method.is_public else "Claimed by": self.claim.claimant,
            "Contact": self.claim.contact,
            "Statement": self.claim.statement,
            "Found at": self.claim.found_at,
            "The original is at": self.claim.original_at,
            "Checked on": f"{today_in_utc()} (UTC)",
            "Check it yourself at": self.claim.check_at,
        }
        self.file.write(f"<header><h1>Watermark report</h1>{''.join(opening)}{render_facts(rows)}</header>\n")
        for section in self.sections.values():
            with section:
                section.seek(0)
                shutil.copyfileobj(section, self.file)
        points = "".join(f"<li>{point}</li>\n" for point in self.method.list_points())
        self.file.write(f"<section><h2>How this was checked, and what it does not show</h2><ul>\n{points}</ul>\n")
        self.file.write(f"<p>{escape(self.footer)}</p></section></body></html>\n")
