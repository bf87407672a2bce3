"""Each transform as a module."""
