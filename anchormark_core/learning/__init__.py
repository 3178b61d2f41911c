"""Learning a reader for a model, from pictures whose noise is known."""
