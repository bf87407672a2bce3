"""White noise: its level, and what the levels of a transform and any prefilter make of it."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.multiwavelet import dilation_of
from torchwave.banks.polyphase import Array, to_blocks
from torchwave.banks.snapshot import freeze
from torchwave.catalog.resolve import Source, fixed_bank
from torchwave.functional.multiwavelet.prefilters import prefilter_on
from torchwave.runtime.caching import as_tuples, constant_cache
from torchwave.runtime.devices import constant_tensor, widest_float
from torchwave.runtime.tracing import to_numpy, untraced

_MEDIAN_SIZE = 0.6744897501960817  # Of a standard normal variable.
_NOISELESS = 1e-10  # The share of the largest variance below which a direction has none.


def deviation(coefficients: Tensor) -> Tensor:
    """That of the noise in mostly empty bands, from the median size along the last dim, kept."""
    sizes = coefficients.abs()
    lower, upper = (side * (side * sizes).nanmedian(-1, keepdim=True).values for side in (1, -1))
    return (lower + upper) / (2 * _MEDIAN_SIZE)


class Whitening(NamedTuple):
    """Matrices ``[channels, r, r]`` whose first ``rank`` rows make a vector's noise white."""

    matrices: Tensor
    rank: int


def covariances(source: str | bytes, prefilter: str | None, levels: int) -> Array:
    """Of one vector far from the ends, for unit noise: ``[levels, bands / r, channels, r, r]``."""
    bank = fixed_bank(source)
    r, dilation = bank.multiplicity, dilation_of(bank)
    taps = to_numpy(to_blocks(bank.analysis.reshape(-1, bank.bands, bank.length), r))
    _, made = prefilter_on(source, prefilter, torch.device("cpu"))
    first = np.eye(r)[None, None] if made is None else to_numpy(made.analysis)
    reach = max(taps.shape[1], first.shape[1])
    white = (np.arange(-reach, reach + 1) == 0)[None, :, None, None] * np.eye(first.shape[-1])
    lags, found = _filtered(white, first, 1), []
    for _ in range(levels):
        each = [_filtered(lags, taps[:, :, i : i + r], dilation) for i in range(0, bank.bands, r)]
        found.append([band[:, reach] for band in each])
        lags = each[0]
    return np.array(found)


def whitenings(
    source: Source, prefilter: str | None, levels: int, device: torch.device
) -> list[list[Whitening]]:
    """For each level and each of its bands along one dim."""
    if isinstance(source, FilterBank):
        if (frozen := freeze(source)) is None:
            return _unchanged(source, prefilter, levels, device)
        source = frozen
    return [
        [Whitening(constant_tensor(matrices, device), rank) for matrices, rank in level]
        for level in _numbers(source, prefilter, levels)
    ]


@constant_cache
def chi_square_quantile(freedom: int, rarity: int) -> float:
    """What the sum of so many squared normal variables exceeds with chance ``1 / rarity``."""
    with untraced():
        low, high = 0.0, 4.0 * freedom + 200
        for _ in range(64):
            middle = (low + high) / 2
            shape, point = torch.tensor([freedom, middle], dtype=torch.float64, device="cpu") / 2
            rare = torch.special.gammaincc(shape, point) * rarity <= 1
            low, high = (low, middle) if rare else (middle, high)
        return low


def _unchanged(
    bank: FilterBank, prefilter: str | None, levels: int, device: torch.device
) -> list[list[Whitening]]:
    """A bank that is learning has no values to read, but an orthogonal one leaves noise white."""
    if prefilter not in (None, "orthogonal") or len(bank._taps) > 1 or bank.bands > bank.stride:
        raise ValueError(
            f"with taps that are learning, the noise is known only for an orthogonal bank and "
            f"prefilter 'orthogonal' or None; got {bank!r} and {prefilter!r}"
        )
    r = bank.multiplicity
    eye = torch.eye(r, dtype=widest_float(device), device=device)
    return [[Whitening(eye[None], r)] * (bank.bands // r)] * levels


@constant_cache
def _numbers(source: str | bytes, prefilter: str | None, levels: int) -> tuple[Any, ...]:
    with untraced():
        found = covariances(source, prefilter, levels)
    return tuple(tuple(_whitening(band) for band in level) for level in found)


def _whitening(covariance: Array) -> tuple[Any, int]:
    variances, directions = (part[..., ::-1] for part in np.linalg.eigh(covariance))
    noisy = variances > _NOISELESS * variances[:, :1].clip(1)
    rows = (directions * (noisy / np.sqrt(np.where(noisy, variances, 1)))[:, None]).mT
    matrices = directions @ rows if noisy.all() else rows
    return as_tuples(matrices.tolist()), max(int(noisy.sum(1).max()), 1)


def _filtered(lags: Array, taps: Array, stride: int) -> Array:
    """The lags ``E v[n + l] v[n]^T``, ``[channels, 2 reach + 1, r, r]``, after a filter."""
    size, count = lags.shape[1], taps.shape[1]
    margin = (stride - 1) * (size // 2) + count
    lags = np.pad(lags, ((0, 0), (margin, margin), (0, 0), (0, 0)))
    right = np.sum([np.roll(lags, k, 1) @ taps[:, k, None].mT for k in range(count)], 0)
    terms = [taps[:, k, None] @ right[:, count + k :: stride][:, :size] for k in range(count)]
    return np.array(np.sum(terms, 0))
