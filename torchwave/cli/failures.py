"""Reporting a failure as one line that names the file and the cause, with no traceback."""

import contextlib
import contextvars
import sys
from collections.abc import Iterator

_subject = contextvars.ContextVar("subject", default="")  # What the innermost `blame` is about.


class Failure(Exception):
    """An error whose message is all that the user needs."""


@contextlib.contextmanager
def blame(subject: object) -> Iterator[None]:
    """Turn any error inside into a `Failure` of ``subject``, which is usually a file.

    It catches so much because the decoders of damaged files raise errors of every kind. A missing
    package or a closed pipe is no fault of the file, and passes through. A note that is printed
    inside names the subject too.
    """
    token = _subject.set(f"{subject}: ")
    try:
        yield
    except (Failure, ImportError, BrokenPipeError):
        raise
    except Exception as error:
        message = error_message(error)
        names_subject = message.startswith(f"{subject}: ") or repr(str(subject)) in message
        if not names_subject:
            message = f"{subject}: {message}"
        raise Failure(message) from error
    finally:
        _subject.reset(token)


def error_message(error: BaseException) -> str:
    """An error in words, without the number that the system's errors carry."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or type(error).__name__


def print_note(message: str) -> None:
    """Print a message as one line on standard error, apart from the results."""
    print("torchwave:", _subject.get() + " ".join(message.split()), file=sys.stderr)
