"""The one way from a file, or from pixels, to its result. Every interface goes through it."""
