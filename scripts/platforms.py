"""Run the core's tests where users run it: on the newest Python, on the oldest that we claim, and on Windows' under Wine.

Each gets a Python from conda-forge in .cache/, so `micromamba` must be on PATH. Windows' also needs Wine 8 or later and `ld`.
"""

import os
import re
import shutil
import subprocess
import sys
import threading
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CACHE = ROOT / ".cache"
NEWEST_PYTHON = "3.14"  # for which torch and kornia-rs have wheels
WINDOWS_PYTHON = "3.13"  # that of ComfyUI's portable build
OLDEST_PYTHON = "3.10"
OLDEST_TORCH = "2.5"  # ComfyUI's own least. Our requirements give none, so that pip never replaces a user's CUDA build
LONGEST_RUN = 20 * 60  # seconds
WINE_CRASH = b"wine: Unhandled"
TRIES_AFTER_CRASH = 2
FOR_TESTS = ("pytest", "hypothesis", "psutil", "scipy", "opencv-python-headless")
EXTRAS = ("aiohttp", "pillow-heif", "pillow-jxl-plugin")

CLIP_TEST = "tests/sealing/test_clips.py::test_a_file_keeps_its_sound_timing_and_format"
NOT_UNDER_WINE = (
    # Comparisons of pixels, which no system does differently, and which would take Wine five minutes.
    *(f"--ignore=tests/ledger/test_{name}.py" for name in ("matches", "recognition", "false_sames")),
    # The tests' own second implementation of the mark, in plain Python, at which Wine 8 crashes.
    "--deselect=tests/test_format.py::test_both_implementations",
    "--deselect=tests/test_windows.py::test_a_cancelled_clips_draft",  # it has stalled there
)
# Files, clips, keys, the ledger, the command, the server, and every released fixture.
CORE_TESTS = (
    *("tests/media", "tests/common", "tests/keys", "tests/ledger", "tests/cli", "tests/server"),
    *("tests/batch/test_file_discovery.py", CLIP_TEST, "tests/readers/test_file_format.py"),
    *("tests/test_format.py", "tests/test_windows.py", "tests/test_python_api.py"),
    "--ignore=tests/media/test_enhancers.py",  # the bench's upscalers, which users do not install
    "--ignore=tests/media/test_geometry.py",  # the bench's edits, which touch no file
)
SHORT_TESTS = (
    *("tests/media/test_devices.py", "tests/media/test_picture_rewrite.py", "tests/media/test_video_rewrite.py"),
    *("tests/common", "tests/keys", "tests/ledger/test_backup.py", "tests/cli/test_commands.py", "tests/server/test_sealing.py"),
    *("tests/test_format.py", "tests/test_windows.py"),
    *("-k", "not (avif or heic or heif or (link and JPEG))"),  # the oldest Pillow cannot make those tests' files
)


def requirements() -> list[str]:
    return (ROOT / "requirements.txt").read_text("utf-8").split()


def least_versions() -> list[str]:
    """Return each package that has a lower bound in pyproject.toml, pinned to it."""
    project = (ROOT / "pyproject.toml").read_text("utf-8").partition("[project]")[2]
    return sorted({f"{name}=={version}" for name, version in re.findall(r'"([\w-]+)>=([\d.]+)"', project)})


def need(program: str) -> str:
    return shutil.which(program) or sys.exit(f"This needs {program} on PATH.")


@dataclass(frozen=True)
class Platform:
    name: str
    conda_packages: tuple[str, ...]
    pip_packages: tuple[str, ...]
    tests: tuple[str, ...]
    environment: dict[str, str] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        return CACHE / f"python-{self.name}"

    def command(self) -> list[str]:
        return [str(self.folder / "bin" / "python")]

    def create(self, *options: str) -> None:
        command = [need("micromamba"), "create", "-qy", "-p", str(self.folder), "--override-channels", "-c", "conda-forge"]
        environment = {**os.environ, "MAMBA_ROOT_PREFIX": str(CACHE / f"mamba-{self.name}")}
        subprocess.run([*command, *options, *self.conda_packages], env=environment, check=True)

    def python(self, *arguments: str) -> int:
        """Run this Python in the checkout, and return its status. Its output comes through a pipe, which Wine needs."""
        environment = {**os.environ, "PYTHONPATH": str(ROOT), "OMP_WAIT_POLICY": "PASSIVE", **self.environment}
        process = subprocess.Popen(
            [*self.command(), *arguments],
            cwd=ROOT,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        # After a crash, Wine's other processes keep the pipe open, so only a thread may wait for its end.
        printer = threading.Thread(target=self.print_lines, args=(process,), daemon=True)
        printer.start()
        try:
            return process.wait(LONGEST_RUN)
        finally:
            process.kill()
            printer.join(1)

    def print_lines(self, process: "subprocess.Popen[bytes]") -> None:
        for line in process.stdout or ():
            print(f"{self.name}: {line.decode(errors='replace').rstrip()}", flush=True)
            if WINE_CRASH in line:  # it may hang from here on
                process.kill()

    def set_up(self) -> None:
        stamp = self.folder / "installed"
        wanted = repr((self.conda_packages, self.pip_packages))
        if stamp.exists() and stamp.read_text("utf-8") == wanted:
            return
        shutil.rmtree(self.folder, ignore_errors=True)
        self.create()
        options = ("-qq", "--disable-pip-version-check", "--no-compile", "--only-binary=:all:")
        if self.python("-m", "pip", "install", *options, *self.pip_packages):
            sys.exit(f"The packages for {self.name} could not be installed.")
        stamp.write_text(wanted, "utf-8")

    def test(self, arguments: list[str]) -> int:
        self.set_up()
        self.python("-c", "import sys, av, PIL, torch; print(sys.version, av.__version__, PIL.__version__, torch.__version__)")
        return self.pytest(*arguments) if arguments else self.run_own_tests()

    def pytest(self, *arguments: str) -> int:
        return self.python("-m", "pytest", "-q", "-p", "no:cacheprovider", *arguments)

    def run_own_tests(self) -> int:
        return self.pytest(*self.tests)


WINE_PREFIX = CACHE / "wine"
WINE = {
    "WINEPREFIX": str(WINE_PREFIX),
    "WINEARCH": "win64",
    "WINEDEBUG": "-all",
    "LC_ALL": "C.UTF-8",
    # No installers, menus or debugger. Wine 8's WMI crashes Python, and its C runtime lacks functions that Microsoft's has.
    "WINEDLLOVERRIDES": "mscoree=;mshtml=;winemenubuilder.exe=;winedbg.exe=;wbemprox=;ucrtbase=n,b",
    "KMP_AFFINITY": "disabled",  # or OpenMP asks Wine 8 about NUMA nodes, which it cannot answer
}


class Windows(Platform):
    def command(self) -> list[str]:
        return [need("wine"), str(self.folder / "python.exe")]

    def create(self, *options: str) -> None:
        super().create("--platform", "win-64")
        subprocess.run([need("wine"), "winecfg", "-v", "win10"], env={**os.environ, **WINE}, capture_output=True, check=True)
        self.fill_gaps_of_wine()

    def run_own_tests(self) -> int:
        """Run each folder, and the clip's test, in a process of its own. Wine 8 crashes now and then in a long one.

        A part that has crashed is run again, which is said. One in which a test has failed is not.
        """
        options = [argument for argument in self.tests if argument.startswith("--")]
        paths = [argument for argument in self.tests if argument not in options]
        apart = [[path] for path in paths if not path.endswith(".py")]
        statuses = []
        for part in (*apart, [path for path in paths if path.endswith(".py")]):
            for _ in range(TRIES_AFTER_CRASH + 1):
                if (status := self.pytest(*part, *options, *NOT_UNDER_WINE)) in (0, 1):
                    break
                print(f"{self.name}: {' '.join(part)} crashed with status {status}.", flush=True)
            statuses.append(status)
        return int(any(statuses))

    def fill_gaps_of_wine(self) -> None:
        """Supply two things that Wine 8 lacks: the source of random bytes that Rust's wheels import, and CopyFile2."""
        exports = self.folder / "bcryptprimitives.def"
        exports.write_text("LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n", "utf-8")
        library = WINE_PREFIX / "drive_c" / "windows" / "system32" / "bcryptprimitives.dll"
        subprocess.run([need("ld"), "-m", "i386pep", "--shared", "-e", "0", "-o", library, exports], check=True)
        # Without the function, shutil copies as it does elsewhere.
        hook = self.folder / "Lib" / "site-packages" / "without_copyfile2.pth"
        hook.write_text("import _winapi; _winapi.__dict__.pop('CopyFile2', None)\n", "utf-8")


def platforms() -> dict[str, Platform]:
    """On Linux torch comes from conda-forge, whose build is a tenth the size of PyPI's, which has CUDA."""
    newest_packages = (*requirements(), *EXTRAS, *FOR_TESTS)
    listed = [
        Platform(
            "newest",
            (f"python={NEWEST_PYTHON}", "pip", "pytorch-cpu"),
            ("--upgrade", *without_torch(newest_packages)),
            CORE_TESTS,
        ),
        Platform(
            "oldest",
            (f"python={OLDEST_PYTHON}", "pip", f"pytorch-cpu={OLDEST_TORCH}"),
            (*least_versions(), "pillow-heif", *FOR_TESTS),
            SHORT_TESTS,
        ),
        Windows(
            "windows",
            (f"python={WINDOWS_PYTHON}", "pip", "ucrt", "vc14_runtime"),
            newest_packages,
            CORE_TESTS,
            WINE,
        ),
    ]
    return {platform.name: platform for platform in listed}


def without_torch(packages: tuple[str, ...]) -> list[str]:
    return [package for package in packages if package != "torch"]


def main() -> None:
    name, *arguments = sys.argv[1:] or [""]
    if name not in platforms():
        sys.exit(f"Usage: python scripts/platforms.py {'|'.join(platforms())} [PYTEST ARGUMENTS]\n\n{__doc__}")
    CACHE.mkdir(exist_ok=True)
    sys.exit(platforms()[name].test(arguments))


if __name__ == "__main__":
    main()
