"""The example of docs/architecture.md, run as it is printed."""

import importlib.util
import re
import sys

from anchormark_core import load_picture
from anchormark_core.verification import detectors
from anchormark_core.verification.budget import FOR_SEARCH, FOR_UNEDITED, SIGNS

from helpers import MARKED, MESSAGE, ROOT, demo_verifier

ALONE = SIGNS / FOR_SEARCH / FOR_UNEDITED


def test_a_new_detector_is_one_file_and_one_line(monkeypatch, tmp_path):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "architecture.md").read_text("utf-8"), re.S)
    (path := tmp_path / "upside_down.py").write_text(code, "utf-8")
    spec = importlib.util.spec_from_file_location(f"{detectors.__name__}.upside_down", path)
    monkeypatch.setitem(sys.modules, spec.name, module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)

    verifier, pixels = demo_verifier(search="none"), load_picture(MARKED)
    assert not verifier.verify(pixels.flip(1, 2)).detected and verifier.verify(pixels).estimate.hypotheses == ALONE
    monkeypatch.setattr(detectors, "FOR_PICTURES", [*detectors.FOR_PICTURES, module.UpsideDownDetector])
    verdict = verifier.verify(pixels.flip(1, 2))
    assert (verdict.message, verdict.pose.angle) == (MESSAGE, 180)
    assert verdict.estimate.hypotheses == verifier.verify(pixels).estimate.hypotheses == 2 * ALONE
