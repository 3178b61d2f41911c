"""The result is plain data: it holds no key, and JSON parses back into it."""

import json
import pickle
from dataclasses import fields, is_dataclass, replace

import pytest

from anchormark_core import Result, Verifier, check, find_readers
from anchormark_core.checking.checker import Checker, word_failure
from anchormark_core.media.sources import open_source
from anchormark_core.verification.result import Finding

from evidence import MARKUP, PLAIN, READERS, altered, recorded, seal_unmarked, sealed
from helpers import KEY, MARKED, OTHER_KEY, VIDEO

VERIFIER = Verifier([KEY], [*READERS, *find_readers("wan21")], search="none")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    ledger = recorded(tmp_path_factory.mktemp("results") / "ledger")
    return {
        "read": Checker(VERIFIER, illustrates=True).check(open_source(MARKED)),
        "altered": check(VERIFIER, altered().flip(2), ledger),
        "likeness": check(VERIFIER, PLAIN, ledger),
        "nothing": check(VERIFIER, PLAIN),
        "clip": check(VERIFIER, VIDEO / "marked.mp4", ledger),
        "failure": word_failure("a.png", ValueError("a cause")),
    }


def list_leaves(value):
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, dict):
        value = list(value.values())
    if not isinstance(value, list | tuple):
        return [value]
    return [leaf for part in value for leaf in list_leaves(part)]


@pytest.mark.parametrize("name", ["read", "altered", "likeness", "nothing", "clip", "failure"])
def test_json_parses_back_into_the_same_result_and_nothing_in_it_is_secret(results, name):
    result = results[name]
    parsed = Result.from_json(json.loads(json.dumps(result.to_json())))
    assert parsed == result and parsed.describe() == result.describe()
    assert {type(leaf) for leaf in list_leaves(result)} <= {str, int, float, bool, bytes, type(None)}
    assert KEY.reveal() not in pickle.dumps(result) and KEY.reveal().hex() not in str(result.to_json())


def test_those_results_are_what_their_names_say(results):
    assert results["read"].exhibits.pictures and results["altered"].lead.ledger.regions and results["likeness"].lead.resembles
    assert not results["nothing"].findings and results["clip"].lead.video.marked and "a cause" in results["failure"].error


def test_every_field_of_a_finding_is_in_json_with_no_code_of_its_own(results):
    names = {field.metadata.get("json", field.name) for field in fields(Finding)}
    assert names <= results["read"].to_json().keys() and names <= results["read"].to_json()["findings"][0].keys()


def test_the_released_verdict_still_has_its_key():
    assert VERIFIER.verify(sealed().pixels).key is KEY


@pytest.mark.parametrize("keys", [[KEY, OTHER_KEY], [OTHER_KEY, KEY]])
def test_a_picture_that_was_sealed_under_two_keys_shows_both_messages(keys):
    twice = seal_unmarked(sealed().pixels, "the second", key=OTHER_KEY).pixels
    for search, copy in (("none", twice), ("quick", twice.rot90(1, (1, 2)))):
        result = check(replace(VERIFIER, keys=keys, search=search), copy)
        found = {finding.key_fingerprint: finding.message for finding in result.findings}
        assert found == {KEY.fingerprint: MARKUP, OTHER_KEY.fingerprint: "the second"}
        assert MARKUP in result.describe() and "the second" in result.describe()
        assert Result.from_json(result.to_json()) == result
