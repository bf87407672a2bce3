"""Checking the arguments of a design, and reading them into NumPy arrays.

A function that takes a ``name`` uses it in its messages, for the argument that it checks.
"""

from typing import Any

import numpy as np
import torch

from torchwave.banks.filter_bank import TOLERANCE, FilterBank, orthogonality_defect
from torchwave.banks.polyphase import Array
from torchwave.banks.taps import as_taps
from torchwave.runtime.checks import MAX_TAPS, as_integer
from torchwave.runtime.tracing import to_numpy

MAX_DESIGNED_BANDS = 1024

# The taps of all filters together. A bank's stages take several times as many numbers again.
_MAX_ENTRIES = 2**24


def as_even_length(length: Any, least: int, most: int) -> int:
    """Return the argument ``length`` as an int. An orthogonal two-band bank needs an even one."""
    taps = as_integer("length", length, least, most)
    if taps % 2:
        raise ValueError(f"length must be even, got {taps}; {taps - 1} or {taps + 1} would do")
    return taps


def as_array(name: str, given: Any, expected: str, *, ndims: tuple[int, ...]) -> Array:
    """Copy finite real numbers into an array, which must have one of these numbers of dims.

    ``expected`` describes the right shape, for the message.
    """
    tensor = as_taps(name, given)
    if tensor.requires_grad and torch.is_grad_enabled():
        raise ValueError(
            f"{name} requires a gradient, but a design has none; detach it, or learn the bank "
            "with nn.HouseholderBank or nn.LatticeBank"
        )
    if tensor.ndim not in ndims:
        raise ValueError(f"{name} must be {expected}, got shape {list(tensor.shape)}")

    array = to_numpy(tensor).copy()
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return array


def unit_vectors(name: str, vectors: Array) -> Array:
    """Scale the vectors along the last dim to norm 1, provided that none is zero."""
    largest = np.abs(vectors).max(-1, keepdims=True)
    if not largest.all():
        raise ValueError(f"{name} must give a direction, got a vector of zeros")

    # Without this first division, the squares in the norm could overflow or underflow.
    vectors = vectors / largest
    return np.array(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def check_bank(name: str, bank: Any) -> None:
    """Refuse anything but a `FilterBank`. A design cannot look up names: the catalog uses it."""
    if not isinstance(bank, FilterBank):
        raise TypeError(
            f"{name} must be a FilterBank, got {bank!r:.80}; torchwave.wavelet makes one from a "
            "name, and so does calling a learnable bank. Of a PerLevel pass a single bank, such as "
            "torchwave.wavelet(banks[0])"
        )


def orthogonal_blocks(name: str, bank: FilterBank) -> Array:
    """The blocks ``[blocks, bands, bands]`` of a bank, provided that it is one orthogonal bank."""
    check_bank(name, bank)
    if bank.channels is not None:
        raise ValueError(
            f"{name} must have no channels, got {bank!r}; pass FilterBank({name}.analysis[channel])"
        )
    if bank.bands != bank.stride or not 2 <= bank.bands <= MAX_DESIGNED_BANDS:
        raise ValueError(
            f"{name} must have as many bands as its stride, from 2 to {MAX_DESIGNED_BANDS}; "
            f"got {bank!r}"
        )

    defect = orthogonality_defect(bank)
    if not defect <= TOLERANCE:
        raise ValueError(
            f"{name} must be orthogonal to within {TOLERANCE:.0e}; {bank!r} is off by {defect:.0e}"
        )
    return to_numpy(bank.polyphase())


def as_haar_matrix(given: Any, bands: int) -> Array:
    """Read the argument ``haar``, a matrix or a bank of one block, as an orthogonal matrix.

    The argument may have been rounded, so the result is the orthogonal matrix nearest to it.
    """
    if isinstance(given, FilterBank):
        given = given.analysis

    expected = f"a {bands} x {bands} matrix, or a bank with such taps"
    matrix = as_array("haar", given, expected, ndims=(2,))
    if matrix.shape != (bands, bands):
        raise ValueError(f"haar must be {expected}, got shape {list(matrix.shape)}")

    defect = np.abs(matrix @ matrix.T - np.eye(bands)).max()
    if not defect <= TOLERANCE:
        raise ValueError(
            f"haar must have orthonormal rows, but is off by {defect:.0e}; if they are orthogonal, "
            "divide each by its norm"
        )
    return nearest_orthonormal(matrix)


def nearest_orthonormal(rows: Array) -> Array:
    """The orthonormal rows nearest to some that nearly are so. Exact ones stay as they are."""
    # Each Newton-Schulz step squares the error, so three take it from `TOLERANCE` to rounding.
    for _ in range(3):
        rows = rows + (np.eye(len(rows)) - rows @ rows.T) @ rows / 2
    return rows


def check_size(source: str, bands: int, blocks: int) -> None:
    """Refuse a bank that would be too large. ``source`` says what asks for it, for the message."""
    longest = min(MAX_TAPS, _MAX_ENTRIES // bands)
    if bands * blocks > longest:
        raise ValueError(
            f"{source} would give filters of {bands * blocks} taps; with {bands} bands a design "
            f"may have at most {longest}"
        )
