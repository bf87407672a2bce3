"""Arithmetic on sizes."""


def divide_up(total: int, each: int) -> int:
    """The number of parts of size ``each`` that it takes to cover ``total``."""
    return -(-total // each)
