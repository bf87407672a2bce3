"""The types and the fixed-point taps of the integer lifting transform."""

import math
from typing import Any

import torch
from torch import Tensor

from torchwave.banks.eager import cached, compile_time, tuples, untraced
from torchwave.banks.filter_bank import FilterBank, freeze
from torchwave.banks.lifting import Lifting
from torchwave.catalog.resolve import Source
from torchwave.functional.arguments import check_dense
from torchwave.functional.schemes import fixed_lifting, lifting_on

FRACTION = 24  # Bits after the point.
TYPES = ("bool", "uint8", "int8", "uint16", "int16", "uint32", "int32", "int64")
_LARGEST_TAP = 2.0**10  # Beyond it, a sum of products could overflow.


def type_name(name: str, x: Any) -> str:
    """The name of the type of ``x``, provided that int64 holds all its values."""
    check_dense(name, x)
    if (kind := str(x.dtype).removeprefix("torch.")) not in TYPES:
        raise TypeError(f"with integer=True, {name} must have one of the types {TYPES}, got {kind}")
    return kind


def widened(name: str, x: Any) -> Tensor:
    """``x`` as int64."""
    type_name(name, x)
    return x.to(torch.int64)  # type: ignore[no-any-return]


def narrowed(x: Tensor, name: str) -> Tensor:
    """int64 as the type of this name, clamped to its range."""
    dtype = getattr(torch, name)
    low, high = (0, 1) if dtype == torch.bool else (torch.iinfo(dtype).min, torch.iinfo(dtype).max)
    return x if dtype == torch.int64 else x.clamp(low, high).to(dtype)


def in_integers(source: Source, device: torch.device) -> tuple[Lifting, tuple[int, ...]]:
    """Steps whose taps are integers, and for each the power of two that divides them."""
    if not isinstance(source, FilterBank):
        return _fixed_integers(source, device)
    if (frozen := freeze(source)) is not None:
        return _fixed_integers(frozen, device)
    steps, taps, *rest = lifting_on(source, device)
    numbers = (taps.detach() * 2**FRACTION).round().to(torch.int64)
    return Lifting(steps, numbers, *rest), (FRACTION,) * len(steps)  # type: ignore[arg-type]


@cached(128)
def _fixed_integers(source: str | bytes, device: torch.device) -> tuple[Lifting, tuple[int, ...]]:
    steps, _, *rest = lifting_on(source, device)
    numbers, bits = _fractions(source)
    return Lifting(steps, torch.tensor(numbers, dtype=torch.int64, device=device), *rest), bits  # type: ignore[arg-type]


@compile_time
def _fractions(source: str | bytes) -> tuple[Any, tuple[int, ...]]:
    """The taps in lowest terms, since short fractions spare most of the arithmetic."""
    with untraced():
        lifting, columns, bits = fixed_lifting(source), [], []
        for _, taps in lifting.each():
            if (largest := float(taps.abs().max())) > _LARGEST_TAP:
                raise ValueError(
                    f"this bank has a lifting tap of {largest:.0e}, too large for integers"
                )
            numbers = (taps * 2**FRACTION).round().to(torch.int64)
            common = math.gcd(2**FRACTION, *numbers.flatten().tolist())
            columns.append(numbers // common)
            bits.append(FRACTION + 1 - common.bit_length())
        return tuples(torch.cat([lifting.taps[:, :0].long(), *columns], 1).tolist()), tuple(bits)
