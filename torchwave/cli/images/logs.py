"""Catching what the decoders log, which Python would otherwise print among our own messages."""

import contextlib
import logging
from collections.abc import Iterator


@contextlib.contextmanager
def logged_errors(library: str) -> Iterator[list[str]]:
    """Silence a library's logger, and collect the messages of its errors in a list."""
    errors = []

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    logger = logging.getLogger(library)
    logger.addFilter(collect)
    try:
        yield errors
    finally:
        logger.removeFilter(collect)
