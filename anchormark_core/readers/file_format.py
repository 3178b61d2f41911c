"""Reader files. docs/format.md specifies them."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path

from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from ..common.errors import InputError
from .clip import AnyReader, ClipReader
from .frame_map import FrameMap
from .pixel import COARSE, FINE, Band, Filter, PixelReader

FORMAT = "anchormark-reader"
VERSION = "3"
# Files of the earlier versions hold one kind of reader, with these tensors.
KINDS = {"1": "picture", "2": "clip"}
BANDS = {"fine": FINE, "coarse": COARSE}


def checksum(text: str, tensors: Sequence[Tensor]) -> str:
    data = b"".join(tensor.numpy().tobytes() for tensor in tensors)
    return hashlib.sha256(text.encode() + data).hexdigest()


def encode_readers(readers: Sequence[AnyReader]) -> bytes:
    """Return the file for one family's picture reader, its clip reader, or both."""
    filters = dict[str, Filter]()
    layout = {"space": readers[0].latent_space, "cell": readers[0].cell}
    for reader in readers:
        if isinstance(reader, ClipReader):
            filters |= {"clip.fine": reader.fine, "clip.coarse": reader.coarse}
            layout |= {"opening_frames": reader.frame_map.opening, "cycle_frames": reader.frame_map.cycle}
        else:
            filters |= {"picture.fine": reader.fine, "picture.coarse": reader.coarse}
            if reader.finest:
                filters["picture.finest"] = reader.finest
            layout |= {"frame_channels": reader.frame_channels}
    bands = {name: asdict(band_filter.band) for name, band_filter in filters.items()}
    text = json.dumps({**layout, "bands": bands})
    tensors = {name: band_filter.weights.float().cpu().contiguous() for name, band_filter in filters.items()}
    digest = checksum(text, [tensors[name] for name in sorted(tensors)])
    return save(tensors, {"format": FORMAT, "version": VERSION, "layout": text, "sha256": digest})


def migrate_layout(metadata: Mapping[str, str], tensors: Mapping[str, Tensor]) -> tuple[str, dict[str, Tensor]]:
    """Return the `layout` and the tensors of version 3, from a file of version 1 or 2."""
    kind = KINDS[metadata["version"]]
    stride = tensors["fine"].shape[1] - 1
    layout = {"space": "", "cell": int(metadata["cell"]), "frame_channels": 0, "opening_frames": [1], "cycle_frames": [stride]}
    bands = {f"{kind}.{name}": asdict(band) for name, band in BANDS.items()}
    text = json.dumps({**layout, "bands": bands})
    renamed = {f"{kind}.{name}": tensors[name] for name in BANDS}
    return text, renamed


def decode_readers(family: str, text: str, tensors: Mapping[str, Tensor]) -> tuple[AnyReader, ...]:
    layout = json.loads(text)
    readers = list[AnyReader]()
    filters = {name: Filter(Band(**layout["bands"][name]), weights) for name, weights in tensors.items()}
    if "picture.fine" in filters:
        fine = filters["picture.fine"]
        coarse = filters["picture.coarse"]
        finest = filters.get("picture.finest")
        readers.append(PixelReader(family, layout["cell"], fine, coarse, layout["frame_channels"], layout["space"], finest))
    if "clip.fine" in filters or not readers:
        fine = filters["clip.fine"]
        coarse = filters["clip.coarse"]
        frame_map = FrameMap(tuple(layout["opening_frames"]), tuple(layout["cycle_frames"]))
        readers.append(ClipReader(family, layout["cell"], fine, coarse, frame_map, layout["space"]))
    return tuple(readers)


def load_readers(path: Path) -> tuple[AnyReader, ...]:
    try:
        return parse_file(path, path.stat().st_mtime_ns)
    except InputError:
        raise
    except (SafetensorError, OSError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"The reader {path} is damaged ({error}). Delete it, and learn the model again.") from None


@lru_cache(64)
def parse_file(path: Path, modified: int) -> tuple[AnyReader, ...]:
    with safe_open(path, "pt") as file:
        metadata = file.metadata() or {}
        if metadata.get("format") != FORMAT:
            raise InputError(f"{path} is not an AnchorMark reader. Move it out of the readers folder.")
        if metadata["version"] not in (*KINDS, VERSION):
            raise InputError(f"{path} is a reader of a newer format. Update AnchorMark.")
        tensors = {name: file.get_tensor(name).clone() for name in sorted(file.keys())}
    if metadata["version"] == VERSION:
        text = metadata["layout"]
        digest = checksum(text, list(tensors.values()))
    else:
        digest = checksum(metadata["cell"], [tensors[band] for band in BANDS])
        text, tensors = migrate_layout(metadata, tensors)
    if metadata["sha256"] != digest:
        raise ValueError("its checksum is wrong")
    return decode_readers(path.stem, text, tensors)
