"""Transforms as dense matrices, built from their definitions and not by the package's code.

The one exception is a boundary mode that PyWavelets lacks. Its row in the package's table is then
taken as its definition, so the values of that row need a test of their own.
"""

import numpy as np
import pywt
import torch

from torchwave.engine.boundary import BOUNDARIES
from torchwave.engine.form import Axis


def step_matrices(taps, stride, size, mode):
    """``[bands, coefficients, size]``, for a mode that pads the signal."""
    taps = np.asarray(taps)
    length = taps.shape[-1]
    samples = np.eye(size)
    if mode == "periodization":
        offset, count = (length - stride) // 2, -(-size // stride)
        samples, mode = np.pad(samples, ((0, count * stride - size), (0, 0)), "edge"), "periodic"
    else:
        offset, count = length - stride, (size + length - 1) // stride
    if size == 1 and mode in ("smooth", "reflect", "antireflect"):
        mode = "constant"
    padded = np.stack([pad(column, offset, length, mode) for column in samples.T], 1)
    rows = [taps @ padded[stride * n : stride * n + length] for n in range(count)]
    return torch.from_numpy(np.stack(rows, 1))


def pad(x, before, after, mode):
    """Extend the NumPy vector ``x`` by margins of these widths."""
    if mode == "antisymmetric":  # PyWavelets' pad reflects only once in this mode.
        return np.r_[x, -x[::-1]].take(np.arange(-before, len(x) + after), mode="wrap")
    if mode in pywt.Modes.modes:
        return pywt.pad(x, (before, after), mode)

    positions = torch.arange(-before, len(x) + after)
    copy = Axis(-1, len(x), len(positions), bands=1, stride=1, length=1, offset=before, mode=mode)
    terms = BOUNDARIES[mode].terms(copy, positions)
    return sum(weight.numpy() * x[index.numpy()] for index, weight in terms)


def pyramid(x, banks, dims, modes, level):
    """The approximation and then each level's details, finest first."""
    x, details = x.cpu(), []
    for _ in range(level):
        bands = [x]
        for bank, dim, mode in zip(banks, dims, modes, strict=True):
            matrices = step_matrices(bank.analysis, bank.stride, x.shape[dim], mode)
            bands = [(y.movedim(dim, -1) @ m.T).movedim(-1, dim) for m in matrices for y in bands]
        x, *rest = bands
        details += rest
    return [x, *details]


def bands_of(c):
    return [c.approx, *(band for level in c.details for band in level)]
