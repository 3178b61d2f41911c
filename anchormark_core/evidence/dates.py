"""Proving when a bundle's small copies existed. It needs no key, no ledger and no torch."""

from collections.abc import Sequence
from typing import NamedTuple

from cryptography import x509

from ..common.errors import InputError, MissingExtra
from ..stamping.tokens import Signed, check_token
from ..stamping.tree import check_leaf, climb, hash_text, parse_path
from .bundle import LEAF, PATH, SMALL_COPY, TOKEN, Bundle

NO_STAMP = "It has no stamp."


class Dated(NamedTuple):
    """A work in a bundle."""

    name: str
    small_copy: bytes
    signed: Signed | None
    failure: str | None = None  # why no date is proved

    def describe(self) -> str:
        if not self.signed:
            return f"NOT PROVED: no date can be given for this small copy. {self.failure}"
        return f"Proved: this small copy existed on {self.signed.time:%Y-%m-%d at %H:%M:%S} UTC, by {self.signed.authority}."


def prove_date(bundle: Bundle, work: str, small_copy: bytes, roots: Sequence[x509.Certificate]) -> Signed:
    if f"{work}/{TOKEN}" not in bundle.names:
        raise InputError(NO_STAMP)
    leaf = bundle.read(f"{work}/{LEAF}")
    check_leaf(leaf, small_copy)
    top = climb(leaf, parse_path(bundle.read(f"{work}/{PATH}")))
    token = bundle.read(f"{work}/{TOKEN}")
    try:
        signed = check_token(token, top, roots)
    except MissingExtra:
        raise
    except InputError as error:
        raise InputError(f"Its token does not vouch for its leaf and its path. {error}") from None
    if hash_text(token).hex() != bundle.token_hashes.get(work):  # a few of a token's bytes are not signed
        raise InputError("Its token was changed after the bundle was made.")
    return signed


def date_works(bundle: Bundle, roots: Sequence[x509.Certificate]) -> list[Dated]:
    works = []
    for work in dict.fromkeys(find.work for find in bundle.finds):
        small_copy = b""
        try:
            small_copy = bundle.read(f"{work}/{SMALL_COPY}")
            works.append(Dated(work, small_copy, prove_date(bundle, work, small_copy, roots)))
        except MissingExtra:
            raise
        except InputError as error:
            works.append(Dated(work, small_copy, None, str(error)))
    return works


def word_order(first_name: str, first: Signed | None, second_name: str, second: Signed | None) -> str:
    """Say which of two works with one picture was stamped first."""
    if not first or not second:
        if not first and not second:
            return "Neither has a proved date."
        proved, unproved = (first_name, second_name) if first else (second_name, first_name)
        return f"Only {proved} has a proved date. {unproved} has none."
    if abs(first.time - second.time) <= first.accuracy + second.accuracy:
        return "Their stamps are too close in time to say which was first."
    earlier, later = (first_name, second_name) if first.time < second.time else (second_name, first_name)
    return f"{earlier} was stamped first, {abs(first.time - second.time)} before {later}."
