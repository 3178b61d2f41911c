"""Reporting progress, which is also where work is cancelled."""

from collections.abc import Callable
from functools import partial

Progress = Callable[[float], None]  # gets the share of the work that is done, and may raise to cancel


def ignore_progress(done: float) -> None:
    pass


def part(progress: Progress, start: float, end: float) -> Progress:
    """Return the callback for a step that takes the work from one share to another."""
    return lambda done: progress(start + (end - start) * done)


def split_progress(progress: Progress, count: int) -> list[Progress]:
    """Return one callback for each of some tasks that take turns. Together they report their mean."""
    shares = [0.0] * count

    def report(index: int, done: float) -> None:
        shares[index] = max(shares[index], done)
        progress(sum(shares) / count)

    return [partial(report, index) for index in range(count)]
