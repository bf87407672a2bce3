"""The algebra of polyphase matrices ``E(w) = sum_j E_j w^j``, held as their blocks ``E_j``."""

from collections.abc import Iterable

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

Array = NDArray[np.float64]


def to_blocks(taps: Tensor, stride: int) -> Tensor:
    """Blocks ``[..., J, bands, stride]`` from taps ``[..., bands, J * stride]``."""
    return torch.unflatten(taps, -1, (-1, stride)).transpose(-3, -2)


def to_taps(blocks: Tensor) -> Tensor:
    """Taps ``[..., bands, J * stride]`` from blocks ``[..., J, bands, stride]``."""
    return blocks.transpose(-3, -2).flatten(-2)


def transposed_taps(taps: Tensor, stride: int) -> Tensor:
    """The taps ``[..., stride, J * bands]`` whose blocks are the transposes of these."""
    return to_taps(to_blocks(taps, stride).mT)


def multiply(left: Array, right: Array) -> Array:
    """The blocks of the product of two polyphase matrices, of which the right one acts first."""
    product = np.zeros((len(left) + len(right) - 1, left.shape[1], right.shape[2]))
    for j, block in enumerate(left):
        product[j : j + len(right)] += block @ right
    return product


def delay_part(blocks: Array, part: Array) -> Array:
    """``E(w) + (w - 1) part(w)``, which has one more block."""
    zero = np.zeros_like(part[..., :1, :, :])
    return np.array(np.concatenate([blocks - part, zero], -3) + np.concatenate([zero, part], -3))


def delay_spaces(start: Array, spaces: Iterable[Array]) -> Array:
    """The blocks of ``F_J(w) ... F_1(w) start``, in the precision of the arguments.

    ``F_i(w) = I + (w - 1) U U^T`` delays the span of ``U``, the orthonormal columns of space i.
    """
    blocks = start[None]
    for space in spaces:
        blocks = delay_part(blocks, space @ (space.T @ blocks))
    return blocks


def reconstruction_defect(analysis: Array, synthesis: Array, stride: int) -> float:
    """The largest entry of ``sum_j G_j^T E_(j+s) - delta(s) I`` over all shifts ``s``.

    It is zero exactly when synthesis undoes analysis. Both have shape ``[..., bands, length]``.
    """
    count = analysis.shape[-1] // stride
    forward, backward = (
        np.fft.rfft(taps.reshape(*taps.shape[:-1], count, stride), 2 * count, axis=-2)
        for taps in (analysis, synthesis)
    )
    spectrum = np.moveaxis(backward.conj(), -3, -1) @ np.moveaxis(forward, -3, -2)
    error = np.fft.irfft(spectrum - np.eye(stride), 2 * count, axis=-3)
    return float(np.abs(error).max())
