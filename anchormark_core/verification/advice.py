"""What was searched in vain, and what to try next."""

from collections.abc import Sequence

from ..common.choices import SEARCHES
from ..readers import Reader
from ..readers.clip import ClipReader
from ..readers.store import EMBEDDING_FAMILY


def advice(search: str, keys: int, readers: Sequence[Reader]) -> str:
    names = [reader.name for reader in readers]
    looks = list(SEARCHES.values())[: list(SEARCHES).index(search) + 1]
    remedies = ["the full search"] * (search != "full")
    remedies += ["the family 'auto'"] * (len(names) == 1 or EMBEDDING_FAMILY not in names)
    remedies += ["any other key that you have used", "cropping the copy to the picture itself", "a larger or less edited copy"]
    return (
        f"Searched with {keys} key{'s' * (keys > 1)} and the reader{'s' * (len(names) > 1)} {', '.join(names)}, "
        f"for the picture {'; '.join(looks)}. Try {', '.join(remedies[:-1])}, or {remedies[-1]}. "
        "A model of another family needs a reader of its own, from Calibrate, unless the picture was sealed."
    )


def clip_advice(search: str, keys: int, readers: Sequence[Reader | ClipReader]) -> str:
    names = [reader.name for reader in readers if isinstance(reader, ClipReader)]
    noise = f", and for one in the noise of {', '.join(names)}" if names else ""
    edits = (
        "trimmed or at another frame rate" if search == "none" else "trimmed, resized, mirrored, cropped or at another frame rate"
    )
    return (
        f"Searched with {keys} key{'s' * (keys > 1)} for a sealed mark{noise}, in a clip that may be {edits}. "
        f"Try {'the full search, ' * (search != 'full')}any other key that you have used, cutting the clip down to your part, "
        "or a less compressed copy. Another video model needs a reader of its own, unless the clip was sealed."
    )
