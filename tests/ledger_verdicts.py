"""What each released ledger says of some copies. Run in a release's own checkout, it prints that release's fixture."""

import json
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

from PIL import Image

from interface import FIXTURES, run_json

# The picture that each has recorded, and whether it has the clip too.
LEDGERS = {
    "ledger-1": ("v1/marked.png", False),
    "ledger-2": ("v1/marked.png", False),
    "backup-1": ("v1/marked.png", False),
    "ledger-1-clip": ("v2/marked.jpg", True),
    "ledger-2-clip": ("v2/marked.jpg", True),
}
RECORD_FIELDS = ("id", "name", "time", "sha256")
LISTED_FIELDS = (*RECORD_FIELDS, "message", "fingerprint", "duration")


def copy_ledger(name, folder):
    if name.startswith("backup"):
        with zipfile.ZipFile(FIXTURES / name / "backup.zip") as archive:
            return Path(archive.extract("ledger.sqlite", folder))
    return shutil.copyfile(FIXTURES / name / "ledger.sqlite", folder / "ledger.sqlite")


def make_copies(source, folder):
    picture = Image.open(source).convert("RGB")
    picture.rotate(33).save(folder / "turned.png")
    picture.paste("red", (300, 40, 440, 180))
    picture.save(folder / "altered.png")
    return [source, folder / "turned.png", folder / "altered.png"]


def summarise(result):
    compared = result["ledger"] or result["resembles"] or {}
    record = compared.get("record") or {}
    facts = {name: result[name] for name in ("verdict", "message", "found_by")}
    return {**facts, "match": compared.get("match"), **{name: record.get(name) for name in RECORD_FIELDS}}


def list_records(ledger):
    return [{name: record[name] for name in LISTED_FIELDS} for record in run_json("ledger", "list", ledger)]


def list_verdicts(name, ledger, folder):
    picture, has_clip = LEDGERS[name]
    verify = ("verify", "--key", FIXTURES / "v1" / "test.key", "--search", "none", "--ledger", ledger)
    results = run_json(*verify, *make_copies(FIXTURES / picture, folder), "--family", "demo")
    if has_clip:
        results += run_json(*verify, FIXTURES / "video-1" / "marked.mp4", "--family", "wan21")
    return {Path(result["image"]).name: summarise(result) for result in results}


if __name__ == "__main__":
    fixture = {}
    for name in LEDGERS:
        with tempfile.TemporaryDirectory() as scratch:
            ledger = copy_ledger(name, Path(scratch))
            fixture[name] = {"records": list_records(ledger), "verdicts": list_verdicts(name, ledger, Path(scratch))}
    sys.stdout.write(json.dumps(fixture, indent=1))
