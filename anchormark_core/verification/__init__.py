"""Judging the poses that registration offers, and the verdict."""
