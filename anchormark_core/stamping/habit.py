"""A ledger's usual authority, and its daily stamp. They are noted in a file beside it, which no backup carries."""

import json
import logging
import os
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from ..common.atomic_write import replace_text
from ..common.errors import InputError, cause_in_words
from ..common.text import printable, read_text
from ..ledger.store import Ledger
from .authority import Authority
from .stamper import Stamped, stamp_ledger
from .tokens import encode_roots, parse_roots

FORMAT = 1
DAY = 24 * 3600  # seconds
RETRY = 3600  # seconds after a failure
PAUSE = 60  # seconds between looks
NO_AUTHORITY = "Give the address of a time-stamping authority, and its root certificate."


@dataclass(frozen=True)
class Habit:
    authority: Authority
    is_daily: bool = False
    last_stamp: float = 0.0  # by this computer's clock


def locate_habit(ledger: Ledger) -> Path:
    return Path(f"{ledger.path}.stamping")


def load_habit(ledger: Ledger) -> Habit | None:
    path = locate_habit(ledger)
    if not os.path.lexists(path):
        return None
    try:
        stored = json.loads(read_text(path))
        if stored["format"] != FORMAT:
            raise ValueError
        authority = Authority(stored["authority"], parse_roots(stored["roots"].encode(), path))
        return Habit(authority, stored["daily"] is True, float(stored["last_stamp"]))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path} is damaged, or from a newer AnchorMark. {NO_AUTHORITY}") from None


def save_habit(ledger: Ledger, habit: Habit) -> None:
    stored = {
        "format": FORMAT,
        "authority": habit.authority.address,
        "roots": encode_roots(habit.authority.roots),
        "daily": habit.is_daily,
        "last_stamp": habit.last_stamp,
    }
    replace_text(locate_habit(ledger), json.dumps(stored, indent=1) + "\n")


def require_habit(ledger: Ledger) -> Habit:
    habit = load_habit(ledger)
    if not habit:
        raise InputError(NO_AUTHORITY)
    return habit


def set_daily(ledger: Ledger, is_daily: bool) -> None:
    save_habit(ledger, replace(require_habit(ledger), is_daily=is_daily))


def stamp_and_remember(ledger: Ledger, authority: Authority) -> Stamped:
    """Stamp a ledger. If that ends well, the authority becomes its usual one."""
    stamped = stamp_ledger(ledger, authority)
    try:
        habit = load_habit(ledger) or Habit(authority)  # only now, since the daily stamp may have been turned off meanwhile
    except InputError:
        habit = Habit(authority)
    save_habit(ledger, replace(habit, authority=authority, last_stamp=time.time() if stamped.count else habit.last_stamp))
    return stamped


class DailyStamper:
    """Stamps a server's ledger once a day, if its owner has turned that on."""

    def __init__(self, find_ledger: Callable[[], Ledger | None]) -> None:
        self.find_ledger = find_ledger
        self.lock = threading.Lock()  # held for each stamp, also one that is asked for
        self.problem: str | None = None  # why the last one failed
        self.failed_at = -float("inf")

    def is_due(self, habit: Habit) -> bool:
        now = time.time()
        return habit.is_daily and abs(now - habit.last_stamp) >= DAY and abs(now - self.failed_at) >= RETRY

    def stamp_if_due(self) -> None:
        """A failure is logged once."""
        try:
            with self.lock:
                ledger = self.find_ledger()
                habit = load_habit(ledger) if ledger else None
                if ledger and habit and self.is_due(habit) and ledger.count_unstamped():
                    stamp_and_remember(ledger, habit.authority)
                    self.problem = None
        except (InputError, OSError) as error:
            problem = f"The daily stamp has failed. {cause_in_words(error)}"
            if problem != self.problem:
                logging.warning("AnchorMark: %s", printable(problem))
            self.problem = problem
            self.failed_at = time.time()

    def start(self) -> None:
        def watch() -> None:
            while True:
                time.sleep(PAUSE)
                self.stamp_if_due()

        threading.Thread(target=watch, name="anchormark daily stamp", daemon=True).start()
