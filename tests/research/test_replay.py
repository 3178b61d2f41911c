import json
import shutil
from itertools import islice

import pytest
import torch

from anchormark_core import DEFAULT, SCHEMES, InputError, Marker, Settings, find_readers
from anchormark_core.keys.key import Key
from anchormark_core.learning.fitting import fit, measure
from anchormark_core.learning.known_seed_cases import read_cases, select_unrelated
from anchormark_core.research.bench.experiments.paper import ANY_ANGLE, COMBINED
from anchormark_core.research.bench.sources.replay import ReplaySource
from anchormark_core.research.bench.trial import Trial, run_trial
from anchormark_core.research.known_seed_replay import replay, replay_key

from helpers import CPU, SHARED, command, correlation, json_lines, needs_shared, noise

MANIFEST = SHARED / "pictures" / "manifest.jsonl"
SOURCE = ReplaySource.__module__
CASE = {"image": "图.png", "family": "sd15", "seed": 7, "width": 512, "height": 768, "other": 1}


@pytest.mark.parametrize("settings", [DEFAULT, Settings(anchor_size=16, anchor_share=1, seed_band=0)])
@pytest.mark.parametrize("version", [1, 2])
def test_the_marker_makes_the_recorded_noise_under_the_recorded_key(settings, version):
    plain = noise(1, 4, 65, 48)
    key = replay_key(plain[0], SCHEMES["anchormark"], "any text", settings, version)
    assert (Marker(key, "any text", settings=settings, version=version).mark(plain) - plain).abs().quantile(0.999) < 0.01


def test_a_recorded_key_looks_like_any_other():
    key = replay_key(noise(4, 64, 64), SCHEMES["anchormark"], "secret")
    anchor, carrier = (key.normals(label, 4, (96, 96), CPU) for label in ("anchor", "v1/carrier"))
    for values in (anchor, carrier, anchor[:, 40:56, 40:56], carrier[:, :16]):
        assert values.std() == pytest.approx(1, abs=0.07)
    assert abs(correlation(anchor[:, 38:58, 38:58], carrier[:, 38:58, 38:58])) < 0.1
    assert key.stream("v1/cipher", 8) == Key(key.reveal()).stream("v1/cipher", 8)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_a_case_list_survives_any_editor(tmp_path, encoding):
    line = json.dumps(CASE, ensure_ascii=False)
    (tmp_path / "cases").write_bytes(f"{line}\r\n\r\n  \r\n{line}".encode(encoding))
    assert [(case.path, case.seed, case.height) for case in read_cases(tmp_path / "cases")] == [(tmp_path / "图.png", 7, 768)] * 2


@pytest.mark.parametrize(
    ("change", "cause"), [({"seed": "7"}, "seed"), ({"seed": -1}, "seed"), ({"width": 10**9}, "size"), ({"image": None}, "image")]
)
def test_a_bad_case_names_its_line(tmp_path, change, cause):
    (tmp_path / "cases").write_text(f"{json.dumps(CASE)}\n{json.dumps({**CASE, **change})}")
    with pytest.raises(InputError, match=f"line 2.*{cause}"):
        read_cases(tmp_path / "cases")


@needs_shared
def test_real_pictures_of_every_family_with_readers_fitted_without_them(monkeypatch):
    """Each reader is fitted on only two pictures, and searches alone."""
    monkeypatch.setattr(f"{SOURCE}.select_unrelated", lambda case, cases: select_unrelated(case, cases)[:2])
    monkeypatch.setattr(f"{SOURCE}.find_readers", list)
    real = ReplaySource.from_cases(MANIFEST, seed=5)
    for index in range(6):
        bits = run_trial(real, Trial("gaussian_shading", edits=COMBINED, search="rotation"), index)
        assert bits["detected"] and bits["bit_accuracy"] > 0.95 and bits["angle_error"] <= 0.15
        assert run_trial(real, Trial(edits=ANY_ANGLE, search="rotation"), index)["exact"]
        assert not run_trial(real, Trial(search="rotation", wrong_key=True), index)["detected"]
    read = (index for index in range(6) if run_trial(real, Trial(edits=(("repost", 0),)), index)["exact"])
    assert len(list(islice(read, 4))) == 4


@needs_shared
def test_everyday_copies_are_read_with_the_shipped_readers_and_their_edits_named():
    rows = {row["image"]: row for row in json_lines(command("replay", SHARED / "faults" / "copies.jsonl").stdout)}
    assert [row["message"] for row in rows.values()] == ["AnchorMark test!"] * 8
    named = {"stretched-3": "stretched", "squashed": "stretched", "photographed": "perspective", "thumbnail": "resized to 31%"}
    assert all(words in rows[f"{name}.jpg"]["correction"]["description"] for name, words in named.items())


@needs_shared
@pytest.mark.parametrize("family", [(), ("--unknown-family",)])
def test_a_small_turned_picture_with_a_weak_anchor_is_read(family):
    cases = SHARED / "faults" / "search" / "cases.jsonl"
    (row,) = json_lines(command("replay", cases, "--mark-version", 1, "--search", "rotation", *family).stdout)
    assert row["message"] == "AnchorMark test!" and row["p_value"] < 1e-190


@needs_shared
def test_a_crop_that_was_once_read_at_a_wrong_pose(tmp_path):
    folder = SHARED / "faults" / "search"
    ledger = shutil.copyfile(folder / "cropped.ledger", tmp_path / "ledger")
    (row,) = json_lines(
        command("verify", folder / "cropped.jpg", "--key", folder / "throwaway.key", "--ledger", ledger, "--json").stdout
    )
    assert row["correction"]["description"].startswith("resized to 132%, cropped or padded") and row["ledger"]["match"] == "same"


@needs_shared
def test_a_held_out_reader_has_not_seen_its_group():
    real = ReplaySource.from_cases(MANIFEST, seed=5)
    cases = [case for case in read_cases(MANIFEST) if case.family == "qwen"]
    others = [measure(*case.load(), case.seed) for case in cases if case.group != cases[0].group]
    held_out = next(picture for picture in real.pictures if picture.name == cases[0].image).reader()
    assert len(others) == 1 and torch.allclose(held_out.fine.weights, fit("qwen", others).fine.weights, atol=1e-6)


@needs_shared
def test_stochastic_pictures_read_as_unmarked_and_bad_checksums_do_not_matter():
    cases = read_cases(MANIFEST)
    damaged = {row["image"] for row in map(json.loads, MANIFEST.read_text().splitlines()) if row.get("bad_crc")}
    chosen = [case for case in cases if case.kind == "stochastic" or case.image in damaged]
    assert len(chosen) == 6
    for case in chosen:
        result = replay(*case.load(), find_readers(case.family)[0], SCHEMES["anchormark"], "none")
        assert (result.verdict.message is not None) == result.verdict.detected == (case.image in damaged)
