"""Stopping a command at random moments. KILLS in the environment sets how many for each command."""

import os
import random
import shutil
import tempfile
import time
from dataclasses import replace

import pytest

from anchormark_core import Ledger, find_readers, load_picture
from anchormark_core.common.scratch import LOCK_NAME, TIME_TO_LOCK
from anchormark_core.ledger.backup import Holdings, export, restore
from anchormark_core.ledger.nouns import File
from anchormark_core.media.clips import ClipFile
from anchormark_core.readers.store import save_readers

from evidence import entry_of, sealed
from films import film, scenery
from helpers import KEY_FILE, MARKED, MESSAGE, command

KILLS = int(os.environ.get("KILLS", 1))
RECORDS = 300


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("TMPDIR", str(folder))
    return folder


def drafts_in(folder):
    return list(folder.rglob("*.draft")) + list(folder.rglob("*-journal"))


def killed_runs(launch, tmp_path, arguments, prepare):
    """Yield after each kill, and expect the caller to run the command again. That must leave no draft."""
    prepare()
    start = time.monotonic()
    command(*arguments)
    duration = time.monotonic() - start
    for _ in range(KILLS):
        prepare()
        run = launch(*arguments)
        time.sleep(random.uniform(0, duration))
        run.kill()
        if any(set(os.listdir(folder)) <= {LOCK_NAME} for folder in tmp_path.rglob("*.draft")):
            time.sleep(TIME_TO_LOCK)  # until then, an empty folder may be that of a run which has just begun
        yield
        assert not drafts_in(tmp_path)


def emptied(folder):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()


@pytest.fixture(scope="module")
def holdings(tmp_path_factory):
    home = tmp_path_factory.mktemp("holdings")
    record = entry_of(sealed().verdict, sealed().pixels, "a.png")
    Ledger(home / "ledger").add_all(
        [
            replace(record, work=replace(record.work, digest=str(number), views=()), file=File("a.png", str(number)))
            for number in range(RECORDS)
        ]
    )
    save_readers([replace(find_readers("demo")[0], name="mine")], home / "readers")
    return Holdings(Ledger(home / "ledger"), home)


def test_a_killed_seal(launch, tmp_path, temporary, few_readers, plain):
    source, work = tmp_path / "in", tmp_path / "work"
    source.mkdir()
    originals = {"a.png": MARKED.read_bytes(), "b.jpg": plain.read_bytes()}
    for name, data in originals.items():
        (source / name).write_bytes(data)
    arguments = ["seal", source, "--key", KEY_FILE, "--message", MESSAGE, "--out", work / "out", "--ledger", work / "ledger"]
    for _ in killed_runs(launch, tmp_path, arguments, lambda: emptied(work)):
        for path in (work / "out").glob("?.*"):
            assert load_picture(path).shape == load_picture(source / path.name).shape
            assert Ledger(work / "ledger").count(ClipFile(path).sha256())
        assert command(*arguments).exit_code == 0
        assert sorted(os.listdir(work / "out")) == list(originals) and Ledger(work / "ledger").count() == 2
        assert {path.name: path.read_bytes() for path in source.iterdir()} == originals


def test_a_killed_export(launch, tmp_path, temporary, holdings):
    work = tmp_path / "work"
    arguments = ["backup", "export", work / "a.zip", "--ledger", holdings.ledger.path]
    for _ in killed_runs(launch, tmp_path, arguments, lambda: emptied(work)):
        was_written = (work / "a.zip").exists()
        assert command(*arguments).exit_code == (2 if was_written else 0)
        assert restore(Holdings(Ledger(work / "ledger"), work), work / "a.zip").records == holdings.ledger.count() == RECORDS


def test_a_killed_import(launch, tmp_path, temporary, holdings):
    export(holdings, tmp_path / "a.zip")
    comfyui = tmp_path / "comfyui"
    home = comfyui / "user" / "__anchormark"

    def prepare():
        emptied(comfyui)
        Ledger(home / "ledger.sqlite").add(entry_of(sealed().verdict, sealed().pixels, "mine.png"))

    arguments = ["backup", "import", tmp_path / "a.zip", "--comfyui", comfyui]
    for _ in killed_runs(launch, tmp_path, arguments, prepare):
        assert Ledger(home / "ledger.sqlite").count("mine.png") == 1 and command(*arguments).exit_code == 0
        assert Ledger(home / "ledger.sqlite").count() == RECORDS + 1 and os.listdir(home / "readers") == ["mine.safetensors"]


def test_a_killed_report(launch, tmp_path, temporary):
    (folder := tmp_path / "found").mkdir()
    for number in range(6):
        shutil.copy(MARKED, folder / f"{number}.png")
    report, table = tmp_path / "a.html", tmp_path / "a.csv"
    arguments = ["verify", folder, "--key", KEY_FILE, "--report", report, "--csv", table]
    for _ in killed_runs(launch, tmp_path, arguments, lambda: None):
        assert "All 6 files" in report.read_text("utf-8") and report.read_text("utf-8").endswith("</html>\n")
        assert table.read_text("utf-8").count("message read") == 6 and command(*arguments).exit_code == 0


@pytest.mark.skipif(os.name == "nt", reason="Windows has no request to end, only a kill")
@pytest.mark.parametrize("jobs", ["1", "2"])
def test_a_clips_draft_is_removed_at_a_request_to_end(launch, tmp_path, temporary, jobs):
    (tmp_path / "a.mp4").write_bytes(film(scenery(49, 256, 192)))
    run = launch("seal", tmp_path / "a.mp4", "--key", KEY_FILE, "--message", "m", "--out", tmp_path / "out", "--jobs", jobs)
    run.wait_until(lambda: list(tmp_path.glob("out/*.draft/draft")))
    assert run.terminate() == 2 and not drafts_in(tmp_path) and not os.listdir(tmp_path / "out")
