"""Cosine bases on overlapping segments of a signal.

Start with `lct`, the transform and its inverse. `folding` cuts the signal and makes the segments
overlap, and `best_segmentation` chooses the cuts that suit a signal.
"""
