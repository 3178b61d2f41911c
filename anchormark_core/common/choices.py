"""What users choose between. It is here so that the command can show its help without loading torch."""

AUTO = "auto"  # every model family
FALSE_POSITIVE_RATE = 1e-6
STRENGTH_NAMES = ("gentle", "normal", "strong")
IF_ANOTHER_MESSAGE = ("stop", "keep")  # for a picture that has another message of the key
# What each search adds to the one before it.
SEARCHES = {
    "none": "as it is",
    "rotation": "turned and resized about its centre",
    "quick": "mirrored, stretched, cropped or padded",
    "full": "turned and cropped at once, photographed, or as a small part of a screenshot",
    "deep": "turned anywhere on a page, and in every model family at full depth",
}
# No depth of its own, but `full` for only those files that look like a recorded work.
RECORDED = "recorded"
SEARCH_HELP = " ".join(f"{name}: {'' if name == 'none' else 'also '}{adds}." for name, adds in SEARCHES.items())


def depths_of(search: str) -> list[str]:
    """Return the searches that this one runs in turn. `quick` covers what `rotation` does with stages of its own."""
    names = list(SEARCHES)
    depths = names[: names.index(search) + 1]
    if search == "rotation":
        return depths
    return [depth for depth in depths if depth != "rotation"]
