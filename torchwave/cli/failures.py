"""Failures as one line that names the file and the cause."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any


class Failure(Exception):
    """Its message is all that the user needs."""


@contextlib.contextmanager
def about(subject: Any) -> Iterator[None]:
    """Whatever goes wrong here is a failure of this file. Decoders raise errors of every kind."""
    try:
        yield
    except (Failure, ImportError, BrokenPipeError):
        raise
    except Exception as error:
        reason = cause(error)
        named = reason.startswith(f"{subject}: ") or repr(str(subject)) in reason
        raise Failure(reason if named else f"{subject}: {reason}") from error


def cause(error: BaseException) -> str:
    """An error in words."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or type(error).__name__


def note(message: str) -> None:
    """Print one line, apart from the results."""
    print("torchwave:", " ".join(message.split()), file=sys.stderr)
