"""Whether the integer shifts of a scaling function are a basis of their span.

The shifts are *stable* if the energy of any weighted sum of them is within fixed factors of the
energy of the weights. Orthonormal shifts are the best case. Even an orthogonal bank may have
neither, and the measures of smoothness are exact only for stable shifts.
"""

import math

import numpy as np
import torch

from torchwave.banks.filter_bank import TOLERANCE
from torchwave.banks.polyphase import Array
from torchwave.catalog.resolve import WaveletLike, wavelet
from torchwave.properties.arguments import Side, lowpasses_of
from torchwave.properties.extrema import find_minimum
from torchwave.properties.refinement import transition_matrix
from torchwave.properties.spectra import response
from torchwave.properties.zeros import factor_lowpass


def lawton(bank: WaveletLike, *, side: Side = "analysis") -> bool:
    """Test whether the shifts of an orthogonal bank's scaling function are orthonormal.

    They are exactly when 1 is a simple eigenvalue of the lowpass's transition matrix (Lawton 1991).

    Args:
        bank: A bank with one lowpass, which is orthogonal to its shifts.
        side: The taps to test.

    Returns:
        Whether they are. If not, the discrete transform is still orthogonal, but the wavelets form
        only a tight frame: they keep energy, without being a basis.

    Raises:
        ValueError: If the lowpass is not orthogonal to its shifts.

    Examples:
        >>> tw.properties.lawton("db4"), tw.properties.lawton(tw.design.closed_form(torch.pi))
        (True, False)
    """
    bank = wavelet(bank)
    lowpasses = lowpasses_of(bank, side, "lawton")

    defect = max(_shift_defect(lowpass, bank.stride) for lowpass in lowpasses)
    if defect > TOLERANCE:
        raise ValueError(
            f"lawton needs a lowpass that is orthogonal to its shifts, but that of {bank!r} is off "
            f"by {defect:.0e}; cohen takes any lowpass"
        )
    return all(_passes_lawton(lowpass, bank.stride) for lowpass in lowpasses)


def cohen(bank: WaveletLike, *, side: Side = "analysis") -> bool:
    """Test Cohen's sufficient condition for the shifts of the scaling function to be stable.

    Stable shifts are a basis of their span, and those of an orthogonal bank are then orthonormal.

    Args:
        bank: A bank with one lowpass band, orthogonal or not.
        side: The taps to test.

    Returns:
        Whether the lowpass has no zero up to the frequency ``pi / stride``, or for two orthogonal
        bands up to pi / 3. A bank that fails may still pass `lawton`.

    Examples:
        >>> tw.properties.cohen("bior4.4"), tw.properties.cohen(tw.design.closed_form(torch.pi))
        (True, False)
    """
    bank = wavelet(bank)
    lowpasses = lowpasses_of(bank, side, "cohen")
    return all(_passes_cohen(lowpass, bank.stride) for lowpass in lowpasses)


def is_stable(lowpass: Array, stride: int) -> bool:
    """Whether either test shows that the shifts of this lowpass's scaling function are stable."""
    if _passes_cohen(lowpass, stride):
        return True
    return _shift_defect(lowpass, stride) <= TOLERANCE and _passes_lawton(lowpass, stride)


def _shift_defect(lowpass: Array, stride: int) -> float:
    """How far a lowpass is from being orthonormal to its shifts by the stride."""
    errors = np.correlate(lowpass, lowpass, "full")[len(lowpass) - 1 :: stride]
    errors[0] -= 1
    return float(np.abs(errors).max())


def _passes_lawton(lowpass: Array, stride: int) -> bool:
    """Whether the transition matrix of an orthogonal lowpass keeps only one direction fixed."""
    matrix = transition_matrix(lowpass, stride)
    singular_values = np.linalg.svdvals(matrix - np.eye(len(matrix)))

    noise = max(1e-9, 10 * _shift_defect(lowpass, stride))
    return bool(np.count_nonzero(singular_values < noise) <= 1)


def _passes_cohen(lowpass: Array, stride: int) -> bool:
    """Whether a lowpass has no zero in the range that `cohen` describes."""
    end = math.pi / stride
    if stride == 2 and _shift_defect(lowpass, stride) <= TOLERANCE:
        end = math.pi / 3

    if _has_no_zero(lowpass, end):
        return True

    # Many moving sums, as in a spline of high order, make the response tiny without making it zero.
    # They have no zero in this range, so the quotient decides.
    quotient = factor_lowpass(lowpass, stride).quotient
    return _has_no_zero(quotient.astype(float), end)


def _has_no_zero(taps: Array, end: float) -> bool:
    """Whether a filter's response stays clear of zero at all frequencies up to ``end``."""

    def magnitude(frequencies: Array) -> Array:
        return response(torch.tensor(taps), torch.tensor(frequencies)).abs().numpy()

    steps = math.ceil(4 * len(taps) * end) + 8
    return bool(find_minimum(magnitude, end, steps) > 1e-7 * abs(taps).sum())
