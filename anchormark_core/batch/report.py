"""Results as one self-contained page, to attach to a complaint."""

import base64
import html
from collections import Counter
from datetime import date
from typing import TextIO

from torch import Tensor

from ..common.errors import InputError
from ..common.text import printable
from ..media.attacks import resize
from ..media.clips import picture_at
from ..media.geometry import Pose
from ..media.pictures import encode
from ..media.warps import Picture
from ..verification.verdict import describe_p
from .files import check_unchanged
from .journal import Record
from .tables import correction_of

THUMBNAIL = 360
HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>AnchorMark watermark report</title><style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff; max-width: 62rem; margin: 2rem auto;
  padding: 0 1rem; display: flex; flex-direction: column }
header { order: -1 } h1 { margin: 0 } h2 { font-size: 1.15rem; margin: 0 0 .4rem }
section, article { border-top: 1px solid #ccc; padding: 1rem 0 } ul { margin: 0; padding-left: 1.2rem }
article { display: flex; flex-wrap: wrap; gap: 1rem; break-inside: avoid } article div { flex: 1 1 20rem; min-width: 0 }
figure { margin: 0; width: 14rem } img { max-width: 14rem; max-height: 14rem } figcaption, dt { color: #555; font-size: .875rem }
dl { display: grid; grid-template-columns: 6.5rem 1fr; gap: .15rem .5rem; margin: 0; align-items: baseline }
dd { margin: 0; overflow-wrap: anywhere; white-space: pre-wrap } .marked { color: #006b3c } .error { color: #a32000 }
</style></head><body>
<section><h2>What this shows, and what it does not</h2><ul>
<li><b>A mark was found</b> when a picture matches a secret key far better than chance. The p-value is the greatest chance
that a picture unrelated to the key would match as well, counting every rotation, size and crop that was tried.</li>
<li><b>A message</b> is shown only if its authentication code is right, so it is exactly what was embedded with that key.</li>
<li><b>A mark is evidence, not proof.</b> Anyone who has the key can mark a picture, and published attacks can copy a mark
from one picture to another. It shows neither when a picture was made nor who owns it.</li>
<li><b>No mark found</b> proves nothing: heavy edits or regeneration can remove a mark.</li>
<li>This page is not signed. Whoever holds the key can repeat the check on the file with the SHA-256 given below.
The key itself is not in this page.</li></ul></section>
"""


def text(value: str) -> str:
    return f"<bdi>{html.escape(printable(value))}</bdi>"


def figure(pixels: Tensor, caption: str) -> str:
    jpeg = encode(resize(pixels, min(THUMBNAIL / max(pixels.shape), 1)), "JPEG", quality=80)
    source = f"data:image/jpeg;base64,{base64.b64encode(jpeg).decode()}"
    return f'<figure><img alt="{caption}" src="{source}"><figcaption>{caption}</figcaption></figure>'


def pictures_of(record: Record) -> str:
    spans = (record.get("video") or {}).get("marked_seconds")
    pixels = picture_at(check_unchanged(record), sum(spans[0]) / 2 if spans else 0)
    if not record["correction"]:
        return figure(pixels, "As found")
    pose = Pose(**{name: value for name, value in record["correction"].items() if name != "description"})
    return figure(pixels, "As found") + figure(Picture(pixels).restore(pose, longest=2 * THUMBNAIL), "Corrected")


def article(record: Record) -> str:
    facts, figures = {"File": record["image"]}, ""
    if "error" in record:
        heading, facts["Cause"] = '<h2 class="error">Could not be checked</h2>', record["error"]
    else:
        heading = f'<h2 class="{"marked" * record["detected"]}">{text(record["verdict"].capitalize())}</h2>'
        if record["message"] is not None:
            facts["Message"] = record["message"]
        facts["Evidence"] = describe_p(record["p_value"])
        if record["detected"]:
            facts |= {"The copy was": correction_of(record), "Key": record["key_fingerprint"]}
        elif record.get("advice"):
            facts["The search"] = record["advice"]
        if record.get("video"):
            facts["The clip"] = record["video"]["description"]
        facts["SHA-256"] = record["sha256"]
        try:
            figures = pictures_of(record)
        except (InputError, MemoryError, RuntimeError) as error:
            facts["Not shown"] = str(error)
    rows = "".join(f"<dt>{name}</dt><dd>{text(value)}</dd>" for name, value in facts.items())
    return f"<article><div>{heading}<dl>{rows}</dl></div>{figures}</article>\n"


class ReportWriter:
    """Written as results arrive. The summary comes last in the file, and the style sheet moves it to the top."""

    def __init__(self, file: TextIO, method: str, total: int) -> None:
        self.file, self.method, self.total, self.counts = file, method, total, Counter[str]()
        file.write(HEAD)

    def add(self, record: Record) -> None:
        self.counts[record["verdict"] or "could not be checked"] += 1
        self.file.write(article(record))

    def close(self) -> None:
        counts = "; ".join(f"{verdict}: {count}" for verdict, count in self.counts.items())
        summary = f"Files checked on {date.today()}: {self.counts.total()} ({counts}).<br>{text(self.method)}"
        if self.counts.total() < self.total:
            summary += f'<br><b class="error">Incomplete: the run stopped before all {self.total} files were checked.</b>'
        self.file.write(f"<header><h1>AnchorMark watermark report</h1><p>{summary}</p></header></body></html>\n")
