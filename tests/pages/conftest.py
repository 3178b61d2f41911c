import pytest

from anchormark_core.registration.stage_table import STAGES

from visitor import need_chromium


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    """These tests are of the page, and their copies need no more than the quick search. The longer ones keep one stage each."""
    need_chromium()
    for depth in ("full", "deep"):
        monkeypatch.setitem(STAGES, depth, STAGES[depth][:1])
