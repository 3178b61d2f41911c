from dataclasses import replace

import pytest
import torch

from anchormark_core import Key, Verifier, find_readers, load_picture
from anchormark_core.attacks.pictures import rotate
from anchormark_core.registration.pools import Pool
from anchormark_core.registration.template_shelf import SHELVED_KEYS, TemplateShelf, find_shelf

from helpers import KEY, MARKED, MESSAGE

READERS = find_readers("demo")


@pytest.fixture
def renderings(monkeypatch):
    """The fingerprint of each anchor that is rendered."""
    find_shelf.cache_clear()
    rendered = []
    render = Pool.render
    monkeypatch.setattr(
        Pool, "render", lambda pool, *more: rendered.append(pool.members[0].key.fingerprint) or render(pool, *more)
    )
    return rendered


def read_turned(keys, readers=READERS, angle=30):
    return Verifier(keys, readers, search="rotation").verify(rotate(load_picture(MARKED), angle)).message


def test_a_key_that_is_loaded_again_needs_no_new_templates(renderings):
    assert read_turned([KEY]) == MESSAGE and renderings
    renderings.clear()
    assert read_turned([Key(KEY.reveal())], angle=70) == MESSAGE and not renderings


def test_another_key_or_a_reader_that_was_learned_again_gets_its_own(renderings):
    reader = READERS[0]
    spoilt = replace(reader, fine=replace(reader.fine, weights=reader.fine.weights.roll(1, 0)))
    assert read_turned([KEY], [spoilt]) is None
    assert read_turned([Key(bytes(32))]) is None
    assert read_turned([KEY]) == MESSAGE


def test_only_the_first_keys_templates_are_kept(renderings):
    keys = [*(Key(bytes([number]) * 32) for number in range(SHELVED_KEYS)), KEY]
    read_turned(keys)
    renderings.clear()
    assert read_turned(keys) == MESSAGE and set(renderings) == {KEY.fingerprint}


def test_a_full_shelf_takes_no_more():
    shelf = TemplateShelf(100)
    for name in "abc":
        assert len(shelf.take(name, lambda: torch.zeros(10))) == 10
    assert list(shelf.templates) == ["a", "b"]
