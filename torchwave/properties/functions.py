"""The values of a bank's scaling function and wavelets."""

import math

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE, FilterBank
from torchwave.catalog.resolve import WaveletLike, wavelet
from torchwave.properties.arguments import Side, refinable, taps_of
from torchwave.properties.refinement import refine, support, two_scale
from torchwave.properties.smoothness import least_growth
from torchwave.properties.vector_functions import vector_values
from torchwave.properties.zeros import regular_part
from torchwave.runtime.checks import MAX_ORDER, as_integer
from torchwave.runtime.tracing import to_numpy

_MAX_VALUES = 2**26


def cascade(
    bank: WaveletLike, level: int | None = None, *, side: Side = "analysis"
) -> tuple[Tensor, Tensor]:
    """Times ``[points]``, and there the scaling function and wavelets ``[bands, points]``, roughly.

    The values are those of ``level`` rounds of the two-scale equation, begun from a box, and each
    holds until the next time. The times are the multiples of ``stride^-level`` from 0 to the end of
    the support; by default there are at least 256 to a unit. It is differentiable in the taps.

    Examples:
        >>> t, (phi, psi) = tw.properties.cascade("haar", 2)
        >>> t.tolist(), psi.round().tolist()
        ([0.0, 0.25, 0.5, 0.75], [1.0, 1.0, -1.0, -1.0])
    """
    bank = wavelet(bank)
    masks, level = _masks(bank, side, "cascade"), _level(bank, level)
    box = torch.eye(1, support(bank.length, bank.stride)).to(masks)
    return _refined(box, masks, bank.stride, level)


def exact_values(
    bank: WaveletLike, level: int | None = None, *, derivative: int = 0, side: Side = "analysis"
) -> tuple[Tensor, Tensor]:
    """As `cascade`, but the functions' own values, or those of a ``derivative``.

    The values at the integers are an eigenvector, and the two-scale equation gives all others from
    them. At a jump the value is that from the right. Functions that are too rough to have values
    are refused. A multiwavelet has r scaling functions and then its wavelets, on the multiples of
    ``2^-level``, with no derivatives and no gradient.

    Examples:
        >>> t, (phi, psi) = tw.properties.exact_values("db2", 1)
        >>> t[1:3].tolist(), phi[1:3]  # (2 + sqrt(3)) / 4 and (1 + sqrt(3)) / 2
        ([0.5, 1.0], tensor([0.9330, 1.3660], dtype=torch.float64))
    """
    bank, derivative = wavelet(bank), as_integer("derivative", derivative, 0, MAX_ORDER)
    if bank.multiplicity > 1 and not derivative:
        return vector_values(bank, taps_of(bank, side), level)
    masks, level = _masks(bank, side, "exact_values"), _level(bank, level)
    lowpasses = masks[..., 0, :].reshape(-1, bank.length)
    start = torch.stack([_at_integers(bank, mask, derivative) for mask in lowpasses])
    start = start.reshape(*masks.shape[:-2], 1, -1)
    return _refined(start, masks * float(bank.stride) ** derivative, bank.stride, level)


def _masks(bank: FilterBank, side: Side, measure: str) -> Tensor:
    return refinable(bank, side, measure) * math.sqrt(bank.stride)


def _level(bank: FilterBank, level: int | None) -> int:
    functions = (bank.channels or 1) * bank.bands * support(bank.length, bank.stride)
    deepest = max(int(math.log(_MAX_VALUES / functions, bank.stride)), 1)
    if level is None:
        return min(math.ceil(8 / math.log2(bank.stride)), deepest)
    return as_integer(f"level, for {bank!r},", level, 1, deepest)


def _refined(start: Tensor, masks: Tensor, stride: int, level: int) -> tuple[Tensor, Tensor]:
    """The functions on a grid, from the scaling function at the integers, ``[..., 1, support]``."""
    matrices, vectors = two_scale(masks, stride), start
    for _ in range(level - 1):
        vectors = refine(vectors, matrices[..., 0, :, :, :])
    functions = refine(vectors[..., None, :, :], matrices).mT.flatten(-2)
    times = torch.arange(functions.shape[-1], dtype=masks.dtype, device=masks.device)
    return times / stride**level, functions


def _at_integers(bank: FilterBank, mask: Tensor, derivative: int) -> Tensor:
    """A derivative of the scaling function at 0, 1, ..., scaled so that it reproduces powers."""
    stride, taps = bank.stride, to_numpy(mask)
    matrix = two_scale(mask, stride)[0]
    what = f"derivative {derivative} of the scaling function" if derivative else "scaling function"
    order, quotient = regular_part(np.trim_zeros(taps), stride)
    exponent = order - least_growth(quotient, stride)
    if order <= derivative or exponent < derivative - TOLERANCE:
        raise ValueError(
            f"the {what} of {bank!r} is too rough for exact values: the lowpass is {order}-regular "
            f"and gives a Hölder exponent of about {exponent:.3g}; "
            f"{'lower the derivative' if derivative else 'use cascade'}"
        )
    # Outside its support, and at the right end, the function is zero.
    used = np.flatnonzero(np.abs(taps) > 1e-15)
    first, end = (-(-int(tap) // (stride - 1)) for tap in used[[0, -1]])
    inside = matrix[first:end, first:end] * float(stride) ** derivative
    times = torch.arange(first, end).to(mask)
    powers = (float(taps @ np.arange(len(taps))) / stride / (stride - 1) - times) ** derivative
    system = torch.cat([inside - torch.eye(end - first).to(mask), powers[None] / powers.norm()])
    right = torch.zeros_like(system[:, 0])
    right[-1] = math.factorial(derivative) / powers.norm()
    singular = torch.linalg.svdvals(system.detach())
    if singular[-1] < 1e-9 * singular[0]:
        raise ValueError(
            f"the two-scale equation of {bank!r} does not determine the {what} at the integers; "
            "use cascade"
        )
    solution = torch.linalg.pinv(system) @ right
    return torch.nn.functional.pad(solution, (first, len(matrix) - end))
