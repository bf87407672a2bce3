"""The transforms, as functions."""
