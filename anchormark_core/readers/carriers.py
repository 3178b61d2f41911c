"""What holds a mark: the noise that a model started from, or paint that Seal has added."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Carrier:
    name: str  # as in the notes of what a key is used with
    family: str  # whose filter reads it. A result's `family` is this
    follows_seed: bool  # whether pictures from one seed share their mark
    is_enlarged: bool  # whether its cells grow with the picture, by a level that a ruler in the mark tells


# Of the shipped filters, SD3's sees the most of a given change after a repost, so Seal paints in its pattern.
PAINT = Carrier("painted", family="sd3", follows_seed=False, is_enlarged=True)


def list_carriers(reader_name: str) -> tuple[Carrier, ...]:
    """Return the carriers that a reader sees. No read of the pixels alone tells them apart."""
    if reader_name == PAINT.name:
        return (PAINT,)
    noise = Carrier(reader_name, family=reader_name, follows_seed=True, is_enlarged=False)
    return (noise, PAINT) if reader_name == PAINT.family else (noise,)


def sees_paint(reader_name: str) -> bool:
    return PAINT in list_carriers(reader_name)


def find_family(reader_name: str) -> str:
    """Return the family whose filter a reader uses."""
    return list_carriers(reader_name)[0].family
