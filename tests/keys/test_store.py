import json
import os
import re
import secrets
import textwrap
import traceback

import pytest
from hypothesis import given
from hypothesis import strategies as st

from anchormark_core import InputError, Key, Marker, Verifier, find_readers, load_key, save_key
from anchormark_core.keys.files import key_text, parse_key
from anchormark_core.keys.store import KeyStore, name_from

import repeatable
from helpers import CPU, KEY, KEY_FILE, OTHER_KEY

TEXT = KEY_FILE.read_text()
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@given(st.binary(min_size=32, max_size=32), st.sampled_from(ENCODINGS), st.sampled_from(["\n", "\r\n", "\n\n", "\r"]))
def test_a_key_survives_any_editor(tmp_path_factory, secret, encoding, line_end):
    path = tmp_path_factory.mktemp("key") / "a.key"
    save_key(Key(secret), path)
    path.write_bytes(("\n" + path.read_text() + "\n").replace("\n", line_end).encode(encoding))
    assert load_key(path).reveal() == secret


@given(st.integers(0, len(TEXT) - 1), st.sampled_from(["", "0", "f", '"', "\0", "é"]))
def test_damage_is_refused_or_harmless_and_never_shows_the_secret(tmp_path_factory, place, replacement):
    path = tmp_path_factory.mktemp("key") / "a.key"
    path.write_text(TEXT[:place] + replacement + TEXT[place + 1 :], "utf-8")
    try:
        assert load_key(path).reveal() == KEY.reveal()
    except InputError as error:
        shown = "".join(traceback.format_exception(error))
        assert str(path) in shown and error.__context__ is None
        assert KEY.reveal().hex()[:16] not in shown and KEY.reveal().hex()[-16:] not in shown


def test_a_changed_digit_is_caught(tmp_path):
    (tmp_path / "a.key").write_text(TEXT.replace("000102", "000103"))
    with pytest.raises(InputError, match="damaged"):
        load_key(tmp_path / "a.key")


def test_a_newer_format_says_so(tmp_path):
    (tmp_path / "a.key").write_text(json.dumps({**json.loads(TEXT), "version": 2}))
    with pytest.raises(InputError, match="newer format"):
        load_key(tmp_path / "a.key")


@pytest.mark.parametrize("hard_links", [True, False])
def test_a_key_is_private_and_never_overwritten(tmp_path, monkeypatch, hard_links):
    def no_link(*_):
        raise PermissionError

    if not hard_links:
        monkeypatch.setattr(os, "link", no_link)
    path = tmp_path / "keys" / "a.key"
    save_key(KEY, path)
    with pytest.raises(InputError, match="never overwritten"):
        save_key(OTHER_KEY, path)
    assert load_key(path).fingerprint == KEY.fingerprint
    assert list(path.parent.iterdir()) == [path]
    if os.name != "nt":
        assert (path.stat().st_mode & 0o777, path.parent.stat().st_mode & 0o777) == (0o600, 0o700)


@pytest.mark.parametrize("name", ["", "../a", "a/b", "a\\b", "a.b", "CON", "x" * 61, KEY.reveal().hex()])
def test_a_name_cannot_leave_the_folder_and_is_not_echoed(tmp_path, name):
    with pytest.raises(InputError, match="letters, digits") as caught:
        KeyStore(tmp_path).add(name, KEY)
    assert KEY.reveal().hex() not in str(caught.value) and not list(tmp_path.iterdir())


def test_no_repr_holds_the_secret():
    shown = repr([KEY, Marker(KEY), Verifier([KEY], find_readers("demo"))])
    assert KEY.fingerprint in shown and KEY.reveal().hex() not in shown and repr(KEY.reveal()) not in shown


def test_new_keys_differ(monkeypatch):
    monkeypatch.setattr(secrets, "token_bytes", repeatable.system_bytes)
    assert len({Key.generate().fingerprint for _ in range(20)}) == 20


def test_keyed_values_follow_the_address_and_not_the_size():
    small, large = KEY.words("anchor", 2, (5, 8), CPU), KEY.words("anchor", 4, (12, 11), CPU)
    assert small.equal(large[:2, 4:9, 1:9])


PASTED = {
    "a fence": f"```json\n{TEXT}```",
    "stray text": f"My key {{keep it}}, version: 2 of this note:\n{TEXT}\nSent from my phone",
    "curly quotes": re.sub(r'"([^"]*)"', r"“\1”", TEXT).replace(" ", "\u00a0"),
    "a quoted, wrapped mail": "\n> ".join(textwrap.wrap(TEXT, 30)),
    "twice": TEXT * 2,
}


@pytest.mark.parametrize("name", PASTED)
def test_a_pasted_key_loads(name):
    assert parse_key(PASTED[name], name).reveal() == KEY.reveal()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\n", "is empty"),
        (TEXT[:-20], "lacks its secret"),
        (TEXT[30:], "start is lost"),
        (TEXT + key_text(OTHER_KEY), "holds 2 keys"),
    ],
)
def test_what_is_wrong_with_a_pasted_key_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_key(text, "it")


def test_importing_overwrites_nothing_and_settles_a_clash(tmp_path):
    (store := KeyStore(tmp_path)).add("my-key", OTHER_KEY)
    assert [store.adopt(name_from(each), KEY) for each in ("my-key (1).key.txt", "again.key")] == ["my-key-2"] * 2
    assert {name: (key.fingerprint, store.is_backed_up(key)) for name, key in store.load_usable().items()} == {
        "my-key": (OTHER_KEY.fingerprint, False),
        "my-key-2": (KEY.fingerprint, True),
    }
    assert [name_from(each) for each in ("../../a b.key", "con.key", "")] == ["a-b", "imported", "imported"]


def test_a_mistyped_name_leads_to_the_right_one_and_a_pasted_secret_is_not_repeated(tmp_path):
    (store := KeyStore(tmp_path)).add("my-key", KEY)
    for name, expected in {
        "my-kye": "Did you mean 'my-key'",
        "my key": "Did you mean",
        KEY.reveal().hex(): "of that name",
    }.items():
        with pytest.raises(InputError, match=expected) as caught:
            store.load(name)
        assert "create_if_missing" not in str(caught.value) and KEY.reveal().hex() not in str(caught.value)
