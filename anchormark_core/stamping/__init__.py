"""Dates that a stranger can check: an RFC 3161 authority signs the root of a tree of records. docs/format.md specifies it."""
