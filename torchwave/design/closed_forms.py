"""Every orthogonal wavelet of four or six taps, from one or two angles, and back to the angles.

The formulas are equations 5.66 to 5.70 of Burrus, Gopinath and Guo (1998), rearranged.
"""

import cmath
import math

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE, FilterBank, orthogonality_defect
from torchwave.banks.polyphase import Array
from torchwave.design.arguments import check_bank
from torchwave.numerics.bases import alternating_signs
from torchwave.runtime.checks import as_real_between
from torchwave.runtime.devices import widest_float
from torchwave.runtime.tracing import to_numpy


def closed_form(alpha: float | Tensor, beta: float | Tensor | None = None) -> FilterBank:
    """Make an orthogonal wavelet of four taps from one angle, or of six taps from two.

    All angles give a valid wavelet, and every such wavelet has its angles, so a search over them
    needs no constraint.

    Args:
        alpha: The first angle in radians, as a number or a tensor of no dims.
        beta: The second angle, or ``None`` for four taps.

    Returns:
        An orthogonal two-band bank. Its taps are differentiable in the angles that are tensors.

    Examples:
        >>> tw.design.closed_form(torch.pi / 3).analysis[0]  # db2
        tensor([ 0.4830,  0.8365,  0.2241, -0.1294], dtype=torch.float64)
    """
    if beta is None:
        taps = _four_taps(_as_angle("alpha", alpha))
    else:
        taps = _six_taps(_as_angle("alpha", alpha), _as_angle("beta", beta))

    lowpass = taps / math.sqrt(8)
    highpass = alternating_signs(len(taps), taps) * lowpass.flip(0)
    return FilterBank([lowpass, highpass], name="closed form")


def closed_form_angles(bank: FilterBank) -> tuple[float, ...]:
    """Find the angles at which `closed_form` has the lowpass of this bank.

    Args:
        bank: An orthogonal two-band bank of four or six taps, whose lowpass sums to ``sqrt(2)``.

    Returns:
        ``(alpha,)`` for four taps and ``(alpha, beta)`` for six, each from -pi to pi.

    Raises:
        ValueError: If the bank is of any other kind.

    Examples:
        >>> [round(angle, 6) for angle in tw.design.closed_form_angles(tw.wavelet("db3"))]
        [1.359804, -0.782106]
    """
    h = _short_orthogonal_lowpass(bank)
    if len(h) == 4:
        return (math.atan2(h[0] + h[1] - h[2] - h[3], h[1] + h[2] - h[0] - h[3]),)

    # The two middle taps depend only on alpha - beta.
    difference = math.atan2(h[2] - h[3], h[2] + h[3] - math.sqrt(0.5))

    # The mean angle is at right angles to the chord from beta to alpha on the unit circle. That
    # chord is linear in the taps, so it is as exact as it has to be, even where the angles meet.
    even, odd = h[0] - h[4], h[1] - h[5]
    mean = cmath.phase(complex(even + odd, odd - even) * math.copysign(1, difference))

    alpha = math.remainder(mean + difference / 2, math.tau)
    beta = math.remainder(mean - difference / 2, math.tau)
    return alpha, beta


def _four_taps(alpha: Tensor) -> Tensor:
    """The lowpass of one angle, scaled to sum to 4."""
    cos, sin = alpha.cos(), alpha.sin()
    return torch.stack([1 - cos + sin, 1 + cos + sin, 1 + cos - sin, 1 - cos - sin])


def _six_taps(alpha: Tensor, beta: Tensor) -> Tensor:
    """The lowpass of two angles, scaled to sum to 4."""
    cos, sin = (alpha - beta).cos(), (alpha - beta).sin()
    chord_x = alpha.cos() - beta.cos()
    chord_y = alpha.sin() - beta.sin()

    # The first two taps and the last two have this mean, and differ from it by the tilt.
    ends = torch.stack([1 - cos - sin, 1 - cos + sin]) / 2
    tilt = torch.stack([chord_y + chord_x, chord_y - chord_x]) / 2
    return torch.cat([ends + tilt, 2 - 2 * ends, ends - tilt])


def _as_angle(name: str, angle: float | Tensor) -> Tensor:
    """Return one real number as a tensor in the type of taps, keeping any gradient."""
    if not isinstance(angle, Tensor):
        return torch.tensor(as_real_between(name, angle, -math.inf, math.inf), dtype=torch.float64)

    if angle.ndim or angle.is_complex():
        raise ValueError(f"{name} must be one real number, got {angle.dtype} {list(angle.shape)}")
    return angle.to(widest_float(angle.device))


def _short_orthogonal_lowpass(bank: FilterBank) -> Array:
    """The lowpass of a bank, provided that `closed_form` can make it."""
    check_bank("bank", bank)
    if (bank.bands, bank.stride, bank.channels) != (2, 2, None) or bank.length not in (4, 6):
        raise ValueError(
            f"bank must have two bands, stride 2, no channels and 4 or 6 taps, got {bank!r}; "
            "nn.LatticeBank.from_bank finds angles at any length"
        )

    # The even taps and the odd taps of a wavelet's lowpass each make half of its sum.
    lowpass: Array = to_numpy(bank.analysis)[0]
    sum_errors = np.abs(lowpass.reshape(-1, 2).sum(0) - math.sqrt(0.5))
    defect = orthogonality_defect(bank)
    if not max(defect, *sum_errors) <= TOLERANCE:
        raise ValueError(
            f"bank must be orthogonal, with a lowpass that sums to sqrt(2); {bank!r} has a defect "
            f"of {defect:.0e} and the sum {lowpass.sum():.6g}"
        )
    return lowpass
