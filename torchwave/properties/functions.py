"""The values of a bank's scaling function and wavelets.

Both measures start from the scaling function at the integers, and refine that grid by the two-scale
equation. `cascade` starts from a guess, and `exact_values` solves for the true values.
`torchwave.properties.refinement` defines the masks and matrices that they use.
"""

import math

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE, FilterBank
from torchwave.banks.polyphase import Array
from torchwave.catalog.resolve import WaveletLike, wavelet
from torchwave.properties.arguments import Side, normalised_taps, taps_of
from torchwave.properties.refinement import (
    MAX_FUNCTION_VALUES,
    deepest_level,
    refine,
    support_size,
    two_scale_matrices,
)
from torchwave.properties.smoothness import growth_lower_bound
from torchwave.properties.vector_functions import multiwavelet_values
from torchwave.properties.zeros import factor_lowpass
from torchwave.runtime.checks import MAX_ORDER, as_integer
from torchwave.runtime.tracing import to_numpy


def cascade(
    bank: WaveletLike, level: int | None = None, *, side: Side = "analysis"
) -> tuple[Tensor, Tensor]:
    """Approximate the scaling function and the wavelets of a bank, for instance to plot them.

    The cascade algorithm starts from a box, and applies the two-scale equation ``level`` times. It
    gives step functions, even where the true functions are too rough for `exact_values`.

    Args:
        bank: A bank with one lowpass band.
        level: The number of rounds. By default, enough for at least 256 points to a unit of time.
        side: The taps whose functions to compute.

    Returns:
        Times ``[points]`` and values ``[bands, points]``, with the scaling function first. The
        times are the multiples of ``stride^-level`` from 0 to the end of the support, and each
        value holds until the next time. The values are differentiable in the taps.

    Raises:
        ValueError: If the bank has no single scaling function, or there would be too many values.

    Examples:
        >>> t, (phi, psi) = tw.properties.cascade("haar", 2)
        >>> t.tolist(), psi.round().tolist()
        ([0.0, 0.25, 0.5, 0.75], [1.0, 1.0, -1.0, -1.0])
    """
    bank = wavelet(bank)
    masks = _masks_of(bank, side, "cascade")
    level = _as_level(bank, level)

    box = torch.eye(1, support_size(bank.length, bank.stride)).to(masks)
    return _refine_to_level(box, masks, bank.stride, level)


def exact_values(
    bank: WaveletLike, level: int | None = None, *, derivative: int = 0, side: Side = "analysis"
) -> tuple[Tensor, Tensor]:
    """Evaluate the scaling function and the wavelets of a bank exactly, or their derivatives.

    The values at the integers are an eigenvector, and the two-scale equation gives all others from
    them. At a jump, the value is that from the right.

    Args:
        bank: A bank or a multiwavelet. A multiwavelet's values have no derivatives and no gradient.
        level: How often to refine the integers. By default, enough for at least 256 points to a
            unit of time.
        derivative: How often to differentiate the functions.
        side: The taps whose functions to compute.

    Returns:
        Times ``[points]`` and values ``[bands, points]``, as from `cascade`. A multiwavelet has its
        r scaling functions first, and its times are the multiples of ``(stride / r)^-level``.

    Raises:
        ValueError: If the functions are too rough to have such values.

    Examples:
        >>> t, (phi, psi) = tw.properties.exact_values("db2", 1)
        >>> t[1:3].tolist(), phi[1:3]  # (2 + sqrt(3)) / 4 and (1 + sqrt(3)) / 2
        ([0.5, 1.0], tensor([0.9330, 1.3660], dtype=torch.float64))
    """
    bank = wavelet(bank)
    derivative = as_integer("derivative", derivative, 0, MAX_ORDER)
    if bank.multiplicity > 1 and derivative == 0:
        return multiwavelet_values(bank, taps_of(bank, side), level)

    masks = _masks_of(bank, side, "exact_values")
    level = _as_level(bank, level)

    lowpass_masks = masks[..., 0, :].reshape(-1, bank.length)
    start = torch.stack([_values_at_integers(bank, mask, derivative) for mask in lowpass_masks])
    start = start.reshape(*masks.shape[:-2], 1, -1)

    # By the chain rule, each derivative multiplies the two-scale equation by the stride.
    return _refine_to_level(start, masks * float(bank.stride) ** derivative, bank.stride, level)


def _masks_of(bank: FilterBank, side: Side, measure: str) -> Tensor:
    """The masks ``[..., bands, length]`` of one side, whose lowpass sums to the stride."""
    return normalised_taps(bank, side, measure) * math.sqrt(bank.stride)


def _as_level(bank: FilterBank, level: int | None) -> int:
    """Check the argument ``level``, or choose one that gives 2^8 points to a unit if they fit."""
    values_at_integers = (bank.channels or 1) * bank.bands * support_size(bank.length, bank.stride)
    deepest = deepest_level(values_at_integers, bank.stride, MAX_FUNCTION_VALUES)

    if level is None:
        return min(math.ceil(8 / math.log2(bank.stride)), deepest)
    return as_integer(f"level, for {bank!r},", level, 1, deepest)


def _refine_to_level(
    start: Tensor, masks: Tensor, stride: int, level: int
) -> tuple[Tensor, Tensor]:
    """Times and all bands' values, from the scaling function's integers ``[..., 1, support]``."""
    matrices = two_scale_matrices(masks, stride)  # [..., bands, stride, support, support]

    # Every function is made of the scaling function, so only the last round needs the other bands.
    vectors = start
    for _ in range(level - 1):
        vectors = refine(vectors, matrices[..., 0, :, :, :])
    vectors = refine(vectors[..., None, :, :], matrices)

    # A vector holds values one unit apart, so the transpose puts them all in order of time.
    values = vectors.mT.flatten(-2)
    times = torch.arange(values.shape[-1], dtype=masks.dtype, device=masks.device)
    return times / stride**level, values


def _values_at_integers(bank: FilterBank, mask: Tensor, derivative: int) -> Tensor:
    """Solve for a derivative of one channel's scaling function at 0, 1, ..., as ``[support]``."""
    stride = bank.stride
    taps = to_numpy(mask)
    matrix = two_scale_matrices(mask, stride)[0]
    _check_smoothness(bank, taps, derivative)

    # The function is zero outside the support of the taps that count, and at its right end.
    used = np.flatnonzero(np.abs(taps) > 1e-15)
    first = math.ceil(used[0] / (stride - 1))
    end = math.ceil(used[-1] / (stride - 1))

    # The values are an eigenvector of this matrix, with the eigenvalue 1.
    inside = matrix[first:end, first:end] * float(stride) ** derivative
    eigenvector_rows = inside - torch.eye(end - first).to(mask)

    # One more equation fixes their scale. The function's shifts reproduce the power t^d, whose d-th
    # derivative is d!. Times count from the centre of mass, which keeps the powers small.
    centre = float(taps @ np.arange(len(taps))) / stride / (stride - 1)
    powers = (centre - torch.arange(first, end).to(mask)) ** derivative
    system = torch.cat([eigenvector_rows, powers[None] / powers.norm()])
    right = torch.zeros_like(system[:, 0])
    right[-1] = math.factorial(derivative) / powers.norm()

    singular_values = torch.linalg.svdvals(system.detach())
    if singular_values[-1] < 1e-9 * singular_values[0]:
        raise ValueError(
            f"the two-scale equation of {bank!r} does not determine the "
            f"{_function_name(derivative)} at the integers; use cascade"
        )

    values = torch.linalg.pinv(system) @ right
    return torch.nn.functional.pad(values, (first, len(matrix) - end))


def _check_smoothness(bank: FilterBank, mask: Array, derivative: int) -> None:
    """Refuse a derivative that the scaling function of this mask is too rough to have."""
    order, quotient = factor_lowpass(np.trim_zeros(mask), bank.stride)
    exponent = order - growth_lower_bound(quotient, bank.stride)

    if order <= derivative or exponent < derivative - TOLERANCE:
        advice = "lower the derivative" if derivative else "use cascade"
        raise ValueError(
            f"the {_function_name(derivative)} of {bank!r} is too rough for exact values: the "
            f"lowpass is {order}-regular and gives a Hölder exponent of about {exponent:.3g}; "
            f"{advice}"
        )


def _function_name(derivative: int) -> str:
    """What a message calls this derivative of the scaling function."""
    if derivative == 0:
        return "scaling function"
    return f"derivative {derivative} of the scaling function"
