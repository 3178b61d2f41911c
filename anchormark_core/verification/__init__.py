"""From a picture or a clip to a verdict with a valid p-value."""
