"""Putting a mark into a sampler's noise."""
