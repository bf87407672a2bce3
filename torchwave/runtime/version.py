"""The release. It stands in the lowest layer, so that every other may read it."""

__version__ = "0.1.0"
