"""The limits, and the argument checks that every layer shares."""

import contextlib
import difflib
import inspect
import numbers
import operator
import os
import warnings
from collections.abc import Iterable, Iterator
from types import FrameType
from typing import Any

import numpy as np
import torch

MAX_LEVELS = 64
MAX_TAPS = 65_536
MAX_BANDS = 2**20
MAX_NODES = 2**20
MAX_EDGE_MOMENTS = 20
MAX_ORDER = 200
MAX_SYMLET_ORDER = 40
MAX_FILE_BYTES = 64 * 2**20

_LIBRARIES = tuple(
    folder + os.sep for folder in (os.path.dirname(os.path.dirname(__file__)), *torch.__path__)
)


class TorchwaveWarning(UserWarning):
    """The category of every warning of this package, but for those that `compat` imitates."""


def warn(message: str, category: type[Warning] = TorchwaveWarning) -> None:
    """Warn at the line of the user's code that led here."""
    frame: FrameType | None = inspect.currentframe()
    depth = 1
    while frame is not None and frame.f_code.co_filename.startswith(_LIBRARIES):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=depth)


def integer(name: str, value: Any, least: int | None = None, most: int | None = None) -> int:
    """``value`` as an int, provided that it is one and lies between the bounds given."""
    if isinstance(value, bool) or not isinstance(value, (int, torch.SymInt)):
        if isinstance(value, bool) or not hasattr(value, "__index__"):
            raise TypeError(f"{name} must be an integer, got {value!r}")
        value = operator.index(value)
    if (least is not None and value < least) or (most is not None and value > most):
        allowed = f"at least {least}" if most is None else f"from {least} to {most}"
        raise ValueError(f"{name} must be {allowed}, got {value}")
    return value  # type: ignore[no-any-return]


def boolean(name: str, value: Any) -> bool:
    """``value``, provided that it is ``True`` or ``False``."""
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def between(name: str, value: Any, low: float, high: float) -> float:
    """``value`` as a float, provided that it is a real number strictly between the bounds."""
    number = value.item() if isinstance(value, torch.Tensor) and value.ndim == 0 else value
    if isinstance(number, bool) or not isinstance(number, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {value!r:.80}")
    if not low < float(number) < high:
        raise ValueError(f"{name} must be above {low:.6g} and below {high:.6g}, got {number}")
    return float(number)


@contextlib.contextmanager
def extra(name: str) -> Iterator[None]:
    """Around the imports of an optional feature: says how to install what is missing."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f'this part of torchwave needs {error.name}; run: pip install "torchwave[{name}]"',
            name=error.name,
        ) from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of an "unknown name" message: the closest known names, if any is close."""
    close = difflib.get_close_matches(word.lower(), list(known), n=3)
    return f"; did you mean {' or '.join(map(repr, close))}?" if close else "."
