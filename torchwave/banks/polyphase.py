"""The algebra of polyphase matrices, in which chaining two banks is a product.

Cut a bank's taps ``[bands, length]`` into *blocks* ``E_0, E_1, ...`` of ``stride`` columns. Its
*polyphase matrix* is the polynomial ``E(w) = sum_j E_j w^j``, and is held as the array of those
blocks. Multiplying by ``w`` *delays* taps by one block. ``E(1)``, the sum of the blocks, is what
the bank does to a signal that repeats with the period of the stride.
"""

from collections.abc import Iterable

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

Array = NDArray[np.float64]


def to_blocks(taps: Tensor, stride: int) -> Tensor:
    """Blocks ``[..., count, bands, stride]`` from taps ``[..., bands, count * stride]``."""
    return torch.unflatten(taps, -1, (-1, stride)).transpose(-3, -2)


def to_taps(blocks: Tensor) -> Tensor:
    """Taps ``[..., bands, count * stride]`` from blocks ``[..., count, bands, stride]``."""
    return blocks.transpose(-3, -2).flatten(-2)


def transposed_taps(taps: Tensor, stride: int) -> Tensor:
    """The taps ``[..., stride, count * bands]`` whose blocks are the transposes of these."""
    return to_taps(to_blocks(taps, stride).mT)


def multiply(left: Array, right: Array) -> Array:
    """The blocks of the product of two polyphase matrices, of which the right one acts first."""
    count = len(left) + len(right) - 1
    product = np.zeros((count, left.shape[1], right.shape[2]))
    for power, block in enumerate(left):
        product[power : power + len(right)] += block @ right
    return product


def delay_range(blocks: Array, projector: Array) -> Array:
    """Delay the part of a bank in a projector's range: ``(I - P + w P) E(w)``, one block longer."""
    return _delay_part(blocks, projector[..., None, :, :] @ blocks)


def delay_ranges(start: Array, projectors: Array) -> Array:
    """The blocks of the matrix ``start`` after a `delay_range` by each projector in turn.

    The projectors are ``[..., stages, bands, bands]``, and their leading dims are batch dims.
    """
    blocks = start[None]
    for projector in np.moveaxis(projectors, -3, 0):
        blocks = delay_range(blocks, projector)
    return blocks


def delay_spaces(start: Array, spaces: Iterable[Array]) -> Array:
    """Like `delay_ranges`, with each range given as orthonormal columns ``[bands, rank]``.

    The arrays may hold numbers of any precision, which the result keeps.
    """
    blocks = start[None]
    for space in spaces:
        blocks = _delay_part(blocks, space @ (space.T @ blocks))
    return blocks


def reconstruction_defect(analysis: Array, synthesis: Array, stride: int) -> float:
    """How far synthesis is from undoing analysis, for taps ``[..., bands, length]``.

    With the blocks ``E_j`` of analysis and ``G_j`` of synthesis, this is the largest entry of
    ``sum_j G_j^T E_(j+s) - delta(s) I`` over all shifts ``s``.
    """
    count = analysis.shape[-1] // stride

    # An FFT over the blocks gives all shifts at once. At twice their number, none wraps round.
    def spectrum_of(taps: Array) -> NDArray[np.complex128]:
        """The polyphase matrix on the unit circle, ``[..., bands, frequencies, stride]``."""
        return np.fft.rfft(taps.reshape(*taps.shape[:-1], count, stride), 2 * count, axis=-2)

    forward = np.moveaxis(spectrum_of(analysis), -3, -2)  # [..., frequencies, bands, stride]
    backward = np.moveaxis(spectrum_of(synthesis).conj(), -3, -1)  # The same, transposed.
    error = np.fft.irfft(backward @ forward - np.eye(stride), 2 * count, axis=-3)
    return float(np.abs(error).max())


def _delay_part(blocks: Array, part: Array) -> Array:
    """Move a part of the blocks one block later: ``E(w) + (w - 1) part(w)``."""
    zero_block = np.zeros_like(part[..., :1, :, :])
    staying = np.concatenate([blocks - part, zero_block], -3)
    delayed = np.concatenate([zero_block, part], -3)
    return np.array(staying + delayed)
