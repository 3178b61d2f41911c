import json
from pathlib import Path

import pytest

from anchormark_core.keys.store import KeyStore
from anchormark_core.readers.carriers import PAINT

from comfy_server import run_comfyui
from helpers import KEY, OTHER_KEY, REPEATABLE, pipeline

PROMPTS = ("day meadow", "sunset sea", "night desert mountains")
PACKS = ("helper_nodes.py", "other_packs.py", "meddling_pack.py", "newer_comfyui.py", "trained_model.py")
OTHER_NODES = [*(Path(__file__).with_name(name) for name in PACKS), REPEATABLE]


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with run_comfyui(tmp_path_factory.mktemp("comfyui"), other_nodes=OTHER_NODES) as started:
        KeyStore(started.home).add("test", KEY)
        KeyStore(started.home).add("other", OTHER_KEY)
        yield started


@pytest.fixture(scope="session")
def client(server):
    return server.client


@pytest.fixture
def use_readers(server, tmp_path_factory):
    """Leaves the server's copy of the pack only these shipped readers, for one test. A search in vain is paid for with each.

    The files are moved, which the nodes' fingerprints show, so ComfyUI reuses no result that other readers gave.
    """
    shipped = server.shipped_readers
    aside = tmp_path_factory.mktemp("readers")

    def use(*families):
        assert all((shipped / f"{family}.safetensors").exists() for family in families)
        for path in list(shipped.iterdir()):
            if path.stem not in families:
                path.rename(aside / path.name)

    yield use
    for path in list(aside.iterdir()):
        path.rename(shipped / path.name)


@pytest.fixture
def paint_reader(use_readers):
    use_readers(PAINT.family)


@pytest.fixture
def demo_reader(use_readers):
    use_readers("demo")


@pytest.fixture
def demo_and_paint_readers(use_readers):
    use_readers("demo", PAINT.family)


@pytest.fixture(scope="session")
def outputs(server, client):
    """An output folder: three plain pictures, a batch of two and a stochastic one, with a case list."""
    runs = [{"prompt": prompt} for prompt in PROMPTS] + [{"batch": 2}, {"sampler": "euler_ancestral"}]
    for seed, options in enumerate(runs):
        graph = pipeline(**options)
        graph.add("SaveImage", images=graph.add_vae_decode(graph.sample(graph.model, seed)), filename_prefix=f"plain/{seed}")
        client.run(graph)
    folder = server.base / "output" / "plain"
    cases = [
        {"image": f"{seed}_00001_.png", "family": "demo", "seed": seed, "width": 512, "height": 512} for seed in (0, 1, 2, 4)
    ]
    cases[-1]["kind"] = "stochastic"
    (folder / "cases.jsonl").write_text("".join(json.dumps(case) + "\n" for case in cases))
    return folder
