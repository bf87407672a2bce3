"""The boundary modes, by name and by number, and padding with them."""

from typing import Any

import numpy as np
from torch import Tensor

from torchwave.compat.pywt.arrays import Array, Exchange, as_array, per_axis
from torchwave.engine.boundary import pad_signal
from torchwave.runtime.checks import warn

_NAMES = (
    *("zero", "symmetric", "constant", "smooth", "periodic", "periodization"),
    *("reflect", "antisymmetric", "antireflect"),
)
_OLD_NAMES = dict(zip(["zpd", "sym", "cpd", "sp1", "ppd", "per"], _NAMES, strict=False))


class _Modes:
    """The number of each mode, as an attribute, and the list of their names."""

    zero, symmetric, constant, smooth, periodic, periodization = range(6)
    reflect, antisymmetric, antireflect = range(6, 9)

    def __init__(self) -> None:
        self.modes = [_NAMES[number] for number in (0, 2, 1, 4, 3, 5, 6, 7, 8)]

    def from_object(self, mode: Any) -> int:
        """The number of a mode that is given by name or by number."""
        return _NAMES.index(mode_name(mode))

    def __getattr__(self, name: str) -> int:
        if name not in _OLD_NAMES:
            raise AttributeError(f"there is no mode {name!r}")
        return self.from_object(name)


Modes = _Modes()


def mode_name(mode: Any) -> str:
    """The name that the transforms know a mode by."""
    if isinstance(mode, int) and 0 <= mode < len(_NAMES):
        return _NAMES[mode]
    if not isinstance(mode, (int, str)):
        raise TypeError(f"mode must be a name or a number, got {mode!r}")
    if mode in _OLD_NAMES:
        warn(f"mode {mode!r} is now called {_OLD_NAMES[mode]!r}", DeprecationWarning)
        return _OLD_NAMES[mode]
    if mode not in _NAMES:
        raise ValueError(f"unknown mode {mode!r}; the modes are {Modes.modes}")
    return mode


def mode_names(mode: Any, count: int) -> list[str]:
    """One for each of ``count`` axes."""
    return [mode_name(entry) for entry in per_axis("mode", mode, count)]


def pad(x: Array, pad_widths: Any, mode: str) -> Array:
    """``x``, extended as the transforms extend it. The widths are as in ``numpy.pad``.

    Examples:
        >>> from torchwave.compat import pywt
        >>> pywt.pad([1, 2, 4], 2, "smooth")
        array([-1,  0,  1,  2,  4,  6,  8])
    """
    x, exchange = as_array(x), Exchange(x)
    widths = np.broadcast_to(np.round(pad_widths).astype(int), (x.ndim, 2))
    if widths.min(initial=0) < 0:
        raise ValueError(f"pad_widths must not be negative, got {pad_widths}")
    if mode not in _NAMES:
        raise ValueError(f"unknown mode {mode!r}; the modes are {Modes.modes}")
    if isinstance(x, Tensor):
        y = x.clone()
    else:  # PyTorch has little arithmetic for unsigned integers.
        y = exchange.tensor(x.astype(np.int64 if x.dtype.kind in "iub" else x.dtype))
    for dim, (before, after) in enumerate(widths.tolist(), -x.ndim):
        if y.shape[dim] == 0 and mode != "zero" and before + after:
            raise ValueError(f"an empty axis cannot be extended in mode {mode!r}")
        if mode == "periodization":
            y = pad_signal(y, dim, 0, y.shape[dim] % 2, "constant")
        y = pad_signal(y, dim, before, after, "periodic" if mode == "periodization" else mode)
    return y if isinstance(x, Tensor) else exchange.leave(y).astype(x.dtype, copy=False)
