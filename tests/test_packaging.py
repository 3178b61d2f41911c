import json
import os
import re
import shutil
import subprocess
import sys
import warnings
import zipfile
from importlib.metadata import requires, version

import pytest
from PIL import Image

import anchormark_core
from anchormark_core.research.bench.comfy_client import Client
from anchormark_core.server.page_routes import ASSETS

from helpers import KEY_FILE, MESSAGE, ROOT, UNMARKED, json_lines, marked_image


def run(*arguments, **options):
    return subprocess.run([str(each) for each in arguments], check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of the working tree, so that nothing is built in the checkout and uncommitted work is tested."""
    copy = tmp_path_factory.mktemp("source") / "pack"
    shutil.copytree(
        ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "*-output", "*-results")
    )
    for command in (
        ["init", "-q"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-qm", "test"],
    ):
        run("git", *command, cwd=copy)
    return copy


@pytest.mark.parametrize("route", ["wheel", "git"])
@pytest.mark.slow
def test_an_installed_command_verifies_seals_and_serves(source, tmp_path, route):
    wanted = f"git+{source.as_uri()}"
    if route == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", source)
        (wanted,) = (tmp_path / "dist").glob("*.whl")
        assert {name.split("/")[0] for name in zipfile.ZipFile(wanted).namelist()} == {
            "anchormark_core",
            f"anchormark-{version('anchormark')}.dist-info",
        }
    site = tmp_path / "site"
    run(sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-compile", "--target", site, wanted)
    assert not (site / "nodes").exists()

    marked_image().rotate(40).save(tmp_path / "turned.jpg")
    outside = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}}
    assert run(sys.executable, "-c", "import anchormark_core as a; print(a.__file__)", **outside).startswith(str(site))
    (row,) = json_lines(
        run(next((site / "bin").glob("anchormark*")), "verify", "turned.jpg", "--key", KEY_FILE, "--json", **outside)
    )
    assert row["message"] == MESSAGE
    if route == "git":
        return

    program, key, ledger = next((site / "bin").glob("anchormark*")), ("--key", KEY_FILE), ("--ledger", "ledger")
    Image.open(UNMARKED).crop((96, 96, 416, 416)).save(tmp_path / UNMARKED.name, quality=90)
    run(program, "seal", UNMARKED.name, *key, *ledger, "--message", "installed", "--out", "out", **outside)
    with subprocess.Popen(
        [program, "serve", *key, *ledger, "--port", "0"], stdout=subprocess.PIPE, text=True, **outside
    ) as server:
        try:
            client = Client(re.search(r"http\S+", server.stdout.readline())[0])
            assert all(client.request(f"/{name}") for name in ASSETS)
            answer = json.loads(client.request("/api/verify", (tmp_path / "out" / UNMARKED.name).read_bytes(), "image/jpeg"))
        finally:
            server.terminate()
    assert (answer["message"], answer["ledger"]["match"]) == ("installed", "same")


def test_the_two_lists_of_requirements_and_the_two_versions_agree():
    """ComfyUI gets two of the command's extras, since its users have no terminal."""
    ours = [
        each.partition(";")[0] for each in requires("anchormark") if "extra" not in each or re.search('"(video|excel)"', each)
    ]
    assert sorted(ours) == sorted((ROOT / "requirements.txt").read_text().split())
    assert version("anchormark") == anchormark_core.__version__


def test_loading_the_core_as_the_nodes_do_loads_nothing_slow_or_optional():
    used = {
        name
        for path in (ROOT / "nodes").glob("*.py")
        for name in re.findall(r"^from \.\.(\S+) import", path.read_text("utf-8"), re.M)
    }
    loaded = run(sys.executable, "-c", f"import sys, {', '.join(used)}; print(*sys.modules)").split()
    assert len(used) > 15 and not {"matplotlib", "kornia", "scipy", "distributed", "pillow_heif", "click", "comfy"} & set(loaded)


@pytest.mark.parametrize("line", ["--help", "--version", "verify --help", "seal --help", "serve --help", "key new a", "key list"])
def test_help_and_the_key_commands_load_nothing_slow(tmp_path, line):
    (tmp_path / "user").mkdir()
    arguments = [sys.executable, "-X", "importtime", "-m", "anchormark_core", *line.split()]
    result = subprocess.run(
        arguments, cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(ROOT), "COMFYUI_DIR": "."}, capture_output=True, text=True
    )
    loaded = {each.rpartition("|")[2].strip() for each in result.stderr.splitlines()}
    assert result.returncode == 0 and "click" in loaded and not {"torch", "numpy", "PIL", "aiohttp"} & loaded


def test_every_public_name_is_there_and_is_typed():
    typed = re.findall(r"    from \S+ import (\w+) as", (ROOT / "anchormark_core" / "__init__.py").read_text("utf-8"))
    assert sorted(typed) == sorted(anchormark_core.__all__) and all(getattr(anchormark_core, name) for name in typed)


def test_links_in_the_docs_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))]
    assert len(links) > 10 and [link for page, link in links if not (page.parent / link.replace("%20", " ")).exists()] == []


def test_a_deprecation_warning_of_ours_fails_a_test():
    with pytest.raises(DeprecationWarning):
        warnings.warn_explicit("old", DeprecationWarning, "clips.py", 1, "anchormark_core.media.clips")
