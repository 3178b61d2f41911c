"""How good a reader is that a user fits on a few pictures."""

import random
import statistics
from collections.abc import Iterator
from functools import cache, partial
from itertools import combinations

from ....learning.fitting import Moments, fit, measure, score_picture
from ....learning.reader_calibration import MIN_READER_EXAMPLES
from ....readers.store import find_readers, for_pictures, is_shipped
from ..sources.replay import ReplayPicture, ReplaySource, load_with_noise
from ..trial import Condition, Measures, NotRun, Options

DRAWS = 4  # of three pictures, for each family


def list_splits(pictures: list[ReplayPicture]) -> list[tuple[tuple[ReplayPicture, ...], list[ReplayPicture]]]:
    """Return each choice of pictures to fit on, with the pictures of other seeds, wherever there are any."""
    splits = []
    for chosen in combinations(pictures, MIN_READER_EXAMPLES):
        seeds = {picture.seed for picture in chosen}
        others = [picture for picture in pictures if picture.seed not in seeds]
        if others:
            splits.append((chosen, others))
    return splits


def few_pictures(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Measure a reader's score over the shipped one's, if it is fitted on three pictures and judged on those with other seeds."""

    @cache
    def measure_picture(picture: ReplayPicture) -> Moments:
        return measure(*picture.load())

    @cache
    def score_shipped(picture: ReplayPicture) -> float:
        shipped = for_pictures(find_readers(picture.family))[0]
        return score_picture(shipped, *load_with_noise(picture))

    def run(family: str, index: int) -> Measures:
        pictures = [picture for picture in source.pictures if picture.family == family]
        splits = list_splits(pictures)
        if not splits:
            raise NotRun(f"it needs a picture with another seed than the {MIN_READER_EXAMPLES} that are fitted on")
        chosen, others = random.Random(f"{source.seed}/{index}").choice(splits)
        reader = fit(family, [measure_picture(picture) for picture in chosen])
        shares = [score_picture(reader, *load_with_noise(picture)) / score_shipped(picture) for picture in others]
        return {"score_left": statistics.fmean(shares), "least_score_left": min(shares)}

    families = {picture.family for picture in source.pictures}
    for family in sorted(filter(is_shipped, families)):
        yield Condition({"family": family}, partial(run, family), options.count or DRAWS)
