"""Pixels as tensors: their geometry, sampling through poses, and filters."""
