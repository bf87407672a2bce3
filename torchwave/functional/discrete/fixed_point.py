"""The types and the fixed-point taps of the integer lifting transform.

Floating-point products differ between machines, and one wrong bit would spoil an exact inverse. So
each tap is rounded to a fraction whose denominator is a power of two, and all else is integers.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.lifting import Lifting
from torchwave.banks.polyphase import Array
from torchwave.banks.snapshot import freeze
from torchwave.catalog.lifting_schemes import fixed_lifting, lifting_on
from torchwave.catalog.resolve import Source
from torchwave.functional.arguments import check_dense
from torchwave.runtime.caching import as_tuples, constant_cache
from torchwave.runtime.tracing import to_numpy, untraced

FRACTION_BITS = 24  # The bits after the point.
TYPES = ("bool", "uint8", "int8", "uint16", "int16", "uint32", "int32", "int64")

LARGEST_TAP = 2.0**10  # Beyond it, a sum of products could overflow.
_SAME_TAP = 1e-3  # The taps that two machines find for one bank are at least this close.

# Numerators [channels][count], and for each step the exponent of its denominator.
Fractions = tuple[Any, tuple[int, ...]]


def integer_type_name(name: str, x: Any) -> str:
    """The name of the type of ``x``, provided that int64 holds all its values."""
    check_dense(name, x)
    dtype = str(x.dtype).removeprefix("torch.")
    if dtype not in TYPES:
        raise TypeError(
            f"with integer=True, {name} must have one of the types {TYPES}, got {dtype}"
        )
    return dtype


def to_int64(name: str, x: Any) -> Tensor:
    """Convert ``x`` to int64, provided that this holds all its values."""
    integer_type_name(name, x)
    return x.to(torch.int64)  # type: ignore[no-any-return]


def value_range(dtype: torch.dtype) -> tuple[int, int]:
    """The least and the greatest value of an integer or boolean type."""
    if dtype == torch.bool:
        return 0, 1
    return torch.iinfo(dtype).min, torch.iinfo(dtype).max


def clamp_to_type(x: Tensor, name: str) -> Tensor:
    """Convert int64 to the type of this name, clamping to its range."""
    dtype = getattr(torch, name)
    return x if dtype == torch.int64 else x.clamp(*value_range(dtype)).to(dtype)


def tap_fractions(source: Source, recorded: Any = None) -> Fractions | None:
    """The taps of a fixed bank's steps as fractions; or ``None``, if the bank is learning.

    The factors of a long bank depend on a machine's rounding. So the forward transform records
    its own, and the inverse takes those if they are this bank's.
    """
    fixed = freeze(source) if isinstance(source, FilterBank) else source
    return None if fixed is None else _fixed_fractions(fixed, recorded)


def integer_steps(
    source: Source, fixed: Fractions | None, device: torch.device
) -> tuple[Lifting, tuple[int, ...]]:
    """Steps whose taps are numerators, and for each step the exponent of its denominator.

    ``fixed`` is what `tap_fractions` returned. A learning bank's taps are rounded here.
    """
    lifting = lifting_on(source, device)
    if fixed is None:
        numerators = (lifting.taps.detach() * 2**FRACTION_BITS).round().long()
        bits = (FRACTION_BITS,) * len(lifting.steps)
    else:
        numerators = torch.tensor(fixed[0], dtype=torch.int64, device=device)
        bits = fixed[1]
    return lifting._replace(taps=numerators), bits


@constant_cache
def _fixed_fractions(source: str | bytes, recorded: Any) -> Fractions:
    with untraced():
        lifting = fixed_lifting(source)
        taps = to_numpy(lifting.taps)
    step_lengths = [step.length for step in lifting.steps]

    if recorded is None:
        return _in_lowest_terms(taps, step_lengths)

    numerators, bits = recorded
    fits = len(bits) == len(step_lengths) and np.shape(numerators) == taps.shape
    if fits:
        recorded_taps = numerators / 2.0 ** np.repeat(bits, step_lengths)
        fits = not (np.abs(recorded_taps - taps) > _SAME_TAP).any()
    if not fits:
        raise ValueError("these integers come from other steps; is it the forward wavelet?")
    return numerators, bits


def _in_lowest_terms(taps: Array, step_lengths: list[int]) -> Fractions:
    """Round taps to fractions, and cancel within each step: short ones spare most arithmetic."""
    largest = np.abs(taps).max(initial=0)
    if largest > LARGEST_TAP:
        raise ValueError(f"this bank has a lifting tap of {largest:.0e}, too large for integers")

    numerators = np.rint(taps * 2**FRACTION_BITS).astype(np.int64)
    by_step = np.split(numerators, np.cumsum(step_lengths, dtype=int), 1)[:-1]
    divisors = [math.gcd(2**FRACTION_BITS, *step.ravel().tolist()) for step in by_step]

    bits = tuple(FRACTION_BITS + 1 - divisor.bit_length() for divisor in divisors)
    cancelled = numerators // np.repeat(np.array(divisors, int), step_lengths)
    return as_tuples(cancelled.tolist()), bits
