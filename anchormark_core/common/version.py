"""The version of the pack and of the library."""

__version__ = "1.1.0"
