"""What the command says of a cluster that cannot do its work."""

import subprocess
import sys

import pytest
from distributed import LocalCluster

import anchormark_core
from anchormark_core.batch import cluster

from helpers import KEY_FILE, MARKED, command

ARGUMENTS = ("verify", MARKED, "--key", KEY_FILE, "--scheduler")
LOCAL = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
WITH_LITTLE_PATIENCE = """
import sys
from anchormark_core.batch import cluster
from anchormark_core.cli import main
cluster.PATIENCE, cluster.PAUSE = 3, 0.2
main(sys.argv[1:])
"""


@pytest.mark.parametrize("then", ["a worker comes", "the scheduler goes"])
def test_it_says_what_it_waits_for_and_what_went_wrong(then):
    with LocalCluster(n_workers=0, **LOCAL) as local:
        arguments = [sys.executable, "-c", WITH_LITTLE_PATIENCE, *ARGUMENTS, local.scheduler_address]
        process = subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, encoding="utf-8")
        assert "Waiting for a worker" in process.stderr.readline()
        process.stdout.readline()
        if then == "a worker comes":
            local.scale(1)
            process.wait()
    printed, errors = process.communicate()
    if then == "a worker comes":
        assert (process.returncode, errors) == (0, "") and "message read" in printed
    else:
        assert process.returncode == 2 and "has stopped answering" in errors and errors.count("\n") == 1


def test_a_worker_of_another_release_does_no_work(monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "9.0.0")
    with LocalCluster(n_workers=1, **LOCAL) as local:
        result = command(*ARGUMENTS, local.scheduler_address)
    assert (
        result.exit_code == 2
        and f"A worker has AnchorMark {anchormark_core.__version__}, and this is AnchorMark 9.0.0" in result.stderr
    )
