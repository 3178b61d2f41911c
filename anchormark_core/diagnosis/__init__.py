"""Finding the stage at which reading a copy failed."""
