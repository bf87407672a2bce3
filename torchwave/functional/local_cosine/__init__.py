"""Cosine bases on overlapping segments of a signal."""
