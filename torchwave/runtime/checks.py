"""The limits of the package, its warnings, and the checks of simple arguments.

Each ``as_...`` function takes the argument's name for its message, and returns the value in the
plain Python type.
"""

import contextlib
import difflib
import inspect
import numbers
import operator
import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np
import torch

MAX_LEVELS = 64
MAX_TAPS = 65_536  # In one filter.
MAX_BANDS = 2**20  # In one level, over all its dims.
MAX_MODULATED_BANDS = 4096  # Of a modulated bank.
MAX_NODES = 2**20  # In a tree of packets.
MAX_EDGE_MOMENTS = 20
MAX_ORDER = 200  # Of a designed wavelet, such as "db200".
MAX_SYMLET_ORDER = 40
MAX_FILE_BYTES = 64 * 2**20  # Of a bank file.

# A warning points past the frames of these folders: this package, and PyTorch's module calls.
_LIBRARY_FOLDERS = tuple(
    f"{folder}{os.sep}" for folder in (Path(__file__).parents[1], *torch.__path__)
)


class TorchwaveWarning(UserWarning):
    """The category of every warning of this package, but for those that `compat` imitates.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("ignore", tw.TorchwaveWarning)
        ...     x = tw.idwt(tw.dwt(torch.randn(256), "dmey"), "dmey")  # Not quite exact.
    """


def warn(message: str, category: type[Warning] = TorchwaveWarning) -> None:
    """Warn at the line of the user's code that led here."""
    frame: FrameType | None = inspect.currentframe()
    depth = 1
    while frame is not None and frame.f_code.co_filename.startswith(_LIBRARY_FOLDERS):
        frame = frame.f_back
        depth += 1

    warnings.warn(message, category, stacklevel=depth)


def as_integer(name: str, value: Any, least: int | None = None, most: int | None = None) -> int:
    """Return ``value`` as an int, provided that it is an integer from ``least`` to ``most``."""
    if isinstance(value, bool) or not isinstance(value, (int, torch.SymInt)):
        if isinstance(value, bool) or not hasattr(value, "__index__"):
            raise TypeError(f"{name} must be an integer, got {value!r}")
        value = operator.index(value)

    if (least is not None and value < least) or (most is not None and value > most):
        allowed = f"at least {least}" if most is None else f"from {least} to {most}"
        raise ValueError(f"{name} must be {allowed}, got {value}")
    return value  # type: ignore[no-any-return]


def as_boolean(name: str, value: Any) -> bool:
    """Return ``value`` as a bool, provided that it is ``True`` or ``False``."""
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def as_real(name: str, value: Any, expected: str = "a real number") -> float:
    """Return ``value`` as a float, provided that it is a real number and no boolean.

    ``expected`` is for the message, where the argument may be something else too.
    """
    # The built-in types come first, as they are all that `torch.compile` can test a symbol for.
    if isinstance(value, bool) or not isinstance(value, (int, float, numbers.Real)):
        raise TypeError(f"{name} must be {expected}, got {value!r:.80}")
    return float(value)


def as_real_between(name: str, value: Any, low: float, high: float) -> float:
    """Return a number, or a tensor of no dims, as a float that lies strictly between the bounds."""
    if isinstance(value, torch.Tensor) and value.ndim == 0:
        value = value.item()

    number = as_real(name, value)
    if not low < number < high:
        raise ValueError(f"{name} must be above {low:.6g} and below {high:.6g}, got {value}")
    return number


@contextlib.contextmanager
def needs_extra(name: str) -> Iterator[None]:
    """Wrap the imports of an optional feature, so that a failure says which extra to install."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f'this part of torchwave needs {error.name}; run: pip install "torchwave[{name}]"',
            name=error.name,
        ) from None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """The end of a sentence about an unknown name: the closest known names, or a full stop."""
    close = difflib.get_close_matches(word.lower(), list(known), n=3)
    if not close:
        return "."
    return f"; did you mean {' or '.join(map(repr, close))}?"
