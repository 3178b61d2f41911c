"""The command in a process of its own, for tests that kill it or talk to it while it runs.

Loading torch takes seconds. So where the system can fork, one process loads it, and each command is forked from that one.
"""

import multiprocessing
import os
import sys
import tempfile
import time
from importlib import import_module

PRELOADED = [f"anchormark_core.{name}" for name in ("cli.run_seal", "cli.run_verify", "server.standalone")]
PAUSE = 0.02  # seconds between looks at the output


def start_launcher():
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(PRELOADED)
    # The first process starts the server. Its socket must not lie in a test's own temporary folder.
    (first := context.Process()).start()
    first.join()
    return context


def run_command(arguments, environment, out, errors):
    os.environ.update(environment)
    tempfile.tempdir = None
    for name in PRELOADED:
        import_module(name)
    sys.stdout, sys.stderr = (open(path, "a", buffering=1, encoding="utf-8") for path in (out, errors))  # noqa: SIM115
    (out.parent / "loaded").touch()
    import_module("anchormark_core.cli").main(arguments)


class Launched:
    """A command that has loaded its modules and begun its work. `folder` takes what it prints."""

    def __init__(self, context, folder, arguments):
        self.out, self.errors = folder / "out", folder / "errors"
        self.errors.touch()
        given = ([str(each) for each in arguments], dict(os.environ), self.out, self.errors)
        self.process = context.Process(target=run_command, args=given)
        self.process.start()
        self.pid = self.process.pid
        self.wait_until((folder / "loaded").exists)

    def wait_until(self, condition):
        while not condition():
            assert self.process.is_alive() or condition(), self.errors.read_text("utf-8")
            time.sleep(PAUSE)

    def wait_for_lines(self, count):
        self.wait_until(lambda: self.out.read_bytes().count(b"\n") >= count)
        return self.out.read_text("utf-8")

    def wait(self):
        """The exit status."""
        self.process.join()
        return self.process.exitcode

    def kill(self):
        self.process.kill()
        return self.wait()

    def terminate(self):
        self.process.terminate()
        return self.wait()
