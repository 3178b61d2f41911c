"""A bundle of evidence: found files, with proof of when the works that they show existed. docs/format.md specifies it."""
