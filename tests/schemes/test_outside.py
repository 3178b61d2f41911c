"""A researcher's own scheme. `test_contract.py` runs the manual's example too."""

import pickle

import numpy as np
import pytest
import torch

from anchormark_core import PAPER, InputError, Marker, Settings, decode_payload
from anchormark_core.schemes import as_scheme, find_scheme
from anchormark_core.schemes.contract import RULES

from helpers import KEY, KEY_FILE, MARKED, OTHER_KEY, command, json_lines, noise
from manual import write_example_scheme

EMBEDS = "return noise.abs() * signs * (2 * bits[places] - 1)"
READS = "return votes > 0"
FAULTS = {
    "methods": ("def read(", "def extract("),
    "length": ("bits = 128", "bits = 100"),
    "shape": (EMBEDS, f"{EMBEDS}[None]"),
    "inputs": (EMBEDS, "return noise.abs_().mul_(signs * (2 * bits[places] - 1))"),
    "repeatable": (EMBEDS, EMBEDS.replace("noise.abs()", "torch.randn(noise.shape).abs()")),
    "distribution": (EMBEDS, f"{EMBEDS} * 3"),
    "bits": (READS, "return votes"),
    "round trip": (READS, "return votes < 0"),
    "keyed": ("manual_seed(key)", "manual_seed(0)"),
}


@pytest.mark.parametrize("rule", RULES)
def test_a_class_that_breaks_the_contract_gets_an_error_that_names_the_rule(tmp_path, rule):
    path = write_example_scheme(tmp_path, "faulty", *FAULTS[rule])
    with pytest.raises(InputError, match=f"The scheme faulty breaks the rule '{rule}'"):
        Marker(KEY, "mine", path).mark(noise(1, 4, 32, 32))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [("import torch", "import torch)", "while it was loaded: SyntaxError"), (READS, "return 1 / 0", r"at line \d+ while")],
)
def test_an_error_in_its_own_code_is_laid_at_its_door(tmp_path, old, new, words):
    with pytest.raises(InputError, match=f"The scheme faulty failed {words}"):
        Marker(KEY, "mine", write_example_scheme(tmp_path, "faulty", old, new)).mark(noise(1, 4, 32, 32))


def test_only_the_anchor_and_the_matching_bits_are_evidence(tmp_path):
    path = write_example_scheme(tmp_path)
    for settings in (PAPER, Settings(anchor_share=0)):
        marked = Marker(KEY, "mine", path, settings).mark(noise(1, 4, 64, 64))
        ours, theirs = (decode_payload(marked, key, path, "mine", settings) for key in (KEY, OTHER_KEY))
        assert ours.verdict.detected == bool(settings.anchor_share) and (ours.bit_accuracy, ours.matching_p_value) == (1, 2**-128)
        assert ours.verdict.message is None and not theirs.verdict.detected and theirs.matching_p_value > 1e-3


def test_a_scheme_that_always_reads_the_same_bits_does_not_match_a_message_of_those(tmp_path):
    path = write_example_scheme(tmp_path)
    scheme = as_scheme(path)
    scheme.try_shape((4, 32, 32))
    scheme.methods.read = lambda key, noise: torch.zeros(128)
    assert decode_payload(noise(1, 4, 32, 32), KEY, scheme, "").matching_p_value > 1e-3


def test_it_never_gets_the_key_and_is_sent_to_workers_by_its_file(tmp_path):
    scheme = as_scheme(write_example_scheme(tmp_path))
    ours, theirs = (np.random.RandomState(scheme.derive_number(key)).rand() for key in (KEY, OTHER_KEY))
    assert ours != theirs and 0 <= scheme.derive_number(KEY) < 2**32
    assert pickle.loads(pickle.dumps(scheme)) is scheme and not (tmp_path / "__pycache__").exists()


def test_a_name_from_a_workflow_is_never_a_path_and_no_file_replaces_a_scheme_of_ours(tmp_path):
    path = write_example_scheme(tmp_path / "schemes")
    write_example_scheme(tmp_path / "schemes", "anchormark")
    assert find_scheme("my_scheme", [path.parent]).bits == 128 and find_scheme("anchormark", [path.parent]).authenticated
    for name in (str(path), "../schemes/my_scheme"):
        with pytest.raises(InputError, match="There is no scheme"):
            find_scheme(name, [tmp_path / "other"])


def test_the_command_reads_a_raw_scheme_as_bits_and_never_as_text():
    picture = MARKED.with_name("gaussian-shading.jpg")
    verify = ("verify", picture, "--key", KEY_FILE, "--family", "demo", "--search", "none", "--scheme", "gaussian_shading")
    (result,) = json_lines(command(*verify, "--settings", "paper", "--json").stdout)
    assert (result["verdict"], result["message"], len(result["bits"])) == ("mark found", None, 64)
    assert f"Bits, not authenticated: {result['bits']}" in command(*verify, "--settings", "paper").stdout
    assert "There is no scheme 'gs'" in command(*verify, "--scheme", "gs").stderr
