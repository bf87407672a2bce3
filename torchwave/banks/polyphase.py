"""The algebra of polyphase matrices ``E(w) = sum_j E_j w^j``, held as their blocks ``E_j``."""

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
