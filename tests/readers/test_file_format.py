import json
from dataclasses import replace

import pytest
from safetensors import safe_open
from safetensors.torch import load_file, save_file

from anchormark_core import InputError, Verifier, find_readers, load_clip, load_picture
from anchormark_core.readers.file_format import load_readers
from anchormark_core.readers.frame_map import CHUNKED
from anchormark_core.readers.store import save_readers

from helpers import KEY, MESSAGE, READER_3


def test_a_stored_reader_of_version_3_reads_a_still_and_a_clip():
    still, clip = readers = load_readers(READER_3 / "video-model.safetensors")
    assert (still.latent_space, still.cell, still.frame_channels, clip.frame_map) == ("MiniMaxH3AV", 16, 24, CHUNKED)
    verifier = Verifier([KEY], readers, search="none")
    assert verifier.verify(load_picture(READER_3 / "still.jpg")).message == MESSAGE
    assert verifier.verify_clip(load_clip(READER_3 / "clip.mp4")).message == MESSAGE


def test_a_stored_reader_of_a_deep_latent_reads_with_its_finest_filter():
    (reader,) = load_readers(READER_3 / "deep-model.safetensors")
    assert reader.finest.band.samples == 8
    assert Verifier([KEY], [reader], search="none").verify(load_picture(READER_3 / "deep.jpg")).message == MESSAGE


@pytest.mark.parametrize("family", ["sdxl", "wan21", "minimax_h3"])
def test_any_reader_comes_back_whole(family, tmp_path):
    readers = [replace(each, name="mine", latent_space="Théirs") for each in find_readers(family)]
    for ours, stored in zip(readers, load_readers(save_readers(readers, tmp_path)), strict=True):
        assert repr(ours) == repr(stored) and ours.fine.weights.equal(stored.fine.weights)
        assert ours.coarse.weights.equal(stored.coarse.weights)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda metadata, _: metadata.update(layout=metadata["layout"].replace("[1, 4, 4, 4, 4]", "[4]")), "checksum"),
        (lambda _, tensors: tensors["clip.fine"].mul_(2), "checksum"),
        (lambda metadata, _: metadata.pop("layout"), "damaged"),
        (lambda metadata, _: metadata.update(version="4"), "newer format"),
    ],
)
def test_a_changed_file_is_refused(change, cause, tmp_path):
    with safe_open(source := READER_3 / "video-model.safetensors", "pt") as file:
        metadata, tensors = file.metadata(), {name: each.clone() for name, each in load_file(source).items()}
    assert json.loads(metadata["layout"])["cycle_frames"] == [1, 4, 4, 4, 4]
    change(metadata, tensors)
    save_file(tensors, tmp_path / "a.safetensors", metadata)
    with pytest.raises(InputError, match=cause):
        load_readers(tmp_path / "a.safetensors")
