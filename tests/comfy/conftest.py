from pathlib import Path

import pytest

from anchormark_core.keys.store import KeyStore

from comfy_server import running
from helpers import KEY, OTHER_KEY, REPEATABLE

OTHER_NODES = [Path(__file__).with_name(name) for name in ("helper_nodes.py", "other_packs.py", "newer_comfyui.py")] + [
    REPEATABLE
]


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with running(tmp_path_factory.mktemp("comfyui"), other_nodes=OTHER_NODES) as started:
        KeyStore(started.home).add("test", KEY)
        KeyStore(started.home).add("other", OTHER_KEY)
        yield started


@pytest.fixture(scope="session")
def client(server):
    return server.client
