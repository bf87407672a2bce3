"""The last step of every two-band design: from lowpass filters to a checked bank.

An orthogonal two-band bank is a *lattice*: a chain of plane rotations with a delay between each
two. `lwt` and mode ``interval`` work from its angles, which a bank can carry beside its taps.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from torchwave.banks.filter_bank import TOLERANCE, FilterBank, attach_stages
from torchwave.banks.orthogonal.factorisation import centring_of
from torchwave.banks.orthogonal.lattice import lattice_stages
from torchwave.banks.polyphase import Array, reconstruction_defect
from torchwave.banks.snapshot import freeze
from torchwave.design.extended import ExtendedArray
from torchwave.runtime.checks import warn
from torchwave.runtime.tracing import to_numpy

# Up to this many taps, the lattice can be found from the rounded taps when it is needed. From more
# of them, the rounding of two machines would find two different lattices.
_LONGEST_WITHOUT_LATTICE = 40


def two_band_bank(
    name: str,
    lowpass: Sequence[Any] | ExtendedArray,
    dual: Sequence[Any] | ExtendedArray | None = None,
) -> FilterBank:
    """The bank that analyses with ``lowpass``, and synthesises with ``dual`` or else the same.

    Both are rounded to float64, and centred on one even length. Each highpass is the other side's
    lowpass, reversed and with every second sign changed.
    """
    longest = len(lowpass) if dual is None else max(len(lowpass), len(dual))
    length = longest + longest % 2
    signs = (-1.0) ** np.arange(length)

    analysis_lowpass = _pad_evenly(lowpass, length)
    if dual is None:
        return FilterBank([analysis_lowpass, signs * analysis_lowpass[::-1]], name=name)

    synthesis_lowpass = _pad_evenly(dual, length)
    analysis = [analysis_lowpass, signs * synthesis_lowpass[::-1]]
    synthesis = [synthesis_lowpass, signs * analysis_lowpass[::-1]]
    return FilterBank(analysis, synthesis, name=name)


def orthogonal_bank(name: str, lowpass: ExtendedArray) -> FilterBank:
    """The checked bank of a lowpass that is orthogonal to far more digits than float64 has.

    A long bank carries its lattice. Finding that from rounded taps is ill-conditioned and may take
    hours, whereas with these digits to spare it takes a single pass.
    """
    bank = two_band_bank(name, lowpass)
    check_reconstruction(bank)

    if bank.length <= _LONGEST_WITHOUT_LATTICE:
        return bank
    return with_lattice(bank, _lattice_angles(lowpass))


def with_lattice(bank: FilterBank, angles: Sequence[float]) -> FilterBank:
    """Have ``bank`` carry the lattice of these angles, if they give its taps, and return it."""
    lattice = torch.tensor(angles, dtype=torch.float64, device="cpu")
    stages = lattice_stages(lattice, 1, centring_of(bank.analysis))

    error = np.abs(to_numpy(stages.taps()) - to_numpy(bank.analysis)).max()
    if error < 1e-13:
        attach_stages(bank, stages)
        freeze(bank)  # Without a new snapshot, torch.compile could not take it for a constant.
    return bank


def round_trip_defect(bank: FilterBank) -> float:
    """How far a bank's synthesis is from undoing its analysis."""
    return reconstruction_defect(to_numpy(bank.analysis), to_numpy(bank.synthesis), bank.stride)


def check_reconstruction(bank: FilterBank) -> None:
    """Warn or raise if rounding its taps has spoilt a bank that was designed to reconstruct."""
    defect = round_trip_defect(bank)
    if defect <= 1e-10:
        return

    largest_tap = max(np.abs(to_numpy(taps)).max() for taps in (bank.analysis, bank.synthesis))
    message = (
        f"in float64 {bank!r} reconstructs only to within {defect:.0e}, with taps as large as "
        f"{largest_tap:.0e}; lower orders do better"
    )
    if not defect <= TOLERANCE:
        raise ArithmeticError(message)
    warn(message)


def _pad_evenly(taps: Sequence[Any] | ExtendedArray, length: int) -> Array:
    """Round taps to float64 and put zeros on both sides. An odd zero goes at the end."""
    missing = length - len(taps)
    return np.pad(np.array(taps, dtype=float), (missing // 2, (missing + 1) // 2))


def _lattice_angles(lowpass: ExtendedArray) -> list[float]:
    """Undo the rotations of an orthogonal lowpass one at a time, and return their angles."""
    even, odd = lowpass[::2], lowpass[1::2]
    angles = []

    # The rotation that cancels the first odd tap also cancels the last even one, because the
    # filter is orthogonal to its longest shift. Only ratios matter, so it is not normalised.
    while len(even) > 1:
        tangent = odd[0] / even[0]
        even, odd = (even + tangent * odd)[:-1], (odd - tangent * even)[1:]
        angles.append(math.atan(tangent))

    # The last two taps may have grown beyond the range of a float.
    size = abs(even[0]) + abs(odd[0])
    angles.append(math.atan2(odd[0] / size, even[0] / size))
    return angles
