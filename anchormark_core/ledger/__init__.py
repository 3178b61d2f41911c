"""The ledger: works, their marks, the files that were written, and backups."""
