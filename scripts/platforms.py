"""Run the core's tests where users run it: on the newest Python, on the oldest that we claim, and on Windows' under Wine.

Each gets a Python from conda-forge in .cache/, so `micromamba` must be on PATH.
Windows' also needs `debootstrap` and `patchelf`, and root for the first run.
"""

import os
import re
import shutil
import subprocess
import sys
import threading
from dataclasses import dataclass, field
from pathlib import Path

from dev import CACHE, ROOT, TEST_ENVIRONMENT

NEWEST_PYTHON = "3.14"  # for which torch and kornia-rs have wheels
WINDOWS_PYTHON = "3.13"  # that of ComfyUI's portable build
OLDEST_PYTHON = "3.10"
OLDEST_TORCH = "2.5"  # ComfyUI's own least. Our requirements give none, so that pip never replaces a user's CUDA build
LONGEST_RUN = 40 * 60  # seconds
WINE_SUITE = "trixie"  # Debian 13
WINE_CRASH = b"wine: Unhandled"
FOR_TESTS = ("pytest", "hypothesis", "psutil", "scipy", "opencv-python-headless")
SIGNING_EXTRAS = ("c2pa-python", "rfc3161-client")  # they need a later `cryptography`, so the oldest platform goes without them
EXTRAS = ("aiohttp", "pillow-heif", "pillow-jxl-plugin", *SIGNING_EXTRAS)

CLIP_TEST = "tests/sealing/test_clips.py::test_a_file_keeps_its_sound_timing_and_format"
# Files, clips, keys, the ledger, the command, the server, and every released fixture.
CORE_TESTS = (
    *("tests/media", "tests/rewriting", "tests/common", "tests/keys", "tests/ledger", "tests/cli", "tests/server"),
    *("tests/batch/test_file_discovery.py", CLIP_TEST, "tests/readers/test_file_format.py"),
    *("tests/test_format.py", "tests/test_windows.py", "tests/test_python_api.py"),
)
# Windows has the newest packages too, so each of the two leaves some long tests to the other.
MATCHING_TESTS = [f"tests/ledger/test_{name}.py" for name in ("matches", "parts", "false_sames", "recognition", "many_marks")]
FOLDER_TESTS = [f"tests/cli/test_{name}.py" for name in ("copies", "publishing", "sifting", "ledger")]
SHORT_TESTS = (
    *("tests/media/test_devices.py", "tests/rewriting"),
    *("tests/common", "tests/keys", "tests/ledger/test_backup.py", "tests/cli/test_commands.py", "tests/server/test_sealing.py"),
    *("tests/test_format.py", "tests/test_windows.py"),
    *("-k", "not (avif or heic or heif or (link and JPEG))"),  # the oldest Pillow cannot make those tests' files
)


def requirements() -> list[str]:
    return (ROOT / "requirements.txt").read_text("utf-8").split()


def least_versions() -> list[str]:
    """Return each package that has a lower bound in pyproject.toml, pinned to it."""
    project = (ROOT / "pyproject.toml").read_text("utf-8").partition("[project]")[2]
    bounds = re.findall(r'"([\w-]+)>=([\d.]+)"', project)
    return sorted({f"{name}=={version}" for name, version in bounds if name not in SIGNING_EXTRAS})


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
        environment = {**os.environ, **TEST_ENVIRONMENT, "PYTHONPATH": str(ROOT), **self.environment}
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
        return self.python("-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider", *(arguments or self.tests))


DEBIAN = CACHE / "debian"
WINE_PROGRAMS = DEBIAN / "usr" / "lib" / "wine"
WINE = {
    "WINEPREFIX": str(CACHE / "wine-prefix"),
    "WINEARCH": "win64",
    "WINEDEBUG": "-all",
    "LC_ALL": "C.UTF-8",
    # No installers, menus, debugger or WMI, and Microsoft's own C runtime.
    "WINEDLLOVERRIDES": "mscoree=;mshtml=;winemenubuilder.exe=;winedbg.exe=;wbemprox=;ucrtbase=n,b",
    "KMP_AFFINITY": "disabled",  # or OpenMP asks Wine about NUMA nodes
}


def install_wine() -> None:
    """Install Wine 10 in a small Debian of its own, and link its two programs to that one's libraries.

    Debian 12's Wine 8 will not do: under it, tests that make many small allocations fail or crash at random.
    """
    server = WINE_PROGRAMS / "wineserver"
    if server.is_symlink():
        return
    shutil.rmtree(DEBIAN, ignore_errors=True)
    bootstrap = [need("debootstrap"), "--variant=minbase", "--include=wine,wine64", WINE_SUITE, str(DEBIAN)]
    subprocess.run(bootstrap, check=True, stdout=subprocess.DEVNULL)
    libraries = DEBIAN / "usr" / "lib" / "x86_64-linux-gnu"
    relink = [need("patchelf"), "--set-interpreter", str(libraries / "ld-linux-x86-64.so.2")]
    relink += ["--force-rpath", "--set-rpath", str(libraries)]
    for program in ("wine64", "wineserver64"):
        subprocess.run([*relink, str(WINE_PROGRAMS / program)], check=True)
    (DEBIAN / "usr" / "share" / "wine" / "wine").symlink_to(".")  # where the server looks for its data, unless that is in /usr
    server.unlink()  # a script, which would start the system's own server
    server.symlink_to("wineserver64")


class Windows(Platform):
    def command(self) -> list[str]:
        return [str(WINE_PROGRAMS / "wine64"), str(self.folder / "python.exe")]

    def create(self, *options: str) -> None:
        super().create("--platform", "win-64")

    def set_up(self) -> None:
        install_wine()
        super().set_up()
        shutil.copy(ROOT / "scripts" / "wine_processors.py", self.folder / "Lib" / "site-packages" / "sitecustomize.py")


def platforms() -> dict[str, Platform]:
    """On Linux torch comes from conda-forge, whose build is a tenth the size of PyPI's, which has CUDA."""
    newest_packages = (*requirements(), *EXTRAS, *FOR_TESTS)
    listed = [
        Platform(
            "newest",
            (f"python={NEWEST_PYTHON}", "pip", "pytorch-cpu"),
            ("--upgrade", *without_torch(newest_packages)),
            (*CORE_TESTS, *(f"--ignore={path}" for path in FOLDER_TESTS)),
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
            (*CORE_TESTS, *(f"--ignore={path}" for path in MATCHING_TESTS)),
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
