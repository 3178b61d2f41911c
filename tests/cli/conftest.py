import pytest
from PIL import Image

from anchormark_core import find_readers
from anchormark_core.cli import run_seal, run_verify

from helpers import UNMARKED


@pytest.fixture
def few_readers(monkeypatch):
    """Only those of the tests' own marks, since every other one is searched in vain."""
    readers = [reader for family in ("sd3", "demo", "wan21") for reader in find_readers(family)]
    for module in (run_seal, run_verify):
        monkeypatch.setattr(module, "find_readers", lambda *_, **__: readers)


@pytest.fixture(scope="session")
def plain(tmp_path_factory):
    """An unmarked JPEG that is quick to paint."""
    path = tmp_path_factory.mktemp("plain") / "unmarked.jpg"
    Image.open(UNMARKED).crop((96, 96, 416, 416)).save(path, quality=90)
    return path
