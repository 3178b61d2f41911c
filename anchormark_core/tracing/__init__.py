"""The faint layer by which each buyer's copy differs from its master, and naming the buyers of a leak."""
