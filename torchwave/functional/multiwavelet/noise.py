"""White noise: its level, and what the levels of a transform and any prefilter make of it.

Only an orthogonal transform leaves white noise white. After any other, each band has a variance of
its own, and the components of a multiwavelet's vector are correlated.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank, given_taps
from torchwave.banks.multiwavelet import dilation_of
from torchwave.banks.polyphase import Array, to_blocks
from torchwave.banks.snapshot import can_freeze
from torchwave.catalog.resolve import derived_from_bank, fixed_bank
from torchwave.functional.multiwavelet.prefilters import prefilter_on
from torchwave.runtime.caching import constant_cache
from torchwave.runtime.devices import widest_float
from torchwave.runtime.tracing import to_numpy, untraced

_MEDIAN_MAGNITUDE = 0.6744897501960817  # Of a standard normal variable.
_NOISELESS = 1e-10  # The share of the largest variance below which a direction has none.


class Whitening(NamedTuple):
    """Matrices ``[channels, r, r]`` whose first ``rank`` rows make a vector's noise white."""

    matrices: Tensor
    rank: int


def estimate_noise_std(coefficients: Tensor) -> Tensor:
    """Estimate the noise's standard deviation from coefficients ``[..., n]``, as ``[..., 1]``.

    Most details hold only noise, so their median magnitude over 0.6745 is hardly moved by the few
    large ones.
    """
    magnitudes = coefficients.abs()

    # Of two middle values PyTorch takes the lower, so the upper is found among the negatives.
    lower = magnitudes.nanmedian(-1, keepdim=True).values
    upper = -(-magnitudes).nanmedian(-1, keepdim=True).values
    return (lower + upper) / (2 * _MEDIAN_MAGNITUDE)


def noise_covariances(source: str | bytes, prefilter: str | None, levels: int) -> Array:
    """The covariance that unit white noise has in one vector of each band, far from the ends.

    The shape is ``[levels, bands / r, channels, r, r]``, for multiplicity r. For a scalar bank r
    is 1, and these are the bands' variances.
    """
    return _band_covariances(fixed_bank(source), prefilter, levels)


@derived_from_bank()
def whitenings(
    bank: FilterBank, prefilter: str | None, levels: int
) -> tuple[tuple[Whitening, ...], ...]:
    """The whitening of each band of each level, along one dim."""
    if not can_freeze(bank):
        return _identity_whitenings(bank, prefilter, levels)

    by_level = _band_covariances(bank, prefilter, levels)
    return tuple(tuple(map(_whitening_of, bands)) for bands in by_level)


@constant_cache
def chi_square_quantile(freedom: int, rarity: int) -> float:
    """What the sum of ``freedom`` squared normal variables exceeds with chance ``1 / rarity``."""
    with untraced():
        # PyTorch has the distribution's tail but not its inverse, so bisection finds the point.
        low, high = 0.0, 4.0 * freedom + 200
        for _ in range(64):
            middle = (low + high) / 2
            shape, point = torch.tensor([freedom, middle], dtype=torch.float64, device="cpu") / 2
            if torch.special.gammaincc(shape, point) * rarity <= 1:
                high = middle
            else:
                low = middle
        return low


def _band_covariances(bank: FilterBank, prefilter_name: str | None, levels: int) -> Array:
    """`noise_covariances` of a bank, by passing the noise's autocovariance through each filter."""
    multiplicity = bank.multiplicity
    dilation = dilation_of(bank)
    taps = to_numpy(to_blocks(bank.analysis.reshape(-1, bank.bands, bank.length), multiplicity))

    _, prefilter = prefilter_on(bank, prefilter_name, torch.device("cpu"))
    if prefilter is None:
        prefilter_taps = np.eye(multiplicity)[None, None]
    else:
        prefilter_taps = to_numpy(prefilter.analysis)

    # White noise has the identity at lag 0, and nothing at any other. Decimation keeps every later
    # autocovariance within the reach of the longest filter.
    reach = max(taps.shape[1], prefilter_taps.shape[1])
    is_lag_zero = np.arange(-reach, reach + 1) == 0
    white = is_lag_zero[None, :, None, None] * np.eye(prefilter_taps.shape[-1])
    lowpass = _filter_autocovariance(white, prefilter_taps, stride=1)

    by_level = []
    for _ in range(levels):
        bands = [
            _filter_autocovariance(lowpass, taps[:, :, row : row + multiplicity], dilation)
            for row in range(0, bank.bands, multiplicity)
        ]
        by_level.append([band[:, reach] for band in bands])
        lowpass = bands[0]
    return np.array(by_level)


def _filter_autocovariance(lags: Array, taps: Array, stride: int) -> Array:
    """The lags ``E v[n + l] v[n]^T``, ``[channels, 2 reach + 1, r, r]``, after a filter.

    The taps ``[channels, length, r, columns]`` multiply the lags from both sides.
    """
    lag_count = lags.shape[1]
    length = taps.shape[1]
    margin = (stride - 1) * (lag_count // 2) + length
    lags = np.pad(lags, ((0, 0), (margin, margin), (0, 0), (0, 0)))

    from_right = np.sum([np.roll(lags, k, 1) @ taps[:, k, None].mT for k in range(length)], 0)
    terms = [
        taps[:, k, None] @ from_right[:, length + k :: stride][:, :lag_count] for k in range(length)
    ]
    return np.array(np.sum(terms, 0))


def _whitening_of(covariance: Array) -> Whitening:
    """The inverse square root of covariances ``[channels, r, r]``, where they have any noise."""
    variances, directions = np.linalg.eigh(covariance)
    variances, directions = variances[..., ::-1], directions[..., ::-1]

    # A redundant prefilter can leave some directions without noise. Their rows become zero.
    is_noisy = variances > _NOISELESS * variances[:, :1].clip(1)
    gains = is_noisy / np.sqrt(np.where(is_noisy, variances, 1))
    rows = (directions * gains[:, None]).mT

    # Turning back keeps each whitened component as near as it can be to the one it was.
    matrices = directions @ rows if is_noisy.all() else rows
    rank = max(int(is_noisy.sum(1).max()), 1)
    return Whitening(torch.from_numpy(matrices.copy()), rank)


def _identity_whitenings(
    bank: FilterBank, prefilter: str | None, levels: int
) -> tuple[tuple[Whitening, ...], ...]:
    """A bank that is learning has no values to read, but an orthogonal one leaves noise white."""
    has_own_synthesis = len(given_taps(bank)) > 1
    if prefilter not in (None, "orthogonal") or has_own_synthesis or bank.bands > bank.stride:
        raise ValueError(
            f"with taps that are learning, the noise is known only for an orthogonal bank and "
            f"prefilter 'orthogonal' or None; got {bank!r} and {prefilter!r}"
        )

    device = given_taps(bank)[0].device
    identity = torch.eye(bank.multiplicity, dtype=widest_float(device), device=device)
    level = (Whitening(identity[None], bank.multiplicity),) * (bank.bands // bank.multiplicity)
    return (level,) * levels
