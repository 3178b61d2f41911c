"""What was searched in vain, and what to try next."""

from collections.abc import Sequence

from ..common.choices import SEARCHES
from ..readers import Reader
from ..readers.carriers import sees_paint
from ..readers.clip import ClipReader


def plural(noun: str, count: int) -> str:
    return f"{noun}s" if count > 1 else noun


def deeper(search: str) -> list[str]:
    return [] if search == "deep" else ["the deep search"] if search == "full" else ["the full search"]


def advice(search: str, keys: int, readers: Sequence[Reader], known: Sequence[str]) -> str:
    """`known` are the families that the keys are known to be used with."""
    names = [reader.name for reader in readers]
    copies = list(SEARCHES.values())[: list(SEARCHES).index(search) + 1]
    favoured = f" It looked hardest for {', '.join(known)}, as used with the {plural('key', keys)}."
    remedies = deeper(search)
    if len(names) == 1 or not any(map(sees_paint, names)):
        remedies.append("the family 'auto'")
    remedies += ["any other key that you have used", "cropping the copy to the picture itself", "a larger or less edited copy"]
    return (
        f"Searched with {keys} {plural('key', keys)} and the {plural('reader', len(names))} {', '.join(names)}, "
        f"for the picture {'; '.join(copies)}.{favoured if known and len(names) > 1 and search != 'deep' else ''} "
        f"Try {', '.join(remedies[:-1])}, or {remedies[-1]}. "
        "A model of another family needs a reader of its own, which Apply offers to learn, unless the picture was sealed."
    )


def clip_advice(search: str, keys: int, readers: Sequence[Reader | ClipReader]) -> str:
    names = [reader.name for reader in readers if isinstance(reader, ClipReader)]
    noise = f", and for one in the noise of {', '.join(names)}" if names else ""
    further = "".join(f"{each}, " for each in deeper(search))
    edits = (
        "trimmed or at another frame rate" if search == "none" else "trimmed, resized, mirrored, cropped or at another frame rate"
    )
    return (
        f"Searched with {keys} {plural('key', keys)} for a sealed mark{noise}, in a clip that may be {edits}. "
        f"Try {further}any other key that you have used, cutting the clip down to your part, "
        "or a less compressed copy. "
        "Another video model needs a reader of its own, which Apply offers to learn, unless the clip was sealed."
    )
