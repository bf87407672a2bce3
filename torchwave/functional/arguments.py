"""Checking the arguments that transforms share, and bringing each into one form.

Several arguments may be one value for all the transformed dims, or a sequence with one for each.
Inside the package they are always tuples with an entry for each dim.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchwave.catalog.level_sources import DimSource
from torchwave.catalog.per_level import PerLevel, dim_sources
from torchwave.catalog.resolve import LevelSources, Source, source_of
from torchwave.engine.boundary import BOUNDARIES, Mode
from torchwave.runtime.checks import as_integer, did_you_mean

Modes = Mode | Sequence[Mode]
Dims = int | Sequence[int]

_FLOAT_TYPES = (torch.float32, torch.float64, torch.float16, torch.bfloat16)


def check_dense(name: str, x: Any) -> None:
    """Refuse anything but an ordinary tensor."""
    if not isinstance(x, Tensor):
        raise TypeError(
            f"{name} must be a torch.Tensor, got {type(x).__name__}; see torch.as_tensor"
        )
    if x.layout != torch.strided or x.is_nested:
        raise TypeError(f"{name} must be a dense tensor, not a sparse or nested one")


def as_signal(name: str, x: Tensor) -> Tensor:
    """Return ``x`` in the type that it is transformed in: integers become the default float."""
    check_dense(name, x)
    if x.dtype in _FLOAT_TYPES or x.is_complex():
        return x
    if x.is_floating_point() or x.is_quantized:
        raise TypeError(f"{name} cannot have the type {x.dtype}; convert it to torch.float32")
    return x.to(torch.get_default_dtype())


def check_not_empty(shape: Sequence[int], dims: Sequence[int]) -> None:
    """Refuse a signal with no samples along a transformed dim. An empty batch is fine."""
    if any(shape[dim] == 0 for dim in dims):
        raise ValueError(
            f"cannot transform an empty dim: the shape is {list(shape)} and dim={dims}"
        )


def as_dims(dim: Any) -> tuple[int, ...]:
    """Return ``dim`` as a tuple of integers, before there is a tensor to check them against."""
    if not isinstance(dim, (tuple, list, range)):
        return (as_integer("dim", dim),)
    if len(dim) == 0:
        raise ValueError("dim must name at least one dimension, got none")
    return tuple(as_integer("dim", entry) for entry in dim)


def negative_dims(dim: Any, ndim: int, name: str = "dim") -> tuple[int, ...]:
    """Return ``dim`` counted from the end, so that it survives the adding of batch dims."""
    dims = []
    for entry in as_dims(dim):
        if not -ndim <= entry < ndim:
            raise ValueError(f"{name}={dim} is out of range for a tensor of {ndim} dimensions")
        dims.append(entry - ndim if entry >= 0 else entry)

    if len(set(dims)) < len(dims):
        raise ValueError(f"{name}={dim} names a dimension twice")
    return tuple(dims)


def is_sequence(given: Any) -> bool:
    """Whether an argument lists one value per dim. A named tuple of filters is one wavelet."""
    if not isinstance(given, (tuple, list)) or isinstance(given, LevelSources):
        return False
    return not hasattr(given, "filter_bank")


def per_dim(name: str, given: Any, count: int) -> tuple[Any, ...]:
    """One entry for each of ``count`` dims, from one for all or a sequence of that many."""
    if not is_sequence(given):
        return (given,) * count
    if len(given) != count:
        raise ValueError(
            f"{name} must have one entry for each of the {count} dims, got {len(given)}"
        )
    return tuple(given)


def one_or_all(entries: tuple[Any, ...]) -> Any:
    """The inverse of `per_dim`, as results record their options: one entry if all dims share it."""
    for entry in entries:
        if entry != entries[0]:
            return entries
    return entries[0]


def modes_for(mode: Any, count: int) -> tuple[str, ...]:
    """A valid boundary mode for each of ``count`` dims."""
    modes = per_dim("mode", mode, count)
    for name in modes:
        if not isinstance(name, str):
            raise TypeError(f"mode must be a string, one of {list(BOUNDARIES)}; got {name!r}")
        if name not in BOUNDARIES:
            raise ValueError(
                f"unknown mode {name!r}{_mode_hint(name)} The modes are {list(BOUNDARIES)}"
            )
    return modes


def sources_for(wavelet: Any, count: int) -> tuple[Source, ...]:
    """A source of taps for each dim, where a `PerLevel` will not do.

    A learnable bank that serves all the dims is called once.
    """
    if not is_sequence(wavelet):
        return (source_of(wavelet),) * count
    return tuple(source_of(entry) for entry in wavelets_by_dim(wavelet, count))


def dim_sources_for(wavelet: Any, count: int, levels: int | None = None) -> tuple[DimSource, ...]:
    """As `sources_for`, but a `PerLevel` gives the sources of its first ``levels``, or of all."""
    if isinstance(wavelet, (str, bytes)):
        return (wavelet,) * count
    if isinstance(wavelet, (PerLevel, LevelSources)):
        return dim_sources([wavelet], levels) * count
    if is_sequence(wavelet):
        return dim_sources(wavelets_by_dim(wavelet, count), levels)
    return (source_of(wavelet),) * count


def wavelets_by_dim(wavelet: Any, count: int) -> tuple[Any, ...]:
    """The wavelet of each of ``count`` dims."""
    if is_sequence(wavelet) and any(isinstance(x, (int, float, list, Tensor)) for x in wavelet):
        raise TypeError("wavelet cannot be a list of taps; FilterBank(taps) makes a bank from them")
    return per_dim("wavelet", wavelet, count)


def check_description(
    band: Tensor | None, dim: Any, mode: Any, shape: Any
) -> tuple[tuple[int, ...], str | tuple[str, ...], tuple[int, ...] | None]:
    """Check the ``dim``, ``mode`` and ``shape`` of a result that is built by hand.

    ``band`` is any one of its bands. The three are returned in the form that results store.
    """
    dims = as_dims(dim) if band is None else negative_dims(dim, band.ndim)
    if shape is not None:
        shape = tuple(as_integer("shape", size, 0) for size in per_dim("shape", shape, len(dims)))
    return dims, one_or_all(modes_for(mode, len(dims))), shape


def _mode_hint(unknown: str) -> str:
    for name, boundary in BOUNDARIES.items():
        if unknown in boundary.other_names:
            return f"; it is called {name!r} here."
    return did_you_mean(unknown, BOUNDARIES)
