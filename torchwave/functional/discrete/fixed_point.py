"""The types and the fixed-point taps of the integer lifting transform."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.lifting import Lifting
from torchwave.banks.snapshot import freeze
from torchwave.catalog.lifting_schemes import fixed_lifting, lifting_on
from torchwave.catalog.resolve import Source
from torchwave.functional.arguments import check_dense
from torchwave.runtime.caching import as_tuples, constant_cache
from torchwave.runtime.tracing import to_numpy, untraced

FRACTION = 24  # Bits after the point.
TYPES = ("bool", "uint8", "int8", "uint16", "int16", "uint32", "int32", "int64")
_LARGEST_TAP = 2.0**10  # Beyond it, a sum of products could overflow.
_SAME = 1e-3  # Between the taps that two machines find for one bank.

# Numerators [channels][count], and for each step the exponent of its denominator.
Fractions = tuple[Any, tuple[int, ...]]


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


def extremes(dtype: torch.dtype) -> tuple[int, int]:
    """The least and the greatest value of an integer or boolean type."""
    return (0, 1) if dtype == torch.bool else (torch.iinfo(dtype).min, torch.iinfo(dtype).max)


def narrowed(x: Tensor, name: str) -> Tensor:
    """int64 as the type of this name, clamped to its range."""
    dtype = getattr(torch, name)
    return x if dtype == torch.int64 else x.clamp(*extremes(dtype)).to(dtype)


def fractions(source: Source, recorded: Any = None) -> Fractions | None:
    """The steps of a fixed bank as integers; or ``None``, if it is learning.

    The factors of a long bank depend on a machine's rounding. So the forward transform records
    its own, and the inverse takes those if they are this bank's.
    """
    frozen = freeze(source) if isinstance(source, FilterBank) else source
    return None if frozen is None else _fractions(frozen, recorded)


def in_integers(
    source: Source, fixed: Fractions | None, device: torch.device
) -> tuple[Lifting, tuple[int, ...]]:
    """Steps whose taps are integers, and for each the power of two that divides them."""
    steps, taps, *rest = lifting_on(source, device)
    if fixed is None:
        numbers, bits = (taps.detach() * 2**FRACTION).round().long(), (FRACTION,) * len(steps)
    else:
        numbers, bits = torch.tensor(fixed[0], dtype=torch.int64, device=device), fixed[1]
    return Lifting(steps, numbers, *rest), bits  # type: ignore[arg-type]


@constant_cache
def _fractions(source: str | bytes, recorded: Any) -> Fractions:
    """They are in lowest terms, since short fractions spare most of the arithmetic."""
    with untraced():
        lifting = fixed_lifting(source)
        own, lengths = to_numpy(lifting.taps), [step.length for step in lifting.steps]
    if recorded is not None:
        numbers, bits = recorded
        alike = len(bits) == len(lengths) and np.shape(numbers) == own.shape
        if not alike or (np.abs(numbers / 2.0 ** np.repeat(bits, lengths) - own) > _SAME).any():
            raise ValueError("these integers come from other steps; is it the forward wavelet?")
        return numbers, bits
    if (largest := np.abs(own).max(initial=0)) > _LARGEST_TAP:
        raise ValueError(f"this bank has a lifting tap of {largest:.0e}, too large for integers")
    whole = np.rint(own * 2**FRACTION).astype(np.int64)
    pieces = np.split(whole, np.cumsum(lengths, dtype=int), 1)[:-1]
    common = [math.gcd(2**FRACTION, *piece.ravel().tolist()) for piece in pieces]
    bits = tuple(FRACTION + 1 - factor.bit_length() for factor in common)
    return as_tuples((whole // np.repeat(np.array(common, int), lengths)).tolist()), bits
