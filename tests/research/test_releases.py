"""The command that lists the copies which were lost or gained since an earlier release."""

import json
import shutil

import pytest
from PIL import Image

from anchormark_core.readers.carriers import PAINT

from helpers import ROOT, UNMARKED, command

pytestmark = pytest.mark.slow

BLINDED = """
read_well = Verifier.verify
Verifier.verify = lambda verifier, pixels, *rest, **options: read_well(replace(verifier, search="none"), pixels, *rest, **options)
"""


def test_a_copy_that_only_one_release_reads_is_listed_and_a_loss_fails_the_run(tmp_path, monkeypatch):
    weaker = tmp_path / "weaker"
    shutil.copytree(ROOT / "anchormark_core", weaker / "anchormark_core")
    for reader in (weaker / "anchormark_core" / "readers" / "fitted").iterdir():
        if reader.stem != PAINT.family:
            reader.unlink()
    with (weaker / "anchormark_core" / "verification" / "verifier.py").open("a") as file:
        file.write(BLINDED)
    Image.open(UNMARKED).save(tmp_path / "a.png")
    case = {"image": "a.png", "family": "demo", "seed": 1, "width": 512, "height": 512, "kind": "stochastic"}
    (tmp_path / "cases.jsonl").write_text(json.dumps(case))
    arguments = ("bench-releases", tmp_path / "cases.jsonl", "--copy", "crop", "--out", tmp_path / "out")

    gained = command(*arguments, "--against", weaker)
    assert gained.exit_code == 0 and f"Lost since {weaker}: 0" in gained.stdout and f"Gained since {weaker}: 1" in gained.stdout
    monkeypatch.setattr("anchormark_core.cli.bench_releases.PACKAGE", weaker / "anchormark_core")
    lost = command(*arguments, "--against", ROOT)
    assert lost.exit_code == 1 and f"Lost since {ROOT}: 1" in lost.stdout and "a.png, painted by" in lost.stdout
    assert len(list(tmp_path.glob("out/releases/lost/*.png"))) == 1
