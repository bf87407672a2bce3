"""Weighing coefficients by the norms of their atoms, for the built-in losses of `fit`.

A bank that is not orthogonal can shrink its coefficients by growing its atoms, and gains nothing by
it. So the losses see each coefficient times the norm of its atom. Where those norms come from
depends on what the whole family guarantees, and not on the bank at which it happens to start.
"""

import enum
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import conv_transpose1d, pad

from torchwave.banks.filter_bank import TOLERANCE, FilterBank, lifting_of
from torchwave.banks.polyphase import reconstruction_defect, to_blocks, to_taps
from torchwave.catalog.level_sources import DimSource, entries_of
from torchwave.catalog.resolve import bank_on
from torchwave.fitting.search_space import SearchSpace
from torchwave.functional.atom_norms import atom_norms, is_built_orthogonal, scale_bands
from torchwave.functional.results.band_sizes import band_numbers
from torchwave.functional.results.coefficients import Coefficients
from torchwave.runtime.tracing import to_numpy

_CPU = torch.device("cpu")

# The true inverse of free taps is infinitely long, and is cut off at so many times their length.
_INVERSE_LENGTHS = 16

# Taps that lose a frequency altogether have no inverse. With this much added, it is merely huge.
_RIDGE = 1e-12


class Guarantee(enum.Enum):
    """What holds for every bank of a family."""

    ORTHOGONAL = enum.auto()  # Or a tight frame. It keeps energy, and so needs no weights.
    INVERTIBLE = enum.auto()  # Its synthesis taps undo its analysis.
    NONE = enum.auto()  # Its taps are free.


@torch.no_grad()
def guarantees_of(space: SearchSpace) -> tuple[Guarantee, ...]:
    """What the family of each level guarantees.

    Free taps often start as an orthogonal wavelet, so this looks at a random state nearby too.
    """
    own = space.own_start(space.device)
    banks = _banks_of(space.source_at(own))
    if all(is_built_orthogonal(bank) for bank in banks):
        return (Guarantee.ORTHOGONAL,) * len(banks)

    nearby = _banks_of(space.source_at(space.nudge(own)))
    return tuple(_guarantee_of(pair) for pair in zip(banks, nearby, strict=True))


def weigh(
    c: Coefficients, source: DimSource, guarantees: Sequence[Guarantee], channel_dim: int
) -> Coefficients:
    """Multiply the coefficients that ``source`` made by the norms of their atoms."""
    if all(guarantee is Guarantee.ORTHOGONAL for guarantee in guarantees):
        return c

    levels = len(c.details)
    banks = []
    for bank, guarantee in zip(_banks_of(source)[:levels], guarantees, strict=False):
        banks.append(_with_true_inverse(bank) if guarantee is Guarantee.NONE else bank)
    banks += [banks[-1]] * (levels - len(banks))

    if banks[0].multiplicity > 1:
        return _weigh_vectors(c, banks[0], channel_dim)
    return scale_bands(c, [atom_norms(banks)] * len(c.dim), channel_dim=channel_dim)


def _banks_of(source: DimSource) -> list[FilterBank]:
    return [bank_on(entry, _CPU) for entry in entries_of(source)]


def _guarantee_of(banks: Sequence[FilterBank]) -> Guarantee:
    """What holds for each of some banks of one family."""
    if all(is_built_orthogonal(bank) or bank.is_orthogonal for bank in banks):
        return Guarantee.ORTHOGONAL
    if all(_reconstructs(bank) for bank in banks):
        return Guarantee.INVERTIBLE
    return Guarantee.NONE


def _reconstructs(bank: FilterBank) -> bool:
    if lifting_of(bank) is not None:
        return True
    analysis = to_numpy(bank.analysis)
    synthesis = to_numpy(bank.synthesis)
    return reconstruction_defect(analysis, synthesis, bank.stride) <= TOLERANCE


def _with_true_inverse(bank: FilterBank) -> FilterBank:
    """Replace the synthesis taps by those that undo the analysis best, differentiably in that.

    At each frequency the analysis is a small matrix, and these taps are its pseudo-inverse.
    """
    # Some devices have no complex solver, and the matrices are tiny.
    blocks = to_blocks(bank.analysis, bank.stride).to(_CPU).double()
    count = _INVERSE_LENGTHS * blocks.shape[-3]
    forward = torch.fft.rfft(blocks, count, dim=-3)

    gram = forward.mH @ forward
    ridge = _RIDGE * blocks.square().sum((-3, -2, -1), keepdim=True).detach()
    ridge = ridge.clamp(min=_RIDGE**2) * torch.eye(bank.stride, device=_CPU)
    backward = torch.linalg.solve(gram + ridge, forward.mH).mH

    # The inverse spreads to both sides of the taps, so those are moved to the middle.
    inverse_blocks = torch.fft.irfft(backward, count, dim=-3).roll(count // 2, -3)
    synthesis = to_taps(inverse_blocks).to(bank.analysis)
    return FilterBank(bank.analysis, synthesis, stride=bank.stride, multiplicity=bank.multiplicity)


def _weigh_vectors(c: Coefficients, bank: FilterBank, channel_dim: int) -> Coefficients:
    """`weigh` for a multiwavelet, in whose bands each component of a vector has its own norm."""
    numbers = band_numbers([bank.bands // bank.multiplicity] * len(c.dim))
    norms = _vector_atom_norms(bank, len(c.details))

    def scale(band: Tensor, level: int, index: int) -> Tensor:
        for dim, number in zip(c.dim, numbers[index], strict=True):
            components = norms[level][:, number].to(band.device, band.real.dtype)
            factors = components.repeat(1, band.shape[dim] // bank.multiplicity)
            factors = factors.view(*factors.shape, *[1] * (band.ndim - 2))
            band = band * factors.movedim((0, 1), (channel_dim, dim))
        return band

    details = [
        tuple(scale(band, level, index) for index, band in enumerate(bands, start=1))
        for level, bands in enumerate(c.details)
    ]
    return c.replace(approx=scale(c.approx, len(details) - 1, 0), details=details)


def _vector_atom_norms(bank: FilterBank, levels: int) -> list[Tensor]:
    """For each level, the norms ``[channels, bands, components]`` of a multiwavelet's atoms.

    The prefilter of `fit` is orthogonal, and so leaves them as they are.
    """
    taps = bank.synthesis.reshape(-1, bank.bands, bank.length)
    channels = len(taps)
    components = bank.multiplicity
    lowpass = taps[:, :components].reshape(-1, 1, bank.length)

    atoms = taps.transpose(0, 1)  # [rows, channels, size]
    norms = [atoms.norm(dim=-1)]
    for _ in range(1, levels):
        # An atom is a sequence of vectors, which passes through the lowpass of one more level.
        vectors = pad(atoms, (0, -atoms.shape[-1] % components)).unflatten(-1, (-1, components))
        inputs = vectors.mT.flatten(1, 2)
        atoms = conv_transpose1d(inputs, lowpass, stride=bank.stride, groups=channels)
        norms.append(atoms.norm(dim=-1))
    return [each.T.unflatten(1, (-1, components)) for each in norms]
