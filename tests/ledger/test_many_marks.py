"""One work with many marks, as when each buyer gets a copy of their own."""

from dataclasses import replace

import pytest
import torch

from anchormark_core import Ledger, Verifier, check, original_from
from anchormark_core.attacks.pictures import compress
from anchormark_core.common.choices import FALSE_POSITIVE_RATE
from anchormark_core.imaging.filters import resize_to
from anchormark_core.ledger.nouns import File
from anchormark_core.ledger.recording import make_entry
from anchormark_core.media.sources import as_content

from evidence import PLAIN, READERS, seal_unmarked
from helpers import KEY

pytestmark = pytest.mark.slow

BUYERS = 200
SEALED = (0, 17, 199)  # who really get a copy. The others' marks are recorded with the first one's pose
VERIFIER = Verifier([KEY], READERS, search="none")


@pytest.fixture(scope="module")
def seals():
    return {buyer: seal_unmarked(PLAIN, f"buyer {buyer}") for buyer in SEALED}


@pytest.fixture(scope="module")
def ledger(seals, tmp_path_factory):
    entries = {}
    for buyer, seal in seals.items():
        entries[buyer] = make_entry(seal.marks, as_content(seal.pixels), f"{buyer}.png", None, as_content(PLAIN), is_fresh=True)
    first = entries[0]
    for buyer in set(range(BUYERS)) - set(SEALED):
        mark = replace(first.marks[0], message=f"buyer {buyer}", nonce=buyer.to_bytes(3, "big"))
        entries[buyer] = replace(first, marks=[mark], file=File(f"{buyer}.png", str(buyer)))
    ledger = Ledger(tmp_path_factory.mktemp("buyers") / "ledger")
    ledger.add_all(entries[buyer] for buyer in range(BUYERS))
    return ledger


def test_the_picture_is_stored_once(ledger):
    with ledger.read() as queries:
        assert (queries.count_works(), queries.count_marks(), queries.count_records()) == (1, BUYERS, BUYERS)
    assert ledger.path.read_bytes().count(b"WEBPVP8") == 1 and ledger.path.stat().st_size < 300_000


@pytest.mark.parametrize("buyer", SEALED)
def test_a_thumbnail_is_read_among_them_all_whenever_its_own_original_reads_it_at_a_200th_of_the_rate(ledger, seals, buyer):
    original = original_from(VERIFIER, seals[buyer].pixels)
    strict = replace(VERIFIER, false_positive_rate=FALSE_POSITIVE_RATE / BUYERS)
    read_alone = []
    for share in (1, 0.6, 0.3, 0):  # of the paint
        thumbnail = compress(resize_to(torch.lerp(PLAIN, seals[buyer].pixels, share), 224, 224), "JPEG", 75)
        read_alone.append(check(strict, thumbnail, original).lead.message)
        among_all = check(VERIFIER, thumbnail, ledger).lead
        assert among_all.message in ([read_alone[-1]] if read_alone[-1] else [None, f"buyer {buyer}"])
        assert among_all.message is None or among_all.ledger.record["name"] == f"{buyer}.png"
    assert (read_alone[0], read_alone[-1], among_all.message) == (f"buyer {buyer}", None, None)
