"""The core's folders are its stages, each imports only from those below it, and no imports run in a circle."""

import ast
from graphlib import CycleError, TopologicalSorter

import pytest

from helpers import ROOT

CORE = ROOT / "anchormark_core"
LAYERS = [
    {"common"},
    {"keys", "imaging", "addresses"},
    {"media", "schemes"},
    {"marking", "rewriting"},
    {"readers", "graphs", "publishing"},
    {"registration", "demo", "protecting"},
    {"verification"},
    {"ledger", "attacks"},
    {"matching", "learning", "stamping"},
    {"tracing"},
    {"checking", "sealing", "diagnosis"},
    {"reporting", "copying"},
    {"batch", "evidence"},
    {"research", "server"},
    {"cli"},
]
HEIGHTS = {folder: height for height, layer in enumerate(LAYERS) for folder in layer}
HOST = {"comfy", "comfy_api", "comfy_execution", "comfy_extras", "folder_paths", "server", "nodes"}


def imports(source, package):
    """The dotted path of everything that a module of this package imports, inside functions too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = [*(package[: len(package) - node.level + 1] if node.level else ()), *(node.module or "").split(".")]
            yield from ([*filter(None, base), alias.name] for alias in node.names)


def forbidden(source, package):
    def allowed(path):
        if path[0] != CORE.name:
            return path[0] not in HOST
        folder = path[1] if len(path) > 1 else ""
        return folder == package[1] or HEIGHTS.get(folder, len(LAYERS)) < HEIGHTS[package[1]]

    return [".".join(path) for path in imports(source, package) if not allowed(path)]


def test_the_top_holds_only_entry_points_and_the_stages():
    assert {path.name for path in CORE.iterdir() if path.is_file()} == {"__init__.py", "__main__.py", "py.typed"}
    assert {path.relative_to(CORE).parts[0] for path in CORE.glob("*/**/*.py")} == set(HEIGHTS)


def test_no_import_runs_upwards_sideways_or_into_comfyui():
    paths = set(CORE.glob("*/**/*.py")) - {
        CORE / "research" / "bench" / "releases" / "worker.py"
    }  # a program, which runs in other releases
    found = {path: forbidden(path.read_text("utf-8"), path.relative_to(ROOT).parts[:-1]) for path in paths}
    assert len(found) > 50 and {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    "line",
    [
        "from ..readers.pixel import blur",
        "from .. import Verifier",
        "from .. import media",
        "def late():\n    import anchormark_core.cli",
        "import comfy.utils",
    ],
)
def test_a_planted_import_is_caught(line):
    assert len(forbidden(f"from ..common.errors import InputError\nfrom . import key\n{line}", (CORE.name, "keys"))) == 1


def import_order(sources):
    """Raises CycleError. `sources` is by path, as a tuple without the suffix. Late and type-only imports count too."""
    modules = {(path[:-1] if path[-1] == "__init__" else path): (source, path[:-1]) for path, source in sources.items()}

    def owner(path):
        """A name in a module stands for that module."""
        return tuple(path) if tuple(path) in modules else tuple(path[:-1])

    graph = {name: {owner(path) for path in imports(*modules[name])} & set(modules) for name in modules}
    return list(TopologicalSorter(graph).static_order())


def test_no_modules_import_each_other_in_a_circle():
    paths = [*CORE.rglob("*.py"), *(ROOT / "nodes").rglob("*.py"), *(ROOT / "scripts").glob("*.py")]
    # The nodes import ComfyUI's own `nodes`, so they lie in a package here, as they do there.
    places = {"nodes": ("pack", "nodes"), "scripts": (), CORE.name: (CORE.name,)}
    parts = {path: path.relative_to(ROOT).with_suffix("").parts for path in paths}
    order = import_order({(*places[top], *rest): path.read_text("utf-8") for path, (top, *rest) in parts.items()})
    assert len(order) == len(paths)


@pytest.mark.parametrize("line", ["from .a import x", "from . import a", "if TYPE_CHECKING:\n    from core.a import X"])
def test_a_planted_circle_is_caught(line):
    sources = {("core", "a"): "from .sub import y", ("core", "sub", "__init__"): "from ..c import z", ("core", "c"): ""}
    assert import_order(sources)[0] == ("core", "c")
    with pytest.raises(CycleError):
        import_order({**sources, ("core", "c"): line})
