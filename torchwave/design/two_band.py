"""A two-band bank from its lowpass filters."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from torchwave.banks.filter_bank import TOLERANCE, FilterBank, attach_stages
from torchwave.banks.orthogonal.factorisation import centring_of
from torchwave.banks.orthogonal.lattice import lattice_stages
from torchwave.banks.polyphase import reconstruction_defect
from torchwave.banks.snapshot import freeze
from torchwave.design.spectral import Exact
from torchwave.runtime.checks import as_integer, warn
from torchwave.runtime.tracing import to_numpy

_LONGEST_BARE = 40  # Taps. From more of them, two machines' rounding finds two lattices.


def even_length(length: Any, least: int, most: int) -> int:
    """A ``length`` argument as an int. Only an even number of taps can be orthogonal."""
    taps = as_integer("length", length, least, most)
    if taps % 2:
        raise ValueError(f"length must be even, got {taps}; {taps - 1} or {taps + 1} would do")
    return taps


def two_band(
    name: str, lowpass: Sequence[Any] | Exact, dual: Sequence[Any] | Exact | None = None
) -> FilterBank:
    """The bank that analyses with ``lowpass`` and synthesises with ``dual`` (default: the same).

    Both are centred on one even length. Each highpass is the other side's lowpass, reversed and
    with every second sign changed.
    """
    pair = [np.array(taps, dtype=float) for taps in (lowpass, lowpass if dual is None else dual)]
    length = -(-max(map(len, pair)) // 2) * 2
    first, second = (
        np.pad(taps, ((length - len(taps)) // 2, (length - len(taps) + 1) // 2)) for taps in pair
    )
    signs = (-1.0) ** np.arange(length)
    synthesis = None if dual is None else [second, signs * first[::-1]]
    return FilterBank([first, signs * second[::-1]], synthesis, name=name)


def defect_of(bank: FilterBank) -> float:
    """How far the bank is from reconstructing."""
    return reconstruction_defect(to_numpy(bank.analysis), to_numpy(bank.synthesis), bank.stride)


def verified(bank: FilterBank) -> FilterBank:
    """A bank that was designed to reconstruct, provided that its rounded taps do."""
    defect = defect_of(bank)
    message = (
        f"in float64 {bank!r} reconstructs only to within {defect:.0e}, with taps as large as "
        f"{max(np.abs(to_numpy(taps)).max() for taps in (bank.analysis, bank.synthesis)):.0e}; "
        "lower orders do better"
    )
    if not defect <= TOLERANCE:
        raise ArithmeticError(message)
    if defect > 1e-10:
        warn(message)
    return bank


def orthogonal(name: str, lowpass: Exact) -> FilterBank:
    """The `verified` bank of a lowpass that is orthogonal to far more digits than float64 has.

    A long one carries its lattice, which `lwt` and mode ``interval`` need. From rounded taps that
    is ill-conditioned and may take hours to find; with these digits to spare, a single pass.
    """
    bank = verified(two_band(name, lowpass))
    if bank.length <= _LONGEST_BARE:
        return bank
    even, odd, angles = lowpass[::2], lowpass[1::2], []
    while len(even) > 1:
        slope = odd[0] / even[0]
        even, odd = (even + slope * odd)[:-1], (odd - slope * even)[1:]
        angles.append(math.atan(slope))
    size = abs(even[0]) + abs(odd[0])
    angles.append(math.atan2(odd[0] / size, even[0] / size))
    return with_lattice(bank, angles)


def with_lattice(bank: FilterBank, angles: Sequence[float]) -> FilterBank:
    """``bank``, which from now on carries the lattice of these angles, if they give its taps."""
    lattice = torch.tensor(angles, dtype=torch.float64, device="cpu")
    stages = lattice_stages(lattice, 1, centring_of(bank.analysis))
    if np.abs(to_numpy(stages.taps()) - to_numpy(bank.analysis)).max() < 1e-13:
        freeze(attach_stages(bank, stages))  # Or torch.compile could not take it for a constant.
    return bank
