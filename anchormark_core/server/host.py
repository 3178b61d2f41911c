"""What a server works with."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from ..common.errors import InputError
from ..keys.key import Key
from ..ledger.backup import Belongings
from ..ledger.store import Ledger
from ..readers.clip import AnyReader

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
    belongings: Callable[[], Belongings] | None = None  # where new records, readers and notes go
    owner: str = ""  # whose marks it checks for

    def chosen_keys(self, name: str | None) -> dict[str, Key]:
        """The named key, or else all."""
        if not (keys := dict(self.keys())):
            raise InputError(" ".join([*self.key_problems().values(), NO_KEY]))
        if name and name not in keys:
            raise InputError(f"There is no key named {name!r}. Choose from: {', '.join(keys)}.")
        return {name: keys[name]} if name else keys

    def ledger_to_write(self) -> Ledger | None:
        return self.belongings().ledger if self.belongings else self.ledger()
