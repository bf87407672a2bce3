"""Converting a caller's arrays to tensors, and the results back.

NumPy arrays and lists give NumPy arrays. If there is a tensor among a call's arrays, the results
are tensors on its device.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.runtime.devices import widest_float

Array = Any  # A tensor, or anything that NumPy can make an array of.


class Converter:
    """Takes the arrays of one call to tensors, and its results back to the caller's kind.

    Args:
        given: An array, or lists, tuples and dicts of arrays.

    Attributes:
        device: The device of the first tensor in ``given``; or ``None``, for a caller who uses
            NumPy.
    """

    def __init__(self, given: Any) -> None:
        tensors = [x for x in _leaves(given) if isinstance(x, Tensor)]
        self.device = tensors[0].device if tensors else None

    def to_tensor(self, x: Array) -> Tensor:
        """Convert ``x`` without changing its type. An array's memory is shared if possible."""
        if isinstance(x, Tensor):
            return x

        # A tensor's strides are whole elements and never negative. Its memory is aligned, has the
        # machine's byte order, and may be written to.
        x = np.asarray(x)
        has_tensor_strides = all(step >= 0 and step % x.itemsize == 0 for step in x.strides)
        if not (has_tensor_strides and x.flags.writeable and x.flags.aligned and x.dtype.isnative):
            x = np.array(x, x.dtype.newbyteorder("="), order="C")
        return torch.from_numpy(x).to(self.device or "cpu")

    def to_float_tensor(self, x: Array) -> Tensor:
        """Convert ``x`` to a tensor of the real or complex type that PyWavelets computes in."""
        x = as_float_array(x)
        return x if isinstance(x, Tensor) else self.to_tensor(x)

    def to_float_bands(self, bands: Any) -> Any:
        """Apply `to_float_tensor` to each band of a dict that is not ``None``."""
        return {
            key: None if band is None else self.to_float_tensor(band) for key, band in bands.items()
        }

    def to_caller(self, result: Any) -> Any:
        """Convert a tensor, or lists, tuples and dicts of them, to what the caller expects."""
        if self.device is not None:
            return result
        return _to_numpy(result)


def as_array(x: Array) -> Array:
    """Leave a tensor as it is, and make a NumPy array of anything else."""
    return x if isinstance(x, Tensor) else np.asarray(x)


def as_float_array(x: Array) -> Array:
    """Do as `as_array`, and convert to the real or complex type that PyWavelets computes in.

    Half precision becomes single, and integers and long doubles become double.
    """
    if isinstance(x, Tensor):
        if x.is_floating_point() or x.is_complex():
            return x.to(torch.promote_types(x.dtype, torch.float32))
        return x.to(widest_float(x.device))

    x = np.asarray(x)
    if x.dtype.kind == "c":
        dtype = "complex64" if x.itemsize == 8 else "complex128"
    elif x.dtype.kind == "f" and x.itemsize <= 4:
        dtype = "float32"
    else:
        dtype = "float64"
    return x.astype(dtype, copy=False)


def _leaves(given: Any) -> Iterable[Any]:
    """The arrays in nested containers. A list of numbers is one array, and is not searched."""
    if isinstance(given, dict):
        given = list(given.values())
    if not isinstance(given, (list, tuple)):
        return [given]
    if given and isinstance(given[0], (int, float)):
        return [given]
    return [leaf for entry in given for leaf in _leaves(entry)]


def _to_numpy(result: Any) -> Any:
    """Replace each tensor in nested containers by a contiguous array."""
    if isinstance(result, dict):
        return {key: _to_numpy(entry) for key, entry in result.items()}
    if isinstance(result, (list, tuple)):
        return type(result)(_to_numpy(entry) for entry in result)
    return result.detach().contiguous().numpy()
