"""Sealing a picture file into a new file of the same kind."""

from dataclasses import replace
from pathlib import Path

from torch import Tensor

from ..common.errors import InputError
from ..common.writing import write_new
from ..keys.key import Key
from ..media.pictures import load_picture, read_file
from ..media.retouch import Retouch
from .outcome import KEPT, Sealed
from .sealer import Sealer


def sealed_copy(sealer: Sealer, source: Path, target: Path | None, device: str = "cpu") -> Sealed:
    """With no `target`, the file is only checked."""
    if target and (target.exists() or target.is_symlink()):
        raise InputError(f"{source}: {target} exists, and is never overwritten. Delete it, or choose another folder.")
    picture = Retouch(source, data := read_file(source))
    pixels, alpha = picture.pixels.to(device), None if picture.alpha is None else picture.alpha.to(device)

    def store(painted: Tensor) -> Tensor:
        nonlocal data
        picture.refuse_losses()
        data = picture.encode(painted)
        return load_picture(source, data).to(device)

    try:
        result = sealer.seal(pixels, alpha, store) if target else sealer.check(pixels, alpha)
    except InputError as error:
        raise InputError(f"{source}: {str(error).removeprefix(f'{source}: ')}") from None
    if target:
        write_new(target, data, private=False)
    return replace(result, notes=(*result.notes, *picture.notes)) if target and result.action != KEPT else result


def seal_file(source: Path | str, target: Path | str, key: Key, message: str, strength: str = "normal") -> Sealed:
    """Write a sealed copy to `target`, which must not exist. It has the source's format, whatever its name."""
    return sealed_copy(Sealer(key, message, strength), Path(source), Path(target))
