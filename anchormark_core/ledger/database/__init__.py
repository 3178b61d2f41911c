"""The ledger's SQLite file, which docs/format.md specifies. All of the ledger's SQL is in this folder."""
