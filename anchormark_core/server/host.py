"""What a server works with."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..common.errors import InputError
from ..common.home import personal_home
from ..keys.key import Key
from ..ledger.backup import Holdings
from ..ledger.disappearance import LEDGERS
from ..ledger.store import Ledger
from ..readers.clip import AnyReader
from ..stamping.habit import DailyStamper
from .guard import Refusal

NO_KEY = "There is no key yet. In ComfyUI's menu, choose AnchorMark and then Watermark keys, to create or import one."


@dataclass(frozen=True)
class Host:
    """It is asked at each request, since in ComfyUI all of it can change."""

    keys: Callable[[], Mapping[str, Key]]  # by name
    readers: Callable[[], Sequence[AnyReader]]
    ledger: Callable[[], Ledger | None]  # if it exists
    public: bool = False
    key_problems: Callable[[], Mapping[str, str]] = dict  # why some keys are missing from `keys`, by name
    families: Callable[[Iterable[Key]], Mapping[str, Collection[str]]] = lambda _: {}  # that keys are used with, by fingerprint
    holdings: Callable[[], Holdings] | None = None  # where new records, readers and notes go
    owner: str = ""  # whose marks it checks for
    further_ledgers: Sequence[Ledger] = ()  # which are only looked in
    daily_stamper: DailyStamper | None = None  # if one is running

    def chosen_keys(self, name: str | None) -> dict[str, Key]:
        """Return the key of this name or fingerprint, or else all."""
        keys = dict(self.keys())
        if not keys:
            raise InputError(" ".join([*self.key_problems().values(), NO_KEY]))
        if not name:
            return keys
        known = {key.fingerprint: key for key in keys.values()} | keys
        if name not in known:
            raise InputError(f"There is no key named {name!r}. Choose from: {', '.join(keys)}.")
        return {name: known[name]}

    def ledgers(self) -> list[Ledger]:
        """Return the ledgers to look in."""
        return [ledger for ledger in (self.ledger(), *self.further_ledgers) if ledger and os.path.exists(ledger.path)]

    def ledger_notice(self) -> str | None:
        """Return a warning if a ledger has gone since the server started. It names a path, so the public never gets it."""
        notices = [LEDGERS.notice(ledger) for ledger in (self.ledger_to_write(), *self.further_ledgers) if ledger]
        if self.public:
            return None
        return " ".join(filter(None, notices)) or None

    def case_path(self) -> Path | None:
        """Return where the checking page's case is kept: beside the ledger, if there is one. The public's is not kept."""
        if self.public:
            return None
        if ledger := self.ledger_to_write():
            return Path(f"{ledger.path}.case")
        return self.holdings().home / "case.sqlite" if self.holdings else None

    def find_home(self) -> Path:
        """Return the folder that has the certificates."""
        return self.holdings().home if self.holdings else personal_home()

    def require_ledger(self) -> Ledger:
        if ledger := self.ledger():
            return ledger
        raise Refusal(404, "There is no ledger.")

    def ledger_to_write(self) -> Ledger | None:
        return self.holdings().ledger if self.holdings else self.ledger()
