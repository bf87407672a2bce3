"""NumPy arrays and lists in give NumPy arrays out; a tensor among them gives tensors."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.runtime.devices import widest_float

Array = Any  # A tensor, or whatever NumPy makes an array of.


class Exchange:
    """Takes the arrays of one call to tensors, and its results back."""

    def __init__(self, given: Any) -> None:
        tensors = [x for x in _leaves(given) if isinstance(x, Tensor)]
        self.device = tensors[0].device if tensors else None

    def enter(self, x: Array) -> Tensor:
        """``x`` in the type that PyWavelets computes in."""
        x = promoted(x)
        return x if isinstance(x, Tensor) else self.tensor(x)

    def tensor(self, x: Array) -> Tensor:
        """``x`` in its own type. An array is shared if PyTorch can address it."""
        if isinstance(x, Tensor):
            return x
        x = np.asarray(x)
        odd = any(step < 0 or step % x.itemsize for step in x.strides)
        if odd or not (x.flags.writeable and x.flags.aligned and x.dtype.isnative):
            x = np.array(x, x.dtype.newbyteorder("="), order="C")
        return torch.from_numpy(x).to(self.device or "cpu")

    def enter_all(self, bands: Any) -> Any:
        """`enter` on each band of a dict. ``None`` stays."""
        return {key: None if x is None else self.enter(x) for key, x in bands.items()}

    def leave(self, result: Any) -> Any:
        """A tensor, or lists, tuples and dicts of them, as the caller expects them."""
        if self.device is not None:
            return result
        return _mapped(lambda x: x.detach().contiguous().numpy(), result)


def as_array(x: Array) -> Array:
    """A tensor as it is, and anything else as NumPy reads it."""
    return x if isinstance(x, Tensor) else np.asarray(x)


def promoted(x: Array) -> Array:
    """Half precision becomes single, and integers and long doubles become double."""
    if isinstance(x, Tensor):
        exact = not (x.is_floating_point() or x.is_complex())
        return x.to(widest_float(x.device) if exact else torch.promote_types(x.dtype, torch.float))
    x = np.asarray(x)
    single = (x.dtype.kind == "f" and x.itemsize <= 4) or (x.dtype.kind == "c" and x.itemsize == 8)
    kinds = ("complex64", "complex128") if x.dtype.kind == "c" else ("float32", "float64")
    return x.astype(kinds[not single], copy=False)


def checked_axes(axes: Any, ndim: int, count: int | None = None, unique: bool = True) -> list[int]:
    """``axes`` counted from the end. ``None`` is all, and ``count`` how many there must be."""
    given = list(range(ndim) if axes is None else [axes] if np.ndim(axes) == 0 else axes)
    if count is not None and len(given) != count:
        raise ValueError(f"there must be {count} axes, got {axes}")
    found = [np.lib.array_utils.normalize_axis_index(axis, ndim) - ndim for axis in given]
    if not found:
        raise ValueError(f"there is no axis to transform: axes={axes}, in {ndim} dimensions")
    if unique and len(set(found)) < len(found):
        raise np.exceptions.AxisError(f"axes={axes} names an axis twice")
    return found


def per_axis(name: str, given: Any, count: int) -> list[Any]:
    """One entry for each axis, from one for all or a sequence."""
    if isinstance(given, str) or not isinstance(given, Iterable) or hasattr(given, "filter_bank"):
        return [given] * count
    entries = list(given)
    if len(entries) not in (1, count):
        raise ValueError(f"{name} must have one entry, or one for each of {count} axes: {given}")
    return entries * (count // len(entries))


def _leaves(given: Any) -> Iterable[Any]:
    """The arrays in nested containers. A list of numbers is not searched."""
    if isinstance(given, dict):
        given = list(given.values())
    if not isinstance(given, (list, tuple)) or (given and isinstance(given[0], (int, float))):
        return [given]
    return [leaf for entry in given for leaf in _leaves(entry)]


def _mapped(convert: Callable[[Tensor], Any], result: Any) -> Any:
    if isinstance(result, dict):
        return {key: _mapped(convert, entry) for key, entry in result.items()}
    if isinstance(result, (list, tuple)):
        return type(result)(_mapped(convert, entry) for entry in result)
    return convert(result)
