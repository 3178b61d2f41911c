"""Where the bench gets its marked pictures and clips."""
