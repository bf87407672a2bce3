"""How strong white noise is: in a signal, and in each band of its transform.

A band's *gain* is the factor by which the transform scales the noise's standard deviation on the
way to that band. It is 1 for an orthogonal bank, and differs from band to band for any other.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.catalog.level_sources import (
    DimSource,
    entries_of,
    from_entries,
    is_learning,
    source_at,
)
from torchwave.catalog.resolve import Source, bank_on
from torchwave.denoising.options import Options
from torchwave.functional.atom_norms import atom_norms, is_built_orthogonal
from torchwave.functional.multiwavelet.noise import estimate_noise_std
from torchwave.runtime.caching import as_tuples, constant_cache
from torchwave.runtime.devices import constant_tensor
from torchwave.runtime.tracing import shape_of, untraced

# A number; or, if a bank learns or differs by channel, a tensor that broadcasts to the band.
Gain = float | Tensor

# The median of so many coefficients gives the noise to within about 1%.
_ENOUGH_COEFFICIENTS = 2**14


def estimate_sigma(x: Tensor, options: Options) -> Tensor:
    """Estimate the standard deviation of each signal's noise, with size 1 along its dims.

    It is read from the finest band that is highpass along every dim, which holds the least signal.
    """
    # An undecimated band has more coefficients, which steadies the estimate for a small signal.
    is_large = options.signal_size(x) > 4 * _ENOUGH_COEFFICIENTS
    coefficients = options.decompose(x, 1, decimated=options.transform != "swt" or is_large)
    finest = coefficients.details[0][-1]

    step = max(options.signal_size(finest) // _ENOUGH_COEFFICIENTS, 1)
    band_sigma = options.per_signal(lambda rows: estimate_noise_std(rows[..., ::step]), finest)
    return band_sigma / detail_gains(1, x, options)[0][-1]


def detail_gains(levels: int, like: Tensor, options: Options) -> list[list[Gain]]:
    """The gain of each detail band, listed as `Coefficients.details` lists the bands.

    Gains that are tensors have the type and the device of ``like``. Those of banks that are
    learning carry their gradient.
    """
    if any(is_learning(source) for source in options.sources):
        tables = [table.to(like) for table in _gain_tables(options.sources, levels, like.device)]
        return [[_along_channels(gains, options) for gains in table.unbind()] for table in tables]

    def as_gain(gains: tuple[float, ...]) -> Gain:
        if len(gains) == 1:
            return gains[0]
        return _along_channels(like.new_tensor(gains), options)

    entries = tuple([entries_of(source) for source in options.sources])
    return [[as_gain(gains) for gains in table] for table in _fixed_gain_tables(entries, levels)]


def _along_channels(gains: Tensor, options: Options) -> Tensor:
    """Shape one band's gains ``[channels]`` so that they broadcast to the band."""
    if shape_of(gains)[0] == 1:
        return gains[0]

    dims_after_channels = [1] * (-options.channel_dim - 1)
    return gains.reshape(-1, *dims_after_channels)


@constant_cache
def _fixed_gain_tables(entries: tuple[tuple[Source, ...], ...], levels: int) -> tuple[Any, ...]:
    """`_gain_tables` as nested tuples, given the fixed sources of each dim's levels."""
    with untraced():
        sources = [from_entries(along_dim) for along_dim in entries]
        tables = _gain_tables(sources, levels, torch.device("cpu"))
        return tuple(as_tuples(table.tolist()) for table in tables)


def _gain_tables(sources: Sequence[DimSource], levels: int, device: torch.device) -> list[Tensor]:
    """For each level, the gains of its detail bands as ``[bands, channels]``."""
    along_dims = [_noise_gains(source, levels, device) for source in sources]

    tables = []
    for level in range(levels):
        # A band is filtered along one dim after another, so the gains along the dims multiply. In
        # the list of bands, the number along the first dim varies fastest.
        product, *later = [gains[level] for gains in along_dims]
        for gains in later:
            product = (gains[:, None] * product).flatten(0, 1)

        # Bands are divided by their gains, so that of a filter of zeros must not be 0.
        tables.append(product[1:].clamp(min=1e-30))
    return tables


def _noise_gains(source: DimSource, levels: int, device: torch.device) -> list[Tensor]:
    """For each level along one dim, the gains of all its bands as ``[bands, channels]``.

    A coefficient is the inner product of the signal with an atom of the analysis filters. So its
    noise is the norm of that atom.
    """
    banks = [bank_on(source_at(source, level), device) for level in range(levels)]
    norms = atom_norms([_with_analysis_atoms(bank) for bank in banks])

    gains = []
    for bank, level_norms in zip(banks, norms, strict=True):
        if level_norms is None:
            level_norms = constant_tensor([[1.0] * bank.bands], device)
        gains.append(level_norms.mT.to(device))
    return gains


def _with_analysis_atoms(bank: FilterBank) -> FilterBank:
    """A bank whose synthesis filters, of which `atom_norms` speaks, are those of this analysis."""
    if is_built_orthogonal(bank):
        return bank
    return FilterBank(bank.analysis, stride=bank.stride)
