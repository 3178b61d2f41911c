"""The command among other programs: repeated options, pipes, clocks, and faults of its own."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from datetime import datetime, timezone

import pytest

from anchormark_core import Ledger
from anchormark_core.cli.process import signals_as_interrupts
from anchormark_core.keys.store import KeyStore
from anchormark_core.media import pictures
from anchormark_core.media.pictures import to_pillow

from evidence import recorded, sealed
from helpers import KEY, KEY_FILE, MARKED, MESSAGE, OTHER_KEY, command, json_lines

PROGRAM = [sys.executable, "-m", "anchormark_core"]


def test_every_ledger_and_every_comfyui_is_asked(tmp_path):
    to_pillow(sealed().pixels).save(picture := tmp_path / "a.png")
    homes = [tmp_path / name / "user" / "__anchormark" for name in "ab"]
    for home, key in zip(homes, (KEY, OTHER_KEY), strict=True):
        KeyStore(home).add("my-key", key)
    ledgers = [recorded(homes[0] / "ledger.sqlite").path, Ledger(homes[1] / "ledger.sqlite").create().path]
    comfyuis = ("--comfyui", tmp_path / "a", "--comfyui", tmp_path / "b")
    for options in (
        comfyuis,
        (*comfyuis, "--key", "my-key"),
        ("--key", KEY_FILE, "--ledger", ledgers[0], "--ledger", ledgers[1]),
    ):
        result = command("verify", picture, "--json", *options)
        assert json_lines(result.stdout)[0]["ledger"]["match"] == "same" and not result.stderr


@pytest.mark.parametrize(
    ("arguments", "option"),
    [
        (("verify", MARKED, "--key", KEY_FILE, "--claimant", "a", "--claimant=b"), "--claimant"),
        (("seal", MARKED, "--key", KEY_FILE, "--key", KEY_FILE, "--message", MESSAGE, "--check"), "--key"),
        (("ledger", "list", "missing", "--search", "a", "--search", "b"), "--search"),
    ],
)
def test_no_repeated_value_is_dropped_in_silence(arguments, option):
    assert f"{option} takes one value and was given 2" in command(*arguments).stderr


def test_a_pipe_gets_utf_8_and_a_report_has_the_date_of_its_records_in_any_time_zone(tmp_path):
    is_morning = datetime.now(timezone.utc).hour < 12
    zone = "WEST+12" if is_morning else "EAST-12"  # where it is another day now
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONIOENCODING"}
    environment |= {"TZ": zone, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    before = datetime.now(timezone.utc).date()
    arguments = [*PROGRAM, "verify", MARKED, "--key", KEY_FILE, "--report", tmp_path / "a.html"]
    assert MESSAGE.encode() in subprocess.run(arguments, env=environment, capture_output=True, check=True).stdout
    report = (tmp_path / "a.html").read_text("utf-8")
    assert any(f"{day} (UTC)" in report for day in (before, datetime.now(timezone.utc).date()))


def test_a_pipe_that_closes_early_ends_the_command_in_silence():
    arguments = [*PROGRAM, "verify", MARKED, "--key", KEY_FILE]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 2)


@pytest.mark.parametrize(
    "error", [TypeError("unexpected keyword"), AttributeError("width"), KeyError("mode"), RuntimeError("size")]
)
@pytest.mark.parametrize("work", [("verify",), ("seal", "--message", "m", "--check")])
def test_a_fault_of_ours_is_not_laid_on_the_file(monkeypatch, error, work):
    def fail(*_):
        raise error

    monkeypatch.setattr(pictures, "from_pillow", fail)
    cause = json_lines(command(*work, MARKED, "--key", KEY_FILE, "--json").stdout)[0]["error"]
    assert repr(error) in cause and "Please report it" in cause and "damaged" not in cause


def test_a_request_to_end_is_repeated_if_it_is_swallowed_and_not_while_it_is_obeyed():
    steps = []
    with pytest.raises(KeyboardInterrupt), signals_as_interrupts():
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
        try:
            for _ in range(3000):
                time.sleep(0.01)
            steps.append("went on")
        finally:
            time.sleep(0.6)
            steps.append("cleaned up")
    assert steps == ["cleaned up"]
