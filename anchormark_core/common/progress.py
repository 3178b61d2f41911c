"""Reporting progress, which is also where work is cancelled."""

from collections.abc import Callable

Progress = Callable[[float], None]  # gets the share of the work that is done, and may raise to cancel


def unwatched(done: float) -> None:
    pass


def part(progress: Progress, start: float, end: float) -> Progress:
    """For a step that takes the work from one share to another."""
    return lambda done: progress(start + (end - start) * done)
