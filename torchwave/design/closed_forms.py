"""Every orthogonal wavelet of four or six taps, from one or two angles and back.

These are equations 5.66 to 5.70 of Burrus, Gopinath and Guo (1998), rearranged.
"""

import cmath
import math

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE, FilterBank, orthogonality_defect
from torchwave.design.arguments import check_bank
from torchwave.numerics.bases import alternating_signs
from torchwave.runtime.checks import as_real_between
from torchwave.runtime.devices import widest_float
from torchwave.runtime.tracing import to_numpy


def closed_form(alpha: float | Tensor, beta: float | Tensor | None = None) -> FilterBank:
    """The orthogonal wavelet bank of four taps at one angle, or of six taps at two.

    It is differentiable in angles that are tensors.

    Examples:
        >>> tw.design.closed_form(torch.pi / 3).analysis[0]  # db2
        tensor([ 0.4830,  0.8365,  0.2241, -0.1294], dtype=torch.float64)
    """
    a = _angle("alpha", alpha)
    if beta is None:
        cos, sin = a.cos(), a.sin()
        taps = torch.stack([1 - cos + sin, 1 + cos + sin, 1 + cos - sin, 1 - cos - sin])
    else:
        b = _angle("beta", beta)
        cos, sin, x, y = (a - b).cos(), (a - b).sin(), a.cos() - b.cos(), a.sin() - b.sin()
        ends = torch.stack([1 - cos - sin, 1 - cos + sin]) / 2
        tilt = torch.stack([y + x, y - x]) / 2
        taps = torch.cat([ends + tilt, 2 - 2 * ends, ends - tilt])
    lowpass = taps / math.sqrt(8)
    signs = alternating_signs(len(taps), taps)
    return FilterBank([lowpass, signs * lowpass.flip(0)], name="closed form")


def closed_form_angles(bank: FilterBank) -> tuple[float, ...]:
    """The angles, from -pi to pi, at which `closed_form` has the lowpass of this bank.

    Examples:
        >>> [round(angle, 6) for angle in tw.design.closed_form_angles(tw.wavelet("db3"))]
        [1.359804, -0.782106]
    """
    check_bank("bank", bank)
    if (bank.bands, bank.stride, bank.channels) != (2, 2, None) or bank.length not in (4, 6):
        raise ValueError(
            f"bank must have two bands, stride 2, no channels and 4 or 6 taps, got {bank!r}; "
            "nn.LatticeBank.from_bank finds angles at any length"
        )
    h, defect = to_numpy(bank.analysis)[0], orthogonality_defect(bank)
    if not max(defect, *np.abs(h.reshape(-1, 2).sum(0) - math.sqrt(0.5))) <= TOLERANCE:
        raise ValueError(
            f"bank must be orthogonal, with a lowpass that sums to sqrt(2); {bank!r} has a defect "
            f"of {defect:.0e} and the sum {h.sum():.6g}"
        )
    if bank.length == 4:
        return (math.atan2(h[0] + h[1] - h[2] - h[3], h[1] + h[2] - h[0] - h[3]),)
    gap = math.atan2(h[2] - h[3], h[2] + h[3] - math.sqrt(0.5))
    # The chord from beta to alpha is linear in the taps, so its direction is as exact as it has to
    # be, even where the two angles nearly meet.
    even, odd = h[0] - h[4], h[1] - h[5]
    middle = cmath.phase(complex(even + odd, odd - even) * math.copysign(1, gap))
    return math.remainder(middle + gap / 2, math.tau), math.remainder(middle - gap / 2, math.tau)


def _angle(name: str, angle: float | Tensor) -> Tensor:
    if not isinstance(angle, Tensor):
        return torch.tensor(as_real_between(name, angle, -math.inf, math.inf), dtype=torch.float64)
    if angle.ndim or angle.is_complex():
        raise ValueError(f"{name} must be one real number, got {angle.dtype} {list(angle.shape)}")
    return angle.to(widest_float(angle.device))
