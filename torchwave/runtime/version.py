"""The release. It stands in the lowest layer, so that every other may read it."""

__version__ = "0.2.0"
