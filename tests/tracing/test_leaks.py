"""Whom a leak names, and whom it does not."""

import random
import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch

from anchormark_core import InputError, Ledger, Result, Verifier, check, load_picture
from anchormark_core.attacks.collusion import collude
from anchormark_core.attacks.pictures import attack, compress
from anchormark_core.ledger.backup import Holdings, export, restore
from anchormark_core.ledger.mirror import update_mirror
from anchormark_core.tracing.layer import draw_code, make_layer
from anchormark_core.tracing.naming import name_recipients
from anchormark_core.tracing.reference import Reference
from anchormark_core.tracing.scores import RECTANGLES, score_buyers
from anchormark_core.verification.recipients import Trace

from evidence import READERS, recorded
from films import film
from helpers import KEY, OTHER_KEY, ROOT, noise
from shop import VERIFIER, Shop, list_names

FIXTURE = ROOT / "tests" / "fixtures" / "copy-layer-1"
FIVE = [f"buyer {number}" for number in range(5)]


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shop")
    recorded(folder / "ledger")  # as it was sealed, before it was sold
    return Shop(folder)


@pytest.fixture(scope="module")
def five(shop):
    return torch.stack([shop.copy_for(name) for name in FIVE])


@pytest.mark.parametrize(
    ("edit", "amount"), [("repost", 0), ("screenshot", 500), ("photographed", 0.1), ("web_preview", 400), ("thumbnail", 320)]
)
def test_an_edited_copy_names_its_buyer_alone(shop, five, edit, amount):
    result = shop.check(compress(attack(five[3], edit, amount, random.Random(1)).pixels, "JPEG", 85))
    assert list_names(result) == ["buyer 3"] and result.lead.record["id"] == 1
    assert Result.from_json(result.to_json()).recipients == result.recipients and "not who leaked it" in result.describe()


@pytest.mark.parametrize("way", ["mean", "median", "midpoint", "strips", "tiles"])
def test_five_who_collude_are_all_named(shop, five, way):
    assert list_names(shop.check(compress(collude(five, way) + noise(3, 512, 512) / 255, "JPEG", 90))) == FIVE


def test_a_negative_and_a_clip_of_a_copy_name_its_buyer(shop, five, tmp_path):
    assert list_names(shop.check(1 - five[1])) == ["buyer 1"]
    (tmp_path / "a.mp4").write_bytes(film(five[2].expand(4, -1, -1, -1)))
    assert list_names(check(VERIFIER, tmp_path / "a.mp4", shop.ledger)) == ["buyer 2"]


def test_the_master_names_nobody_and_nor_does_a_layer_made_without_the_key(shop, five):
    result = shop.check(shop.master)
    assert result.recipients == () and "names none of them" in result.describe() and result.to_json()["recipients"] == []
    framing = replace(shop.copier, key=OTHER_KEY).draw_steps("buyer 7", 3 * shop.copier.gain)
    assert list_names(shop.check((five[0] + torch.from_numpy(framing) / 255).clamp(0, 1))) == ["buyer 0"]


def test_without_the_key_that_made_the_copies_a_note_says_so(shop, five):
    result = check(Verifier([OTHER_KEY], READERS, search="none"), five[0], shop.ledger)
    assert result.recipients is None and f"copies were made with the key {KEY.fingerprint}" in result.note


def test_innocents_scores_are_standard_normal_even_for_the_spikiest_weights():
    buyers = list(map(str, range(20_000)))
    for weights in (noise(16, 16), noise(16, 16) ** 7, torch.ones(16, 16)):
        whole, best_part = score_buyers(KEY, "picture", buyers, weights)
        assert abs(whole.mean()) < 0.03 and abs(whole.std() - 1) < 0.03
        for level in (2, 3, 4):
            assert (whole > level).mean() <= np.exp(-(level**2) / 2)
        assert (best_part >= whole - 1e-6).all() and (best_part > 5).mean() <= RECTANGLES * np.exp(-12.5)


def trace(picture, score, strength=10.0):
    scores = np.array([score, 0.0, -1.0])
    return Result(traces=(Trace(picture, strength, ["Anna", "Ben", "Cleo"], scores, scores),))


def test_works_add_their_evidence_and_reposts_of_one_do_not():
    pack = name_recipients([trace(f"picture {number}", 3.0) for number in range(6)], 1e-6)
    assert {(recipient.name, recipient.works) for result in pack for recipient in result.recipients} == {("Anna", 6)}
    assert "only by 6 works together" in pack[0].describe()
    assert not any(result.recipients for result in name_recipients([trace("picture", 3.0) for _ in range(50)], 1e-6))


def test_a_sum_is_not_drowned_by_previews_and_proves_nothing_of_one_file():
    leaks = [trace(f"picture {number}", 4.5) for number in range(5)]
    others = [trace("picture 0", 0.3, 130.0), trace("public", 0.5, 90.0), trace("another's", 1.5)]
    results = name_recipients(leaks + others, 1e-6)
    assert list(map(list_names, results)) == [["Anna"]] * 5 + [[]] * 3
    assert "that is not proved" in results[0].describe() and "It comes from" not in results[0].describe()


def test_a_works_file_is_chosen_by_its_clarity_and_not_by_its_score():
    results = [trace(f"picture {number}", *given) for number in range(6) for given in ((4.0, 5.0), (0.0, 6.0))]
    assert not any(result.recipients for result in name_recipients(results, 1e-6))


def test_a_clear_leak_lends_its_name_to_no_other_file_and_each_file_pays_for_the_others():
    leak, master = name_recipients([trace("one", 40.0), trace("two", 1.0)], 1e-6)
    assert (list_names(leak), list_names(master)) == (["Anna"], [])
    (alone,) = name_recipients([trace("one", 40.0 / 4)], 1e-6)
    among_ten = name_recipients([trace("one", 40.0 / 4) for _ in range(10)], 1e-6)[0]
    assert among_ten.recipients[0].p_value == pytest.approx(10 * alone.recipients[0].p_value, rel=1e-6, abs=0)


def test_buyers_cost_the_search_for_the_mark_nothing_and_are_no_records(shop, five):
    assert shop.ledger.count_marks() == shop.ledger.count() == 2 and len(shop.ledger.list_buyers()) == 200
    assert [record["buyers"] for record in shop.ledger.newest(9)] == [200, 0]
    with shop.ledger.read() as queries:
        assert queries.fetch_value("SELECT count(*) FROM works WHERE reference IS NOT NULL") == 1


def test_a_backup_and_a_spare_trace_too_and_a_forgotten_buyer_is_gone_from_both_files(shop, five, tmp_path):
    export(Holdings(shop.ledger, tmp_path), tmp_path / "backup.zip")
    restore(Holdings(other := Ledger(tmp_path / "other"), tmp_path), tmp_path / "backup.zip")
    update_mirror(other, mirror := Ledger(tmp_path / "mirror").create())
    assert list_names(check(VERIFIER, five[4], other)) == list_names(check(VERIFIER, five[4], mirror)) == ["buyer 4"]
    other.forget_buyer("buyer 199")
    update_mirror(other, mirror)
    assert all(b"buyer 199" not in held.path.read_bytes() and b"buyer 198" in held.path.read_bytes() for held in (other, mirror))
    other.forget_buyer("buyer 4")
    assert check(VERIFIER, five[4], other).recipients == ()
    for name in ("buyer 4", ""):
        with pytest.raises(InputError, match="no buyer of exactly that name"):
            other.forget_buyer(name)
    other.forget([2])
    update_mirror(other, mirror)
    assert all(b"buyer 1" not in held.path.read_bytes() and held.count() == 1 for held in (other, mirror))
    with pytest.raises(InputError, match="master was forgotten"):
        shop.copier.make_copy("late", "copy.png", other)


def test_a_copy_of_layer_1_names_its_buyer_and_the_layer_is_as_it_was(tmp_path):
    ledger = Ledger(shutil.copyfile(FIXTURE / "ledger.sqlite", tmp_path / "ledger"))
    assert list_names(check(VERIFIER, FIXTURE / "leak.jpg", ledger)) == ["Zoë 锚"]
    assert draw_code(KEY, "picture", "Zoë 锚", (8, 16)).flatten()[:8].tobytes().hex() == "f5d7b366d122f6b2"
    amplitude = Reference.of(load_picture(FIXTURE / "leak.jpg")[:, :32, :48], None).amplitude
    layer = make_layer(draw_code(KEY, "picture", "Zoë 锚", (16, 24)), amplitude)
    assert layer[8, 8:12].tolist() == pytest.approx([-0.407, -1.54, -1.344, -0.705], abs=0.01)
