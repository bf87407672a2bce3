"""Whether the integer shifts of a scaling function are a basis of their span."""

import math

import numpy as np
import torch

from torchwave.banks.filter_bank import TOLERANCE
from torchwave.banks.polyphase import Array
from torchwave.catalog.resolve import WaveletLike, wavelet
from torchwave.properties.arguments import Side, lowpasses_of
from torchwave.properties.extrema import least
from torchwave.properties.refinement import transition
from torchwave.properties.spectra import response
from torchwave.properties.zeros import regular_part


def lawton(bank: WaveletLike, *, side: Side = "analysis") -> bool:
    """Whether the shifts of an orthogonal bank's scaling function are orthonormal (Lawton 1991).

    They are exactly when 1 is a simple eigenvalue of the transition matrix. If not, the discrete
    transform is still orthogonal, but the wavelets form only a tight frame.

    Examples:
        >>> tw.properties.lawton("db4"), tw.properties.lawton(tw.design.closed_form(torch.pi))
        (True, False)
    """
    bank = wavelet(bank)
    lowpasses = lowpasses_of(bank, side, "lawton")
    if (defect := max(_defect(lowpass, bank.stride) for lowpass in lowpasses)) > TOLERANCE:
        raise ValueError(
            f"lawton needs a lowpass that is orthogonal to its shifts, but that of {bank!r} is off "
            f"by {defect:.0e}; cohen takes any lowpass"
        )
    return all(_is_orthonormal(lowpass, bank.stride) for lowpass in lowpasses)


def cohen(bank: WaveletLike, *, side: Side = "analysis") -> bool:
    """Whether the lowpass has no zero up to ``pi / stride``, or for two orthogonal bands pi / 3.

    That is Cohen's sufficient condition for the scaling function's shifts to be stable, and for an
    orthogonal bank orthonormal. A bank that fails it may still pass `lawton`.

    Examples:
        >>> tw.properties.cohen("bior4.4"), tw.properties.cohen(tw.design.closed_form(torch.pi))
        (True, False)
    """
    bank = wavelet(bank)
    return all(_passes_cohen(taps, bank.stride) for taps in lowpasses_of(bank, side, "cohen"))


def is_stable(lowpass: Array, stride: int) -> bool:
    """Whether either test shows that the shifts are stable."""
    return _passes_cohen(lowpass, stride) or (
        _defect(lowpass, stride) <= TOLERANCE and _is_orthonormal(lowpass, stride)
    )


def _defect(lowpass: Array, stride: int) -> float:
    products = np.correlate(lowpass, lowpass, "full")[len(lowpass) - 1 :: stride]
    return float(np.abs(products - (np.arange(len(products)) == 0)).max())


def _is_orthonormal(lowpass: Array, stride: int) -> bool:
    matrix = transition(lowpass, stride)
    singular = np.linalg.svdvals(matrix - np.eye(len(matrix)))
    return bool((singular < max(1e-9, 10 * _defect(lowpass, stride))).sum() <= 1)


def _passes_cohen(lowpass: Array, stride: int) -> bool:
    end = math.pi / (3 if stride == 2 and _defect(lowpass, stride) <= TOLERANCE else stride)
    # A spline of high order is tiny there without being zero, which its quotient shows.
    return _has_no_zero(lowpass, end) or _has_no_zero(
        regular_part(lowpass, stride)[1].astype(float), end
    )


def _has_no_zero(taps: Array, end: float) -> bool:
    def magnitude(w: Array) -> Array:
        return response(torch.tensor(taps), torch.tensor(w)).abs().numpy()

    return bool(least(magnitude, end, math.ceil(4 * len(taps) * end) + 8) > 1e-7 * abs(taps).sum())
