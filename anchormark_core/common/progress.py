"""Reporting progress, which is also where work is cancelled."""

from collections.abc import Callable

Progress = Callable[[float], None]  # gets the share of the work that is done, and may raise to cancel


def unwatched(done: float) -> None:
    pass
