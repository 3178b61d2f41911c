"""Verifying many files: finding them, sharing out the work, and writing the results."""
