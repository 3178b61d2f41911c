"""Working through many files: finding them, sharing out the work, resuming, and writing the results."""
