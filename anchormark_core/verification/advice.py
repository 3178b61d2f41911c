"""What was searched in vain, and what to try next."""

from collections.abc import Sequence

from ..readers import Reader
from ..readers.store import SHIPPED
from ..registration.plan import SEARCHES


def advice(search: str, keys: int, readers: Sequence[Reader]) -> str:
    names = [reader.name for reader in readers]
    looks = list(SEARCHES.values())[: list(SEARCHES).index(search) + 1]
    remedies = ["the full search"] * (search != "full")
    remedies += ["the family 'auto'"] * any(path.stem not in names for path in SHIPPED.iterdir())
    remedies += ["any other key that you have used", "cropping the copy to the picture itself", "a larger or less edited copy"]
    return (
        f"Searched with {keys} key{'s' * (keys > 1)} and the reader{'s' * (len(names) > 1)} {', '.join(names)}, "
        f"for the picture {'; '.join(looks)}. Try {', '.join(remedies[:-1])}, or {remedies[-1]}. "
        "A model of another family needs a reader of its own, from Calibrate, unless the picture was sealed."
    )
