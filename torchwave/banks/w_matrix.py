"""The pairs of filters that make W-matrices (Kwong and Tang 1994).

A W-matrix applies two filters of even length L at stride 2 and offset L/2 - 1, and adds the taps
that fall beyond an end to the sample there. It is square at any size, and its inverse is banded.
"""

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE
from torchwave.banks.polyphase import Array
from torchwave.numerics.bases import alternating_signs
from torchwave.runtime.tracing import shape_of, untraced

LONGEST = 1024  # Taps. The ends are inverted as a dense matrix of about this size.
_SINGULAR = 1e-12


def duals(taps: Tensor) -> Tensor:
    """The filters that invert a pair ``[..., 2, length]`` away from the ends."""
    signs = alternating_signs(shape_of(taps)[-1], taps)
    low, high = (signs * taps.flip(-1)).unbind(-2)
    determinant = (taps[..., 0, :] * high).sum(-1)
    return torch.stack([high, -low], -2) / determinant[..., None, None]


def w_matrix(taps: Tensor, size: int) -> Tensor:
    """The matrix ``[channels, size, size]`` whose row ``2 n + b`` makes ``y[b, n]``."""
    (channels, _, length), count = shape_of(taps), (size + 1) // 2
    starts = 2 * torch.arange(count, device=taps.device) - (length // 2 - 1)
    samples = (starts[:, None, None] + torch.arange(length, device=taps.device)).clamp(0, size - 1)
    shape = channels, count, 2, length
    rows = taps.new_zeros(channels, count, 2, size)
    rows = rows.scatter_add(-1, samples.expand(shape), taps[:, None].expand(shape))
    return rows.flatten(1, 2)[:, :size]


def determinant_of(highpass: Array) -> Array:
    """The matrix ``[L - 1, L]`` from a lowpass to the terms of the pair's polyphase determinant."""
    length = len(highpass)
    term, tap = np.ogrid[: length - 1, :length]
    return np.array((-1.0) ** tap * np.pad(highpass, length)[length + 2 * term + 1 - tap])


def check_length(what: str, length: int) -> None:
    """Refuse filters that are too long."""
    if length > LONGEST:
        raise ValueError(f"{what} has {length} taps; a W-matrix may have at most {LONGEST}")


def check_pair(what: str, taps: Array) -> None:
    """Refuse taps ``[channels, 2, length]`` unless their determinant is its middle term alone."""
    for low, high in _units(taps):
        terms = np.abs(determinant_of(high) @ low)
        middle, largest = len(terms) // 2, int(terms.argmax())
        if not terms[largest] > _SINGULAR:
            raise ValueError(
                f"{what} gives no W-matrix: the determinant of its polyphase matrix is 0, so that "
                "one filter adds nothing to the other"
            )
        if (defect := np.delete(terms, largest).max(initial=0) / terms[largest]) > TOLERANCE:
            raise ValueError(
                f"{what} gives no W-matrix, as no finite filters invert it: the determinant of its "
                f"polyphase matrix is {defect:.0e} away from a single term; "
                "design.w_from_highpass finds a lowpass that fits a highpass"
            )
        if largest != middle:
            raise ValueError(
                f"{what} gives no W-matrix, as it is off centre; put {2 * abs(largest - middle)} "
                f"zeros {'before' if largest < middle else 'after'} both filters"
            )


def checked_gain(what: str, taps: Array, size: int) -> float:
    """How much the inverse of a W-matrix can magnify errors, provided that there is one."""
    with untraced():
        matrices = w_matrix(torch.from_numpy(_units(taps)), size).numpy()
    if not (least := np.linalg.svd(matrices, compute_uv=False).min()) > _SINGULAR:
        raise ValueError(
            f"{what} gives no W-matrix: with the end samples repeated, its matrix of size {size} "
            "is singular; lwt takes any pair that reconstructs"
        )
    return float(1 / least)


def _units(taps: Array) -> Array:
    """The filters at unit norm, since their scale does not matter (Theorem 2)."""
    taps = taps / np.abs(taps).max(-1, keepdims=True).clip(min=1e-300)
    return np.array(taps / np.linalg.norm(taps, axis=-1, keepdims=True).clip(min=1))
