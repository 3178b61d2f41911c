"""Working through many files: finding them, sharing out the work, and resuming."""
