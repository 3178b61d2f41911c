"""`seal` with labels, without workflows and with Content Credentials."""

import hashlib
import io
import json
import os
import sys

import numpy as np
import pytest
from PIL import Image

from anchormark_core import Ledger, Publishing, seal_file
from anchormark_core.keys.store import KeyStore
from anchormark_core.ledger.spares import Spares
from anchormark_core.publishing.certificates import list_certificate_files, load_certificate, make_certificate, save_certificate

from evidence import MARKUP
from first_look import no_first_search
from helpers import KEY, KEY_FILE, MESSAGE, UNMARKED, command, json_lines
from outputs import ARTIST, CODECS, SECRET, ask_c2pa, has_secret, hide_in_lowest_bits, make_output, read_lowest_bits

pytestmark = pytest.mark.usefixtures("few_readers")


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("ANCHORMARK_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture
def certificate(home):
    pytest.importorskip("c2pa")
    assert "warn that its signer is unknown" in command("certificate", "new", "Studio 锚").stdout
    return load_certificate(home)


def seal(source, out, *options, message=MARKUP):
    return command("seal", source, "--key", KEY_FILE, "--message", message, "--out", out, "--json", *options)


def write_output(folder, suffix, is_marked=True):
    (path := folder / f"work.{suffix}").write_bytes(make_output(suffix, is_marked))
    return path


def read_active(path, root=None):
    account = ask_c2pa(path, root)
    return account, account["manifests"][account["active_manifest"]]


@pytest.mark.parametrize("suffix", [*CODECS, "mp4"])
def test_a_file_is_painted_labelled_cleared_and_signed_and_its_record_is_of_the_final_file(tmp_path, certificate, suffix):
    source, ledger = write_output(tmp_path, suffix, is_marked=False), ("--ledger", tmp_path / "ledger")
    with no_first_search():
        result = seal(source, tmp_path / "out", "--label", "generated", "--without-workflow", "--sign", *ledger)
    (row,), final = json_lines(result.stdout), tmp_path / "out" / source.name
    assert row["action"] == "painted" and "It is labelled, cleared of its workflow and signed. Removed: " in row["report"]
    account, manifest = read_active(final)
    assert account["validation_state"] == "Valid" and not has_secret(final.read_bytes()) and ARTIST.encode() in final.read_bytes()
    assert KEY.fingerprint in json.dumps(manifest["assertions"]) and "trainedAlgorithmicMedia" in json.dumps(manifest)
    assert Ledger(tmp_path / "ledger").newest(9)[0]["sha256"] == hashlib.sha256(final.read_bytes()).hexdigest()
    (found,) = json_lines(command("verify", final, "--key", KEY_FILE, "--json", *ledger).stdout)
    assert (found["message"], found["ledger"]["match"], found["note"]) == (MARKUP, "same", None)
    assert (found["labels"]["source_type"], found["labels"]["content_credentials"]) == ("trainedAlgorithmicMedia", True)
    assert "self-made" in result.stderr and certificate.private_key.split("\n")[1] not in result.stdout + result.stderr


def test_nothing_is_labelled_unless_it_is_asked(tmp_path):
    source = write_output(tmp_path, "png")
    assert json_lines(seal(source, tmp_path / "out").stdout)[0]["published"] is None
    assert (tmp_path / "out" / "work.png").read_bytes() == source.read_bytes()


def test_verify_shows_labels_as_claims_and_as_text(tmp_path):
    creator = "=1+1 <script>\u202e"
    seal_file(write_output(tmp_path, "png"), tmp_path / "b.png", KEY, MARKUP, publishing=Publishing("edited", creator))
    table = command(
        "verify", tmp_path / "b.png", "--key", KEY_FILE, "--report", tmp_path / "a.html", "--csv", tmp_path / "a.csv"
    ).stdout
    claim = f'which anyone can write, claim: edited with a model; creator "{ARTIST}; =1+1 <script>\\u202e"'
    assert claim in table and "<script>" in (tmp_path / "a.csv").read_text("utf-8")
    assert "&lt;script&gt;" in (page := (tmp_path / "a.html").read_text("utf-8")) and "<script>" not in page


def test_a_rerun_takes_only_a_copy_that_has_all_that_is_asked(tmp_path):
    source, out = write_output(tmp_path, "jpg"), tmp_path / "out"
    asked = ("--label", "generated", "--china-producer", "Studio")
    seal(source, out, *asked)
    first = (out / source.name).read_bytes()
    assert json_lines(seal(source, out, *asked).stdout)[0]["action"] == "done"
    for more in (["--without-workflow"], ["--creator", "Another"]):
        result = seal(source, out, *asked, *more)
        assert result.exit_code == 2 and "as is asked now" in result.stdout and (out / source.name).read_bytes() == first


@pytest.mark.parametrize("in_alpha", [True, False])
def test_a_prompt_in_the_lowest_bits_is_removed(tmp_path, in_alpha):
    image, bits = hide_in_lowest_bits(Image.open(write_output(tmp_path, "png")), in_alpha)
    image.save(tmp_path / "stealth.png")
    assert (read_lowest_bits(image, in_alpha, len(bits)) == bits).all()
    (row,) = json_lines(seal(tmp_path / "stealth.png", tmp_path / "out", "--without-workflow").stdout)
    cleared = Image.open(tmp_path / "out" / "stealth.png")
    assert row["message"] == MARKUP and "lowest bits" in row["report"]
    assert abs((read_lowest_bits(cleared, in_alpha, len(bits)) == bits).mean() - 0.5) < 0.1
    assert np.abs(np.array(cleared, int) - np.array(image)).max() == 1


def test_an_earlier_manifest_is_carried_on_and_without_signing_its_loss_is_noted(tmp_path, certificate):
    seal(write_output(tmp_path, "png"), tmp_path / "first", "--sign", "--label", "generated")
    first = tmp_path / "first" / "work.png"
    (row,) = json_lines(seal(first, tmp_path / "second", "--sign", "--creator", "Me").stdout)
    account, manifest = read_active(tmp_path / "second" / "work.png", certificate.chain[certificate.chain.rindex("-----BEGIN") :])
    assert account["validation_state"] == "Trusted" and len(account["manifests"]) == 2 and "left out" not in row["report"]
    assert [part["relationship"] for part in manifest["ingredients"]] == ["parentOf"] and "thumbnail" not in json.dumps(account)
    (row,) = json_lines(seal(first, tmp_path / "third", "--creator", "Me").stdout)
    assert row["report"].count("Content Credentials, which any change would break") == 1
    assert b"c2pa" not in (tmp_path / "third" / "work.png").read_bytes()


def sign_as_a_generator(data, certificate, *assertions):
    c2pa = pytest.importorskip("c2pa")
    parts = (certificate.algorithm, certificate.chain, certificate.private_key)
    builder = c2pa.Builder(json.dumps({"claim_generator_info": [{"name": "generator"}], "assertions": assertions}))
    builder.set_intent(c2pa.C2paBuilderIntent.EDIT)
    with c2pa.Signer.from_info(c2pa.C2paSignerInfo(*(part.encode() for part in parts), None)) as signer:
        builder.sign(signer, "image/png", io.BytesIO(data), signed := io.BytesIO())
    return signed.getvalue()


def test_earlier_manifests_pass_on_no_unmarked_picture_and_no_prompt(tmp_path, certificate):
    seal(write_output(tmp_path, "png"), tmp_path / "bare", "--without-workflow")
    settings = {"label": "example.settings", "data": {"prompt": SECRET}}
    first = sign_as_a_generator((tmp_path / "bare" / "work.png").read_bytes(), certificate, settings)
    (source := tmp_path / "theirs.png").write_bytes(sign_as_a_generator(first, certificate))
    assert has_secret(source.read_bytes()) and source.read_bytes().count(b"c2pa.thumbnail") > 2
    seal(source, tmp_path / "signed", "--sign", "--without-workflow")
    account, _ = read_active(signed := tmp_path / "signed" / "theirs.png")
    assert account["validation_state"] == "Valid" and len(account["manifests"]) == 3 and not has_secret(signed.read_bytes())
    assert signed.stat().st_size < (tmp_path / "bare" / "work.png").stat().st_size + 60_000 < source.stat().st_size - 100_000
    (row,) = json_lines(seal(source, tmp_path / "unsigned", "--without-workflow").stdout)
    assert row["published"]["removed"] == ["Content Credentials"] and not has_secret(
        (tmp_path / "unsigned" / "theirs.png").read_bytes()
    )


def test_a_webm_is_not_signed_and_says_so(tmp_path, certificate):
    (row,) = json_lines(
        seal(write_output(tmp_path, "webm"), tmp_path / "out", "--sign", "--without-workflow", message=MESSAGE).stdout
    )
    assert "NOT signed" in row["report"] and row["published"]["without_workflow"] and not row["published"]["signed"]


def test_a_certificate_is_imported_kept_like_a_key_and_never_shown(tmp_path, home, certificate):
    theirs = make_certificate("Theirs")
    (tmp_path / "chain.pem").write_text(theirs.chain, "utf-16")
    (tmp_path / "key.pem").write_text(f"Bag Attributes\r\n{theirs.private_key}")
    (tmp_path / "wrong.pem").write_text(certificate.private_key)
    for files, cause in ((["chain.pem"], "one private key"), (["chain.pem", "wrong.pem"], "belongs to the private key")):
        result = command("certificate", "import", *(tmp_path / name for name in files))
        assert result.exit_code == 2 and cause in result.stderr
    assert "Studio 锚" in command("certificate", "show").stdout
    command("certificate", "import", tmp_path / "chain.pem", tmp_path / "key.pem")
    assert "Theirs" in command("certificate", "show").stdout and len(files := list_certificate_files(home)) == 2
    assert os.name == "nt" or {path.stat().st_mode & 0o777 for path in files} == {0o600}
    assert "PRIVATE" not in repr(load_certificate(home))


def test_a_spare_keeps_the_certificate(tmp_path):
    old, new = (Spares(tmp_path / name, tmp_path / "spares") for name in ("old", "new"))
    KeyStore(old.home).add("my-key", KEY)
    save_certificate(old.home, make_certificate("Studio"))
    new.bring_in(old.keep().name)
    assert load_certificate(new.home) == load_certificate(old.home)


def test_signing_is_refused_at_once_without_a_certificate(tmp_path):
    pytest.importorskip("c2pa")
    assert "no certificate to sign with" in seal(UNMARKED, tmp_path / "out", "--sign").stderr and not (tmp_path / "out").exists()


def test_without_the_extra_all_else_works_and_the_message_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "c2pa", None)
    source = write_output(tmp_path, "png")
    for result in (seal(source, tmp_path / "out", "--sign"), command("certificate", "new", "Me")):
        assert result.exit_code == 2 and "pip install c2pa-python" in result.stderr
    assert seal(source, tmp_path / "out", "--label", "generated", "--without-workflow").exit_code == 0
