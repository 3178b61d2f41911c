"""Diagnosis on real pictures, by replay, and its parts."""

import random

import pytest
import torch

from anchormark_core import DEFAULT, SCHEMES, Pose, Verifier, find_readers, load_picture
from anchormark_core.attacks.pictures import attack
from anchormark_core.common.progress import ignore_progress
from anchormark_core.diagnosis.diagnose import diagnose
from anchormark_core.diagnosis.true_pose import find_true_pose
from anchormark_core.imaging.filters import size_of
from anchormark_core.learning.known_seed_cases import read_cases
from anchormark_core.registration.coverage import covers
from anchormark_core.research.known_seed_replay import replay_key
from anchormark_core.schemes.base import raw_payload, spell_payload

from helpers import KEY, MARKED, MESSAGE, ROOT, SHARED, needs_shared, noise


@pytest.mark.parametrize(
    ("edit", "amount"),
    [("repost", 0), ("piece", 0.2), ("photographed", 0.06), ("thumbnail", 128), ("screenshot", 500), ("blur", 20)],
)
def test_the_true_pose_is_found_from_the_two_pictures(edit, amount):
    original = load_picture(MARKED)
    copy = attack(original, edit, amount, random.Random(3))
    assert find_true_pose(original, copy.pixels).within(6, copy.pose, size_of(copy.pixels))


def test_an_unrelated_or_blank_picture_has_no_pose():
    assert [find_true_pose(load_picture(MARKED), each) for each in (noise(3, 300, 200).sigmoid(), torch.zeros(3, 9, 9))] == [
        None
    ] * 2


@pytest.mark.parametrize(
    ("pose", "narrowest"),
    [
        (Pose(), "none"),
        (Pose(37, 0.8), "rotation"),
        (Pose(mirror=True), "quick"),
        (Pose(shift_x=100), "quick"),
        (Pose(37, shift_x=100), "full"),
        (Pose(37, shift_x=600), None),
        (Pose(scale=0.1), None),
    ],
)
def test_the_narrowest_search_that_covers_a_pose(pose, narrowest):
    searches = ("none", "rotation", "quick", "full", "deep")
    assert next((each for each in searches if covers(each, pose, (768, 768), 8, DEFAULT)), None) == narrowest


@needs_shared
@pytest.mark.parametrize(("edit", "amount", "stage"), [("crop", 0.7, "not searched for"), ("rotate", 50, "read")])
def test_a_real_picture(edit, amount, stage):
    pixels, cells = next(each for each in read_cases(SHARED / "pictures" / "manifest.jsonl") if each.family == "sdxl").load()
    verifier = Verifier([replay_key(cells, SCHEMES["anchormark"], MESSAGE)], find_readers("sdxl"), search="rotation")
    assert (
        diagnose(pixels, attack(pixels, edit, amount, random.Random(0)).pixels, verifier, verifier, ignore_progress).stage
        == stage
    )


@pytest.mark.parametrize(
    ("payload", "text"),
    [(raw_payload("Anchor 锚"), "Anchor 锚"), (bytes(32), None), (b"\xff" * 32, None), (raw_payload("a\x1b[2J"), None)],
)
def test_only_bits_that_spell_plain_text_are_shown_as_text(payload, text):
    assert spell_payload(payload) == text


@pytest.mark.parametrize(
    ("change", "family", "stage", "words"),
    [
        (lambda pixels: 1 - pixels, "demo", "read", "nothing needs to change"),
        (lambda pixels: 1 - pixels[:, 100:, :400], "demo", "not searched for", "set 'search' to quick"),
        (lambda pixels: pixels[:, 226:286], "demo", "not searched for", "under 64 pixels"),
        (lambda pixels: pixels, "flux1", "not searched for", "the family demo"),
        (lambda _: load_picture(ROOT / "tests" / "fixtures" / "v2" / "sealed.jpg"), "auto", "read", "belong together"),
    ],
    ids=["negative", "cropped negative", "strip", "another family", "another picture with the same message"],
)
def test_odd_copies(change, family, stage, words):
    original, verifier = load_picture(MARKED), Verifier([KEY], find_readers(family), search="rotation")
    widest = Verifier([KEY], [reader for name in ("demo", "sd3", "flux1") for reader in find_readers(name)])
    found = diagnose(original, change(original), verifier, widest, ignore_progress)
    assert found.stage == stage and words in found.sentence and (words == "belong together" or not found.wrong.any())
