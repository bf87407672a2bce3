"""Reading the banks, matrices and vectors from which other banks are designed."""

from typing import Any

import numpy as np
import torch

from torchwave.banks.filter_bank import TOLERANCE, FilterBank, orthogonality_defect
from torchwave.banks.polyphase import Array
from torchwave.banks.taps import as_taps
from torchwave.runtime.checks import MAX_TAPS
from torchwave.runtime.tracing import to_numpy

MOST_BANDS = 1024
MOST_ENTRIES = 2**24  # Of all filters together. Their stages take as many, several times over.


def numbers(name: str, given: Any, shape: str, *ndims: int) -> Array:
    """Finite real numbers with one of these counts of dims, which ``shape`` puts in words."""
    tensor = as_taps(name, given)
    if tensor.requires_grad and torch.is_grad_enabled():
        raise ValueError(
            f"{name} requires a gradient, but a design has none; detach it, or learn the bank "
            "with nn.HouseholderBank or nn.LatticeBank"
        )
    if tensor.ndim not in ndims:
        raise ValueError(f"{name} must be {shape}, got shape {list(tensor.shape)}")
    array = to_numpy(tensor).copy()
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return array


def unit(name: str, vectors: Array) -> Array:
    """The directions of vectors along the last dim, however large or small they are."""
    largest = np.abs(vectors).max(-1, keepdims=True)
    if not largest.all():
        raise ValueError(f"{name} must give a direction, got a vector of zeros")
    vectors = vectors / largest
    return np.array(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def check_bank(name: str, bank: Any) -> None:
    """Refuse anything else."""
    if not isinstance(bank, FilterBank):
        raise TypeError(
            f"{name} must be a FilterBank, got {bank!r:.80}; torchwave.wavelet makes one from a "
            "name, and so does calling a learnable bank"
        )


def orthogonal_blocks(name: str, bank: FilterBank) -> Array:
    """The blocks ``[J + 1, M, M]`` of a bank, provided that it is one orthogonal bank."""
    check_bank(name, bank)
    if bank.channels is not None:
        raise ValueError(
            f"{name} must have no channels, got {bank!r}; pass FilterBank({name}.analysis[channel])"
        )
    if bank.bands != bank.stride or not 2 <= bank.bands <= MOST_BANDS:
        raise ValueError(
            f"{name} must have as many bands as its stride, from 2 to {MOST_BANDS}; got {bank!r}"
        )
    if not (defect := orthogonality_defect(bank)) <= TOLERANCE:
        raise ValueError(
            f"{name} must be orthogonal to within {TOLERANCE:.0e}; {bank!r} is off by {defect:.0e}"
        )
    return to_numpy(bank.polyphase())


def haar_matrix(given: Any, bands: int) -> Array:
    """The orthogonal matrix nearest to the argument ``haar``: a matrix, or a bank of one block."""
    shape = f"a {bands} x {bands} matrix, or a bank with such taps"
    matrix = numbers("haar", given.analysis if isinstance(given, FilterBank) else given, shape, 2)
    if matrix.shape != (bands, bands):
        raise ValueError(f"haar must be {shape}, got shape {list(matrix.shape)}")
    if not (defect := np.abs(matrix @ matrix.T - np.eye(bands)).max()) <= TOLERANCE:
        raise ValueError(
            f"haar must have orthonormal rows, but is off by {defect:.0e}; if they are orthogonal, "
            "divide each by its norm"
        )
    return orthonormalised(matrix)


def orthonormalised(rows: Array) -> Array:
    """The nearest orthonormal rows to some that nearly are. Exact ones stay as they are."""
    for _ in range(3):
        rows = rows + (np.eye(len(rows)) - rows @ rows.T) @ rows / 2
    return rows


def check_size(source: str, bands: int, blocks: int) -> None:
    """Raise if the bank that ``source`` asks for would be beyond the limits."""
    most = min(MAX_TAPS, MOST_ENTRIES // bands)
    if bands * blocks > most:
        raise ValueError(
            f"{source} would give filters of {bands * blocks} taps; with {bands} bands a design "
            f"may have at most {most}"
        )
