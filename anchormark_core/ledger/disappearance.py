"""Noticing that a ledger was deleted or replaced while this process was using it."""

import logging
import os
import threading

from ..common.text import printable
from .errors import LedgerError
from .store import Ledger

NOTICE = (
    "The ledger {} was deleted or replaced while AnchorMark was running, so its earlier records are missing. "
    "New records go into a new ledger. Import your backup to bring the earlier ones back."
)
ABSENT = -1


class LedgerWatch:
    """Ids are never used again, so a ledger that has used fewer than before is another one."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.used: dict[str, int] = {}  # by each ledger's path
        self.lost = set[str]()

    def notice(self, ledger: Ledger) -> str | None:
        """Look at the ledger, and return a warning if it has ever gone. The log gets that once."""
        path = os.path.abspath(ledger.path)
        warning = NOTICE.format(printable(path))
        with self.lock:
            try:
                used = ledger.find_highest_id() if os.path.exists(path) else ABSENT
            except LedgerError:  # whatever uses it will say what is wrong
                return None
            if used < self.used.get(path, ABSENT):
                logging.warning("AnchorMark: %s", warning)
                self.lost.add(path)
            self.used[path] = used
            return warning if path in self.lost else None

    def note_import(self, ledger: Ledger) -> None:
        self.notice(ledger)
        self.lost.discard(os.path.abspath(ledger.path))


LEDGERS = LedgerWatch()
