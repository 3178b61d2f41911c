"""The faults of a ledger's file."""

from ..common.errors import InputError


class LedgerError(InputError):
    """A fault of the ledger's file, and not of the picture that was being looked up."""


class DamagedLedger(LedgerError):
    """A fault of its contents, and not a full disk, a lock or another format."""
