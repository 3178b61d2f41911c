"""The secret key, the values that follow from it, and its file."""
