"""Recognising a copy among recorded works, and comparing the two."""
