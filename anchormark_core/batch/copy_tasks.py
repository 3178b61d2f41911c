"""Making copies of many masters for many buyers."""

import pickle
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

from ..common.atomic_write import draft_new_file
from ..common.errors import InputError, cause_in_words
from ..common.text import trim_message
from ..copying.copier import Copier
from ..copying.delivery import Delivery
from ..copying.master import identify_picture, prepare_master
from ..keys.key import SECRET_BYTES, Key
from ..ledger.errors import LedgerError
from ..ledger.nouns import SoldCopy
from ..ledger.store import Ledger
from ..media.pictures import load_picture
from ..publishing.publisher import NO_PUBLISHER, Publisher
from ..sealing.files import copy_dates, read_dates
from ..sealing.job import Books
from ..sealing.sealer import Sealer
from ..verification.verifier import Verifier
from .workers import Finished

BUYERS_AT_ONCE = 8  # in one task
NO_KEY = Key(bytes(SECRET_BYTES))  # stands in on disk
IN_THE_WAY = "{} exists, and the ledger does not have it as this buyer's copy of this picture, with this key and message. {}"
REMEDY = "It is never overwritten, so choose another folder."


@dataclass(frozen=True)
class Copied:
    """What became of some copies of one master. A master's last has `is_last`."""

    source: str
    made: int = 0
    known: int = 0  # that were there already
    failed: int = 0
    errors: Sequence[str] = ()
    notes: Sequence[str] = ()
    psnr: float | None = None
    message: str | None = None
    is_last: bool = False


@lru_cache(1)
def load_copier(path: Path, secrets_pickled: bytes) -> Copier:
    key, signer = pickle.loads(secrets_pickled)
    return replace(pickle.loads(path.read_bytes()), key=key, signer=signer)


@dataclass(frozen=True)
class CopyTask:
    path: str
    master: Path  # the pickled copier, without its secrets
    secrets_pickled: bytes = field(repr=False)  # its key and its signer
    name: str
    targets: dict[str, Path] = field(repr=False)  # by the buyers' names
    ledger: Ledger

    def fail(self, cause: str) -> Copied:
        return Copied(self.path, failed=len(self.targets), errors=[cause])

    def write_copy(self, buyer: str, target: Path) -> None:
        data, _ = load_copier(self.master, self.secrets_pickled).make_copy(buyer, self.name, self.ledger)
        with draft_new_file(target, private=False) as draft:
            draft.write_bytes(data)
            copy_dates(read_dates(Path(self.path)), draft)

    def run(self) -> Copied:
        errors = []
        for buyer, target in self.targets.items():
            try:
                self.write_copy(buyer, target)
            except Exception as error:  # whatever it is, the other copies are still made
                errors.append(f"{self.path}: {cause_in_words(error)}")
        return Copied(self.path, len(self.targets) - len(errors), failed=len(errors), errors=errors)


@dataclass(frozen=True)
class CopyPlanner:
    """Turns each master into tasks, when the workers are ready for them."""

    sealer: Sealer
    books: Books
    ledger: Ledger
    publisher: Publisher
    delivery: Delivery
    scratch: Path
    is_message_given: bool = True  # or else a master keeps its own, and the sealer's is for one that has none, if there is one
    blocked: dict[Path, set[str]] = field(default_factory=dict, repr=False)  # the buyers who have another file in each place

    def list_places(self, buyer: str) -> list[Path]:
        """Return the places in which any file is this buyer's copy."""
        return [place for place, buyers in self.blocked.items() if buyer not in buyers]

    def choose_sealer(self, source: Path, sold: Sequence[SoldCopy]) -> Sealer:
        if self.is_message_given:
            return self.sealer
        if sold:
            return replace(self.sealer, message=trim_message(sold[-1].message))
        verdict = Verifier([self.sealer.key], self.sealer.readers, search="quick").verify(load_picture(source))
        if verdict.message is None and not self.sealer.message:
            raise InputError("it is not sealed yet. Give your --message.")
        return self.sealer if verdict.message is None else replace(self.sealer, message=verdict.message)

    def sort_buyers(self, sold: Sequence[SoldCopy], place: Path) -> tuple[list[str], dict[str, str]]:
        """Return the buyers who lack this copy, and an error for each in whose place is another file."""
        if self.is_message_given:
            sold = [copy for copy in sold if trim_message(copy.message) == self.sealer.message]
        recorded = {(copy.buyer, copy.sha256) for copy in sold}
        lacking = []
        errors = {}
        for buyer in self.delivery.folders:
            try:
                sha256 = self.delivery.hash_existing(buyer, place)
            except InputError as error:
                errors[buyer] = str(error)
                continue
            if sha256 is None:
                lacking.append(buyer)
            elif (buyer, sha256) not in recorded:
                errors[buyer] = IN_THE_WAY.format(self.delivery.locate_existing(buyer, place), REMEDY)
        return lacking, errors

    def plan_master(self, source: Path, place: Path) -> Iterator[CopyTask | Finished[Copied]]:
        picture = identify_picture(source, self.ledger)
        with self.ledger.read() as queries:
            sold = queries.list_copies_of(picture, self.sealer.key.fingerprint)
        lacking, errors = self.sort_buyers(sold, place)
        self.blocked[place] = set(errors)
        known = len(self.delivery.folders) - len(lacking) - len(errors)
        outcome = Copied(str(source), 0, known, len(errors), list(errors.values()), is_last=True)
        if lacking:
            master = prepare_master(source, place.as_posix(), self.choose_sealer(source, sold), self.books, self.publisher)
            outcome = replace(outcome, notes=master.notes, psnr=master.psnr, message=master.sealed.message)
            stored = self.scratch / secrets.token_hex(8)
            stored.write_bytes(pickle.dumps(replace(master.copier, key=NO_KEY, signer=NO_PUBLISHER)))
        secrets_pickled = pickle.dumps((self.sealer.key, self.publisher))
        for start in range(0, len(lacking), BUYERS_AT_ONCE):
            targets = {buyer: self.delivery.locate_folder(buyer) / place for buyer in lacking[start : start + BUYERS_AT_ONCE]}
            yield CopyTask(str(source), stored, secrets_pickled, place.as_posix(), targets, self.ledger)
        yield Finished(outcome)

    def plan(self, source: Path, place: Path) -> Iterator[CopyTask | Finished[Copied]]:
        """`place` is where the master's copies lie in each buyer's folder."""
        try:
            yield from self.plan_master(source, place)
        except LedgerError:
            raise
        except Exception as error:  # whatever it is, the other masters still get their copies
            cause = f"{source}: {cause_in_words(error).removeprefix(f'{source}: ')}"
            yield Finished(Copied(str(source), failed=len(self.delivery.folders), errors=[cause], is_last=True))
