"""What was searched in vain, and what to try next."""

from collections.abc import Sequence

from ..common.choices import SEARCHES
from ..readers import Reader
from ..readers.carriers import sees_paint
from ..readers.clip import ClipReader

NOT_SEARCHED = (
    "A file that looks like none of your recorded works is not searched for the mark. "
    "The full search also finds work that was never recorded, and copies that are too changed to be recognised."
)


def pluralise(noun: str, count: int) -> str:
    return f"{noun}s" if count > 1 else noun


def suggest_deeper(search: str) -> list[str]:
    if search == "deep":
        return []
    return ["the deep search" if search == "full" else "the full search"]


def advise_on_picture(search: str, keys: int, readers: Sequence[Reader], known: Sequence[str]) -> str:
    """`known` are the families that the keys are known to be used with."""
    names = [reader.name for reader in readers]
    copies = list(SEARCHES.values())[: list(SEARCHES).index(search) + 1]
    sentences = [
        f"Searched with {keys} {pluralise('key', keys)} and the {pluralise('reader', len(names))} {', '.join(names)}, "
        f"for the picture {'; '.join(copies)}."
    ]
    if known and len(names) > 1 and search != "deep":
        sentences.append(f"It looked hardest for {', '.join(known)}, as used with the {pluralise('key', keys)}.")
    remedies = suggest_deeper(search)
    if len(names) == 1 or not any(map(sees_paint, names)):
        remedies.append("the family 'auto'")
    remedies += ["any other key that you have used", "cropping the copy to the picture itself"]
    sentences.append(f"Try {', '.join(remedies)}, or a larger or less edited copy.")
    sentences.append(
        "A model of another family needs a reader of its own, which Apply offers to learn, unless the picture was sealed."
    )
    return " ".join(sentences)


def advise_on_clip(search: str, keys: int, readers: Sequence[Reader | ClipReader]) -> str:
    names = [reader.name for reader in readers if isinstance(reader, ClipReader)]
    noise = f", and for one in the noise of {', '.join(names)}" if names else ""
    edits = "trimmed" if search == "none" else "trimmed, resized, mirrored, cropped"
    remedies = [*suggest_deeper(search), "any other key that you have used", "cutting the clip down to your part"]
    return (
        f"Searched with {keys} {pluralise('key', keys)} for a sealed mark{noise}, "
        f"in a clip that may be {edits} or at another frame rate. "
        f"Try {', '.join(remedies)}, or a less compressed copy. "
        "Another video model needs a reader of its own, which Apply offers to learn, unless the clip was sealed."
    )
