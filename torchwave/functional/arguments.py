"""Checking and normalising the arguments that transforms share."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchwave.catalog.resolve import Source, source_of
from torchwave.engine.boundary import BOUNDARIES, Mode
from torchwave.runtime.checks import as_integer, did_you_mean

MODES = BOUNDARIES
Modes = Mode | Sequence[Mode]
Dims = int | Sequence[int]

_ELSEWHERE = {o: n for n, b in BOUNDARIES.items() for o in b.other_names}
_KEPT = (torch.float32, torch.float64, torch.float16, torch.bfloat16)


def check_dense(name: str, x: Any) -> None:
    """Refuse anything but an ordinary tensor."""
    if not isinstance(x, Tensor):
        raise TypeError(
            f"{name} must be a torch.Tensor, got {type(x).__name__}; see torch.as_tensor"
        )
    if x.layout != torch.strided or x.is_nested:
        raise TypeError(f"{name} must be a dense tensor, not a sparse or nested one")


def as_signal(name: str, x: Tensor) -> Tensor:
    """``x`` in the type that it is transformed in."""
    check_dense(name, x)
    if x.dtype in _KEPT or x.is_complex():
        return x
    if x.is_floating_point() or x.is_quantized:
        raise TypeError(f"{name} cannot have the type {x.dtype}; convert it to torch.float32")
    return x.to(torch.get_default_dtype())


def as_dims(dim: Any) -> tuple[int, ...]:
    """``dim`` as a tuple of integers, before there is a tensor to check them against."""
    given = dim if isinstance(dim, (tuple, list, range)) else (dim,)
    if len(given) == 0:
        raise ValueError("dim must name at least one dimension, got none")
    return tuple(as_integer("dim", d) for d in given)


def negative_dims(dim: Any, ndim: int, name: str = "dim") -> tuple[int, ...]:
    """``dim`` counted from the end, so that it survives the adding of batch dims."""
    dims = []
    for d in as_dims(dim):
        if not -ndim <= d < ndim:
            raise ValueError(f"{name}={dim} is out of range for a tensor of {ndim} dimensions")
        dims.append(d - ndim if d >= 0 else d)
    if len(set(dims)) < len(dims):
        raise ValueError(f"{name}={dim} names a dimension twice")
    return tuple(dims)


def per_dim(name: str, given: Any, count: int) -> tuple[Any, ...]:
    """One entry for each of ``count`` dims, from one for all or a sequence of that many."""
    if not is_sequence(given):
        return (given,) * count
    if len(given) != count:
        raise ValueError(
            f"{name} must have one entry for each of the {count} dims, got {len(given)}"
        )
    return tuple(given)


def is_sequence(given: Any) -> bool:
    """Whether an argument lists one value per dim. A named tuple of filters is one wavelet."""
    return isinstance(given, (tuple, list)) and not hasattr(given, "filter_bank")


def modes_for(mode: Any, count: int) -> tuple[str, ...]:
    """A valid mode for each dim."""
    modes = per_dim("mode", mode, count)
    for name in modes:
        if not isinstance(name, str):
            raise TypeError(f"mode must be a string, one of {list(MODES)}; got {name!r}")
        if name not in MODES:
            ours = _ELSEWHERE.get(name)
            hint = f"; it is called {ours!r} here." if ours else did_you_mean(name, MODES)
            raise ValueError(f"unknown mode {name!r}{hint} The modes are {list(MODES)}")
    return modes


def one_or_all(modes: tuple[str, ...]) -> str | tuple[str, ...]:
    """The modes as a result records them: one, if all dims share it."""
    return modes[0] if all(mode == modes[0] for mode in modes) else modes


def check_description(
    like: Tensor | None, dim: Any, mode: Any, shape: Any
) -> tuple[tuple[int, ...], str | tuple[str, ...], tuple[int, ...] | None]:
    """The ``dim``, ``mode`` and ``shape`` of a result that is built by hand."""
    dims = as_dims(dim) if like is None else negative_dims(dim, like.ndim)
    if shape is not None:
        shape = tuple(as_integer("shape", n, 0) for n in per_dim("shape", shape, len(dims)))
    return dims, one_or_all(modes_for(mode, len(dims))), shape


def sources_for(wavelet: Any, count: int) -> tuple[Source, ...]:
    """A source of taps for each dim. A learnable bank that serves them all is called once."""
    if not is_sequence(wavelet):
        return (source_of(wavelet),) * count
    if any(isinstance(entry, (int, float, list, Tensor)) for entry in wavelet):
        raise TypeError("wavelet cannot be a list of taps; FilterBank(taps) makes a bank from them")
    return tuple(source_of(entry) for entry in per_dim("wavelet", wavelet, count))
