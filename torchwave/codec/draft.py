"""From the ``wavelet`` argument of `encode` to the layouts that a stream could have with it.

A stream of format 2 rounds its banks, and how finely is for `tuning` to decide. Until then the
transform is a `Draft`. Its *parts* are its distinct banks, and then any rotations of channels.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, cast

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.orthogonal.factorisation import canonical_stages
from torchwave.banks.polyphase import Array
from torchwave.catalog.level_sources import all_entries, entries_of, sources_at
from torchwave.catalog.lifting_schemes import fixed_lifting
from torchwave.catalog.per_level import dim_sources
from torchwave.catalog.resolve import WaveletLike, fixed_bank, fixed_source
from torchwave.codec import banks
from torchwave.codec.compact import many_bands
from torchwave.codec.compact.bits import MOST_BITS
from torchwave.codec.compact.many_bands import CompactCosine, CompactStages
from torchwave.codec.compact.rotation import CompactRotation
from torchwave.codec.compact.table import MOST_TAPS, StreamBank, tap_count
from torchwave.codec.compact.two_band import CompactLattice, CompactLifting
from torchwave.codec.layout import MAX_LEVELS, Layout, most_levels
from torchwave.functional.arguments import per_dim
from torchwave.functional.atom_norms import is_built_orthogonal
from torchwave.functional.discrete.fixed_point import tap_fractions
from torchwave.numerics.integers import divide_up
from torchwave.runtime.checks import as_integer

_LONGEST_APPROXIMATION = 16  # By default, levels are added until no side is longer than this.

FixedSource = str | bytes


@dataclasses.dataclass(frozen=True)
class Draft:
    """The layouts of one tensor with one transform, which differ in how that is rounded."""

    tensor: Layout  # It has no banks yet.

    # A bank at any precision and with either kind of ends, as `rounder(bits, circular=...)`.
    rounders: Sequence[Callable[..., StreamBank]] = ()
    places: Sequence[Sequence[int]] = ()  # For each level and dim, the index of its rounder.
    rotations: Sequence[Array] = ()  # Orthogonal matrices, in the order of `Layout.rotations`.

    circular: bool = False  # Whether the transform asks for the signal to wrap around.
    format_1: Layout | None = None  # If that format can say all of it, but for any wrapping.

    @property
    def part_count(self) -> int:
        """The number of parts that may be rounded, which is 0 if only format 1 will be written."""
        if self.format_1 is not None and not self.circular:
            return 0
        return len(self.rounders) + len(self.rotations)

    @property
    def has_choice_of_ends(self) -> bool:
        """Whether both kinds of ends are worth a trial.

        Wrapping around puts a jump at the ends of most signals. But not wrapping lets a constant
        into the details of some banks of many bands, which matters where the ends are long.
        """
        if self.circular:
            return True
        if self.part_count == 0 or len(self.tensor.dims) == 1:
            return False
        return any(max(counts) > 2 for counts in self.finest_layout.band_counts)

    def layout(self, precisions: Sequence[int], *, circular: bool) -> Layout:
        """The layout in which each part has its number of bits after the point."""
        if self.format_1 is not None and not circular:
            return self.format_1

        count = len(self.rounders)
        rounded = [
            rounder(bits, circular=circular)
            for rounder, bits in zip(self.rounders, precisions[:count], strict=True)
        ]
        return self.tensor._replace(
            banks=tuple(tuple(rounded[index] for index in level) for level in self.places),
            rotations=tuple(map(CompactRotation.nearest, self.rotations, precisions[count:])),
        )

    @functools.cached_property
    def finest_layout(self) -> Layout:
        """The layout that is nearest to the transform as it was given."""
        return self.layout([MOST_BITS] * self.part_count, circular=self.circular)


def make_draft(
    tensor: Layout,
    dims: Sequence[int],
    wavelet: WaveletLike,
    level: int | None,
    *,
    lossless: bool,
    mode: str | None = None,
) -> Draft:
    """Check ``wavelet`` and ``level``, and make their draft.

    ``dims`` are those of ``tensor`` in the user's order, which is that of a tuple of wavelets.
    Only a `LearnedTransform` has a ``mode``, and it comes with a level.
    """
    wavelet_by_dim = dict(zip(dims, per_dim("wavelet", wavelet, len(dims)), strict=True))
    if level is not None:
        level = as_integer("level", level, 0)
    sources = dim_sources([wavelet_by_dim[dim] for dim in tensor.dims], level, fixed_source)

    bank_of = functools.cache(fixed_bank)
    for source in all_entries(sources):
        banks.check_bank(bank_of(source), lossless=lossless)

    # Format 1 spells out all taps of a bank of many bands, which is too long for a learned one.
    first, *others = dict.fromkeys(all_entries(sources))
    is_compact_enough = mode is None or bank_of(first).bands == 2
    format_1 = None
    if not others and banks.fits_format_1(bank_of(first)) and is_compact_enough:
        only_bank = banks.integer_bank(cast(FixedSource, first), bank_of(first))
        format_1 = _layout_of_format_1(tensor, only_bank, level)
        if mode is None:
            return _checked(Draft(tensor, format_1=format_1))

    table = [sources_at(sources, index) for index in range(MAX_LEVELS)]
    if level is None:
        band_counts = [[bank_of(source).bands for source in row] for row in table]
        own_levels = max(len(entries_of(source)) for source in sources)
        level = _default_level(tensor.sizes, band_counts, own_levels)

    draft = _draft_of_format_2(tensor, table[: as_integer("level", level, 0, MAX_LEVELS)])
    return _checked(dataclasses.replace(draft, circular=mode == "periodization", format_1=format_1))


def _layout_of_format_1(tensor: Layout, bank: banks.IntegerBank, level: int | None) -> Layout:
    most = most_levels(tensor.sizes, bank.bands)
    if level is not None:
        return tensor.with_one_bank(bank, as_integer("level", level, 0, most))

    level = 0
    while level < most and max(tensor.sizes) > _LONGEST_APPROXIMATION * bank.bands**level:
        level += 1
    return tensor.with_one_bank(bank, level)


def _default_level(
    sizes: Sequence[int], band_counts: Sequence[Sequence[int]], own_levels: int
) -> int:
    """A level for each of the wavelet's own banks, and more while the approximation is long.

    It stops before a level that would more than double a dim, or that has nothing to split.
    """
    for level, counts in enumerate(band_counts):
        longest = 1 if level < own_levels else _LONGEST_APPROXIMATION
        pairs = list(zip(sizes, counts, strict=True))
        if max(sizes) <= longest or any(count > 2 * size for size, count in pairs):
            return level
        sizes = [divide_up(size, count) for size, count in pairs]
    return len(band_counts)


def _draft_of_format_2(tensor: Layout, table: Sequence[Sequence[Any]]) -> Draft:
    """The draft that has these fixed sources, ``[levels][dims]``."""
    distinct = list(dict.fromkeys(source for level in table for source in level))
    return Draft(
        tensor,
        rounders=[functools.cache(_rounder_of(source)) for source in distinct],
        places=[[distinct.index(source) for source in level] for level in table],
    )


def _rounder_of(source: FixedSource) -> Callable[..., StreamBank]:
    """The function that rounds a bank, in the most compact form that it has."""
    bank = fixed_bank(source)
    if bank.bands == 2:
        tap_fractions(source)  # This refuses taps that are too large for integers.
        lifting = fixed_lifting(source)
        sort = CompactLattice if CompactLattice.fits(lifting) else CompactLifting
        return functools.partial(sort.nearest, lifting)

    if is_built_orthogonal(bank) or bank.is_orthogonal:
        angles = CompactCosine.angles_of(bank)
        if angles is not None:
            return functools.partial(CompactCosine.nearest, angles)
        if CompactStages.can_hold(bank):
            return functools.partial(CompactStages.nearest, canonical_stages(bank))

    if not banks.fits_format_1(bank):
        raise _too_large(bank)
    bare_taps = banks.integer_bank(source, bank)
    return lambda bits, *, circular: bare_taps


def _too_large(bank: FilterBank) -> ValueError:
    return ValueError(
        f"a stream holds up to {banks.MOST_FIXED_POINT_BANDS} bands of "
        f"{banks.MOST_FIXED_POINT_TAPS} taps; or of an orthogonal bank "
        f"{many_bands.MOST_STAGED_BANDS} bands of {many_bands.MOST_LAYERS} blocks; or of a "
        f"cosine-modulated one of kind 1 an even number up to {many_bands.MOST_COSINE_BANDS}, of "
        f"{many_bands.MOST_COSINE_TAPS} taps; got {bank!r}"
    )


def _checked(draft: Draft) -> Draft:
    """The draft, provided that `decode` would accept its streams."""
    layout = draft.finest_layout
    distinct = {id(bank): bank for level in layout.banks for bank in level}
    try:
        layout.check_limits()
        if tap_count(list(distinct.values())) > MOST_TAPS:
            raise ValueError(f"its banks have more than {MOST_TAPS} taps")
    except ValueError as error:
        raise ValueError(f"no stream can hold x with this wavelet and level: {error}") from None
    return draft
