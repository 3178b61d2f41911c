"""What was searched in vain, and what to try next."""

from collections.abc import Sequence

from ..common.choices import SEARCHES
from ..readers import Reader
from ..readers.clip import ClipReader
from ..readers.store import EMBEDDING_FAMILY


def plural(noun: str, count: int) -> str:
    return f"{noun}s" if count > 1 else noun


def advice(search: str, keys: int, readers: Sequence[Reader]) -> str:
    names = [reader.name for reader in readers]
    copies = list(SEARCHES.values())[: list(SEARCHES).index(search) + 1]
    remedies = [] if search == "full" else ["the full search"]
    if len(names) == 1 or EMBEDDING_FAMILY not in names:
        remedies.append("the family 'auto'")
    remedies += ["any other key that you have used", "cropping the copy to the picture itself", "a larger or less edited copy"]
    return (
        f"Searched with {keys} {plural('key', keys)} and the {plural('reader', len(names))} {', '.join(names)}, "
        f"for the picture {'; '.join(copies)}. Try {', '.join(remedies[:-1])}, or {remedies[-1]}. "
        "A model of another family needs a reader of its own, from Calibrate, unless the picture was sealed."
    )


def clip_advice(search: str, keys: int, readers: Sequence[Reader | ClipReader]) -> str:
    names = [reader.name for reader in readers if isinstance(reader, ClipReader)]
    noise = f", and for one in the noise of {', '.join(names)}" if names else ""
    deeper = "" if search == "full" else "the full search, "
    edits = (
        "trimmed or at another frame rate" if search == "none" else "trimmed, resized, mirrored, cropped or at another frame rate"
    )
    return (
        f"Searched with {keys} {plural('key', keys)} for a sealed mark{noise}, in a clip that may be {edits}. "
        f"Try {deeper}any other key that you have used, cutting the clip down to your part, "
        "or a less compressed copy. Another video model needs a reader of its own, unless the clip was sealed."
    )
