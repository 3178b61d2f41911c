"""Workers, clusters and resuming, with real processes that really get killed."""

import time

import psutil
import pytest
from distributed import LocalCluster

from anchormark_core.media.pictures import to_pillow

from evidence import recorded, sealed
from helpers import KEY_FILE, MESSAGE, UNMARKED, command, json_lines, marked_image

FILES = 12
OPTIONS = ["--key", str(KEY_FILE), "--family", "demo", "--search", "rotation", "--json"]
ONE_WORKER = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}


def essence(rows):
    return [
        (row["image"], row["verdict"], row["message"], row["correction"] and round(row["correction"]["angle"]), row.get("error"))
        for row in rows
    ]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pictures")
    for index in range(FILES - 2):
        marked_image().rotate(33 * index).save(folder / f"{index:02}.jpg")
    (folder / "05-empty.jpg").touch()
    (folder / "20-unmarked.jpg").write_bytes(UNMARKED.read_bytes())
    return folder


@pytest.fixture(scope="module")
def serial(folder):
    rows = json_lines(command("verify", folder, *OPTIONS).stdout)
    assert len(rows) == FILES and sum(row["message"] == MESSAGE for row in rows) == FILES - 2
    return essence(rows)


@pytest.fixture
def start(launch, folder):
    """The command in a process of its own, once it has printed a few results."""

    def started(*options):
        run = launch("verify", folder, *OPTIONS, *options)
        run.wait_for_lines(3)
        return run

    return started


def finish(run):
    assert run.wait() == 2
    return essence(json_lines(run.out.read_text("utf-8")))


def workers_of(run):
    return [child for child in psutil.Process(run.pid).children(recursive=True) if "spawn_main" in " ".join(child.cmdline())]


def test_local_jobs_survive_the_death_of_a_worker(start, serial):
    run = start("--jobs", "2")
    workers_of(run)[0].kill()
    assert finish(run) == serial


def test_a_dask_cluster_survives_the_death_of_a_worker(start, serial):
    with LocalCluster(**ONE_WORKER) as cluster:  # which starts another in its place
        run = start("--scheduler", cluster.scheduler_address)
        victim = psutil.Process(next(iter(cluster.workers.values())).pid)
        victim.kill()
        assert run.process.is_alive()
        assert finish(run) == serial
        assert not victim.is_running()


def test_a_killed_batch_resumes_with_nothing_lost_or_repeated(start, folder, serial, tmp_path):
    output = tmp_path / "results.jsonl"
    run = start("--output", output, "--jobs", "2")
    workers = workers_of(run)
    run.kill()
    before = output.read_text()
    assert 3 <= before.count("\n") < FILES
    # A marker in a finished line shows that it is not worked out again, and half a line is what a kill can leave.
    output.write_text(before.replace('"demo"', '"kept"', 2) + before[:50])

    resumed = json_lines(command("verify", folder, *OPTIONS, "--output", output).stdout)
    assert essence(resumed) == essence(json_lines(output.read_text())) == serial
    assert resumed[0]["family"] == "kept"
    deadline = time.monotonic() + 30
    while alive := [each for each in workers if each.is_running() and each.status() != psutil.STATUS_ZOMBIE]:
        assert time.monotonic() < deadline, alive
        time.sleep(0.1)


def test_results_for_other_options_are_not_resumed(folder, tmp_path):
    arguments = ("verify", folder / "00.jpg", *OPTIONS, "--output", tmp_path / "results.jsonl")
    assert command(*arguments).exit_code == 0
    result = command(*arguments, "--search", "full")
    assert result.exit_code == 2 and "other keys, readers or options" in result.stderr


def test_results_of_other_code_are_not_resumed(folder, tmp_path, monkeypatch):
    arguments = ("verify", folder / "00.jpg", *OPTIONS, "--output", tmp_path / "results.jsonl")
    assert command(*arguments).exit_code == 0
    monkeypatch.setattr("anchormark_core.common.version.PACKAGE", tmp_path)
    assert "another version of AnchorMark" in command(*arguments).stderr


def test_resuming_checks_a_replaced_file_and_an_earlier_error_again(tmp_path):
    swapped, late = tmp_path / "a.jpg", tmp_path / "b.jpg"
    arguments = ("verify", swapped, late, *OPTIONS, "--output", tmp_path / "results.jsonl")
    marked_image().save(swapped)
    assert [row["detected"] for row in json_lines(command(*arguments).stdout)] == [True, False]
    swapped.rename(late)
    swapped.write_bytes(UNMARKED.read_bytes())
    for _ in range(2):
        assert [row["verdict"] for row in json_lines(command(*arguments).stdout)] == ["no mark found", "message read"]
        assert len(json_lines((tmp_path / "results.jsonl").read_text())) == 4


def test_the_ledger_stays_here_and_still_finds_what_a_cluster_does_not(tmp_path):
    to_pillow(sealed().pixels).rotate(70).save(tmp_path / "turned.png")
    options = ("--key", KEY_FILE, "--family", "sd3", "--search", "none", "--json", "--ledger", recorded(tmp_path / "ledger").path)
    with LocalCluster(**ONE_WORKER, processes=False, protocol="tcp") as cluster:
        result = command("verify", tmp_path / "turned.png", UNMARKED, *options, "--scheduler", cluster.scheduler_address)
    turned, plain = json_lines(result.stdout)
    assert (turned["found_by"], plain["detected"], plain["resembles"]["record"]["id"]) == ("ledger", False, 1)
    assert list(turned) == list(plain) and "looked up" not in turned
