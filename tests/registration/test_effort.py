"""How the search's time is shared out among the families."""

from dataclasses import replace

import pytest
import torch
from PIL import Image

from anchormark_core import DEFAULT, Verifier, find_readers
from anchormark_core.common.threads import ThreadPool
from anchormark_core.imaging.pose_sampling import Picture
from anchormark_core.media.pictures import from_pillow
from anchormark_core.readers.paint import paint_reader
from anchormark_core.readers.store import for_pictures
from anchormark_core.registration.search import PixelSearch
from anchormark_core.registration.stage import ANY_ANGLE, Scan

from helpers import KEY, MESSAGE, OTHER_KEY, UNMARKED, V2, marked_image

READERS = [*for_pictures(find_readers()), paint_reader()]


def search_of(readers=READERS, known=(), search="full", keys=(KEY,)):
    picture = Picture(torch.zeros(3, 1024, 1024))
    return PixelSearch(picture, keys, readers, DEFAULT, search, ThreadPool(), {KEY.fingerprint: known})


def alone(search, family, key=KEY):
    """The stages in which this family has a scan to itself, by depth."""
    return [
        (depth, stage.name)
        for depth, rounds in search.schedule.items()
        for stage, pools in rounds
        if any([(each.reader.name, each.key) for each in pool.members] == [(family, key)] for pool in pools)
    ]


@pytest.mark.parametrize("family", ["flux1", "sdxl", "demo"])
def test_a_known_family_and_the_deep_search_get_all_that_a_named_one_does(family):
    named = alone(search_of(find_readers(family)), family)
    assert len(named) > 15 and alone(search_of(known=(family, "qwen")), family) == named
    assert alone(search_of(search="deep"), family)[: len(named)] == named


def test_what_is_known_of_one_key_says_nothing_of_another():
    search = search_of(known=("sdxl",), keys=(KEY, OTHER_KEY))
    assert alone(search, "flux1", OTHER_KEY) == alone(search_of(), "flux1") != alone(search, "flux1")


@pytest.mark.parametrize("known", [("painted",), ("a reader that is gone",)])
def test_no_family_is_slighted_until_one_is_known(known):
    assert alone(search_of(known=known), "flux1") == alone(search_of(), "flux1")


def test_every_family_is_in_some_scan_for_each_everyday_stage():
    rounds = [each for some in search_of(known=("sdxl", "flux1")).schedule.values() for each in some]
    for name in ("turned", "turned and resized", "stretched", "cropped", "piece"):
        scanned = [each.reader for stage, pools in rounds if stage.name == name for pool in pools for each in pool.members]
        due = [each for each in READERS if name != "turned" or each.cell == 8]  # the others are found as turned and resized
        assert sorted(reader.name for reader in scanned) == sorted(reader.name for reader in due)


def test_no_shipped_family_shares_a_scan_with_more_others_than_it_did_in_a_release():
    for stage, pools in (each for rounds in search_of().schedule.values() for each in rounds):
        for names in ({each.reader.name for each in pool.members} - {"demo"} for pool in pools):
            assert len(names) <= (3 if stage.for_strong_marks else 1) or (
                stage.max_tilt_degrees == ANY_ANGLE and names == {"sd3", "sdxl"}
            )


def test_twice_the_readers_add_little_work():
    more = [*READERS, *(replace(each, name=f"{each.name} again") for each in READERS[:-1])]
    assert search_of(more).cost < 1.1 * search_of().cost
    assert all(len(pools) > 12 for stage, pools in search_of(more).schedule["quick"] if stage.scan == Scan.TURNED)


def test_a_mark_is_read_through_a_shared_scan_by_its_own_reader():
    corner = from_pillow(Image.open(V2 / "marked.jpg").crop((260, 0, 512, 250)))
    verdict = Verifier([KEY], find_readers(), search="quick").verify(corner)
    assert (verdict.message, verdict.family) == (MESSAGE, "demo")


def test_a_family_that_the_key_is_not_known_for_is_left_to_the_deep_search_which_the_advice_offers():
    page = Image.open(UNMARKED).resize((420, 420))
    page.paste(marked_image().rotate(35).crop((60, 20, 440, 400)), (0, 0))
    readers, copy = [*find_readers("demo"), *find_readers("sd15")], from_pillow(page)
    missed = Verifier([KEY], readers, families={KEY.fingerprint: ["sd15"]}).verify(copy)
    assert not missed.detected and "hardest for sd15" in missed.advice and "Try the deep search" in missed.advice
    assert Verifier([KEY], readers, search="deep", families={KEY.fingerprint: ["sd15"]}).verify(copy).message == MESSAGE
    assert Verifier([KEY], readers, families={KEY.fingerprint: ["demo"]}).verify(copy).message == MESSAGE
