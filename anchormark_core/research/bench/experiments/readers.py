"""How good a reader is that a user fits on a few pictures."""

import random
import statistics
from collections.abc import Iterator
from functools import cache, partial
from itertools import combinations

from ....learning.fitting import fit, measure, reading_score
from ....learning.reader_calibration import FEWEST_EXAMPLES
from ....readers.store import find_readers, for_pictures, is_shipped
from ..sources.replay import ReplayPicture, ReplaySource, loaded
from ..trial import Condition, Measures, NotRun, Options

DRAWS = 4  # of three pictures, for each family


def few_pictures(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """A reader's score over the shipped one's, if it is fitted on three pictures and judged on those with other seeds."""
    moments = cache(lambda picture: measure(*picture.load()))

    @cache
    def shipped_score(picture: ReplayPicture) -> float:
        return reading_score(for_pictures(find_readers(picture.family))[0], *loaded(picture))

    def share(family: str, index: int) -> Measures:
        own = [each for each in source.pictures if each.family == family]
        splits = (
            (few, [each for each in own if all(each.seed != one.seed for one in few)])
            for few in combinations(own, FEWEST_EXAMPLES)
        )
        if not (usable := [split for split in splits if split[1]]):
            raise NotRun(f"it needs a picture with another seed than the {FEWEST_EXAMPLES} that are fitted on")
        chosen, others = random.Random(f"{source.seed}/{index}").choice(usable)
        reader = fit(family, [moments(each) for each in chosen])
        shares = [reading_score(reader, *loaded(each)) / shipped_score(each) for each in others]
        return {"score_left": statistics.fmean(shares), "least_score_left": min(shares)}

    for family in sorted(filter(is_shipped, {each.family for each in source.pictures})):
        yield Condition({"family": family}, partial(share, family), options.count or DRAWS)
