"""The boundary modes, by name and by number, and padding with them.

A *mode* says which samples a filter sees beyond the ends of a signal. PyWavelets' names for them
are also torchwave's.
"""

from typing import Any

import numpy as np
from torch import Tensor

from torchwave.compat.pywt.arrays import Array, Converter, as_array
from torchwave.compat.pywt.axes import per_axis
from torchwave.engine.boundary import pad_signal
from torchwave.runtime.checks import warn

# A mode's number is its place here.
_NAMES = (
    "zero",
    "symmetric",
    "constant",
    "smooth",
    "periodic",
    "periodization",
    "reflect",
    "antisymmetric",
    "antireflect",
)

_DEPRECATED_NAMES = {
    "zpd": "zero",
    "sym": "symmetric",
    "cpd": "constant",
    "sp1": "smooth",
    "ppd": "periodic",
    "per": "periodization",
}


class _Modes:
    """The boundary modes: ``Modes.zero`` is the number of one, and ``Modes.modes`` lists all names.

    Examples:
        >>> from torchwave.compat import pywt
        >>> pywt.Modes.symmetric, pywt.Modes.from_object("smooth")
        (1, 3)
    """

    zero = 0
    symmetric = 1
    constant = 2
    smooth = 3
    periodic = 4
    periodization = 5
    reflect = 6
    antisymmetric = 7
    antireflect = 8

    def __init__(self) -> None:
        # PyWavelets does not list the modes in the order of their numbers.
        self.modes = [_NAMES[number] for number in (0, 2, 1, 4, 3, 5, 6, 7, 8)]

    def from_object(self, mode: Any) -> int:
        """Return the number of a mode that is given by name or by number."""
        return _NAMES.index(mode_name(mode))

    def __getattr__(self, name: str) -> int:
        """Answer to a deprecated name, with a warning."""
        if name not in _DEPRECATED_NAMES:
            raise AttributeError(f"there is no mode {name!r}")
        return self.from_object(name)


Modes = _Modes()


def mode_name(mode: Any) -> str:
    """Return the present name of a mode that is given by any name or by number."""
    if isinstance(mode, int) and 0 <= mode < len(_NAMES):
        return _NAMES[mode]
    if not isinstance(mode, (int, str)):
        raise TypeError(f"mode must be a name or a number, got {mode!r}")

    if mode in _DEPRECATED_NAMES:
        warn(f"mode {mode!r} is now called {_DEPRECATED_NAMES[mode]!r}", DeprecationWarning)
        return _DEPRECATED_NAMES[mode]
    if mode not in _NAMES:
        raise _unknown_mode(mode)
    return mode


def mode_names(mode: Any, count: int) -> list[str]:
    """Return the name of the mode along each of ``count`` axes."""
    return [mode_name(entry) for entry in per_axis("mode", mode, count)]


def pad(x: Array, pad_widths: Any, mode: str) -> Array:
    """Extend ``x`` with the samples that the transforms see beyond its ends.

    Args:
        x: An array of any shape.
        pad_widths: How many samples to add: one number, a pair ``(before, after)``, or such a pair
            for each axis.
        mode: The name of a mode. ``"periodization"`` first makes an odd size even, by repeating the
            last sample.

    Returns:
        A new array, with the type of ``x``.

    Raises:
        ValueError: If a width is negative, the mode is unknown, or it needs samples of an empty
            axis.

    Examples:
        >>> from torchwave.compat import pywt
        >>> pywt.pad([1, 2, 4], 2, "smooth")
        array([-1,  0,  1,  2,  4,  6,  8])
    """
    converter = Converter(x)
    x = as_array(x)
    widths = np.broadcast_to(np.round(pad_widths).astype(int), (x.ndim, 2))
    if widths.min(initial=0) < 0:
        raise ValueError(f"pad_widths must not be negative, got {pad_widths}")
    if mode not in _NAMES:
        raise _unknown_mode(mode)

    if isinstance(x, Tensor):
        return _pad_each_dim(x.clone(), widths.tolist(), mode)

    # PyTorch has little arithmetic for unsigned integers and booleans.
    working_type = np.int64 if x.dtype.kind in "iub" else x.dtype
    padded = _pad_each_dim(converter.to_tensor(x.astype(working_type)), widths.tolist(), mode)
    return converter.to_caller(padded).astype(x.dtype, copy=False)


def _pad_each_dim(x: Tensor, widths: list[list[int]], mode: str) -> Tensor:
    for dim, (before, after) in enumerate(widths, start=-x.ndim):
        if x.shape[dim] == 0 and mode != "zero" and before + after > 0:
            raise ValueError(f"an empty axis cannot be extended in mode {mode!r}")

        if mode == "periodization":
            x = pad_signal(x, dim, 0, x.shape[dim] % 2, "constant")
            x = pad_signal(x, dim, before, after, "periodic")
        else:
            x = pad_signal(x, dim, before, after, mode)
    return x


def _unknown_mode(mode: Any) -> ValueError:
    return ValueError(f"unknown mode {mode!r}; the modes are {Modes.modes}")
