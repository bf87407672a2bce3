"""The pairs of filters that make W-matrices (Kwong and Tang 1994), and the checks of a pair.

A *W-matrix* is one level of a two-band transform that gives N coefficients for N samples, at any N.
It applies a lowpass and a highpass of even length L at stride 2 and offset L/2 - 1, and adds the
taps that fall beyond an end to the sample there.

Its inverse is banded too, provided that the determinant of the pair's polyphase matrix is a single
term, the middle one. Away from the ends, that inverse consists of two other filters, the *duals*.
"""

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE
from torchwave.banks.polyphase import Array
from torchwave.numerics.bases import alternating_signs
from torchwave.runtime.tracing import shape_of, untraced

LONGEST = 1024  # The most taps in a filter. The ends are inverted as a dense matrix of that size.

# For filters of unit norm, a determinant or a singular value below this counts as zero.
_SINGULAR = 1e-12


def duals(taps: Tensor) -> Tensor:
    """The synthesis filters that invert a pair ``[..., 2, length]`` away from the ends.

    Each is the other band's filter, reversed and with alternating signs, over the determinant.
    """
    signs = alternating_signs(shape_of(taps)[-1], taps)
    from_lowpass, from_highpass = (signs * taps.flip(-1)).unbind(-2)

    determinant = (taps[..., 0, :] * from_highpass).sum(-1)
    return torch.stack([from_highpass, -from_lowpass], -2) / determinant[..., None, None]


def w_matrix(taps: Tensor, size: int) -> Tensor:
    """The W-matrix ``[channels, size, size]`` of taps ``[channels, 2, length]``.

    Row ``2 n + b`` makes coefficient n of band b.
    """
    channels, _, length = shape_of(taps)
    count = (size + 1) // 2

    # The sample that each tap meets, `[count, 1, length]`. Beyond an end, that is the end sample.
    starts = 2 * torch.arange(count, device=taps.device) - (length // 2 - 1)
    positions = starts[:, None, None] + torch.arange(length, device=taps.device)
    samples = positions.clamp(0, size - 1)

    shape = (channels, count, 2, length)
    rows = taps.new_zeros(channels, count, 2, size)
    rows = rows.scatter_add(-1, samples.expand(shape), taps[:, None].expand(shape))

    # At an odd size, the last highpass row is one too many.
    return rows.flatten(1, 2)[:, :size]


def determinant_matrix(highpass: Array) -> Array:
    """The matrix ``[L - 1, L]`` that takes a lowpass to the terms of the pair's determinant.

    Term j is ``sum_k (-1)^k lowpass[k] highpass[2 j + 1 - k]``, which is linear in the lowpass.
    """
    length = len(highpass)
    term, tap = np.ogrid[: length - 1, :length]

    # The padding supplies zeros for the indices that fall outside the highpass.
    padded = np.pad(highpass, length)
    return np.array((-1.0) ** tap * padded[length + 2 * term + 1 - tap])


def check_length(what: str, length: int) -> None:
    """Refuse filters that are too long. ``what`` names them in the message, as in every check."""
    if length > LONGEST:
        raise ValueError(f"{what} has {length} taps; a W-matrix may have at most {LONGEST}")


def check_pair(what: str, taps: Array) -> None:
    """Refuse taps ``[channels, 2, length]`` unless their determinant is its middle term alone."""
    for lowpass, highpass in _with_unit_norm(taps):
        terms = np.abs(determinant_matrix(highpass) @ lowpass)
        largest = int(terms.argmax())
        if not terms[largest] > _SINGULAR:
            raise ValueError(
                f"{what} gives no W-matrix: the determinant of its polyphase matrix is 0, so that "
                "one filter adds nothing to the other"
            )

        defect = np.delete(terms, largest).max(initial=0) / terms[largest]
        if defect > TOLERANCE:
            raise ValueError(
                f"{what} gives no W-matrix, as no finite filters invert it: the determinant of its "
                f"polyphase matrix is {defect:.0e} away from a single term; "
                "design.w_from_highpass finds a lowpass that fits a highpass"
            )

        middle = len(terms) // 2
        if largest != middle:
            side = "before" if largest < middle else "after"
            raise ValueError(
                f"{what} gives no W-matrix, as it is off centre; put {2 * abs(largest - middle)} "
                f"zeros {side} both filters"
            )


def check_invertible(what: str, taps: Array, size: int) -> None:
    """Refuse taps whose W-matrix of this size is singular.

    Even a pair that passes `check_pair` may be so at the ends.
    """
    with untraced():
        matrices = w_matrix(torch.from_numpy(_with_unit_norm(taps)), size).numpy()

    least_singular_value = np.linalg.svd(matrices, compute_uv=False).min()
    if not least_singular_value > _SINGULAR:
        raise ValueError(
            f"{what} gives no W-matrix: with the end samples repeated, its matrix of size {size} "
            "is singular; lwt takes any pair that reconstructs"
        )


def _with_unit_norm(taps: Array) -> Array:
    """Scale each filter to unit norm, since its scale does not matter (theorem 2). Zeros stay."""
    # Dividing by the largest tap first keeps the squares from overflowing or vanishing.
    taps = taps / np.abs(taps).max(-1, keepdims=True).clip(min=1e-300)
    return np.array(taps / np.linalg.norm(taps, axis=-1, keepdims=True).clip(min=1))
