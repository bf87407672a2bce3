"""The sources of a `PerLevel`, which is what the planner sees of one.

`resolve` explains sources. Along one dim, a transform has either a single source for all its levels
or `LevelSources`. The functions here take both, so that their callers need not tell them apart.
"""

from collections.abc import Sequence

from torchwave.banks.filter_bank import FilterBank
from torchwave.catalog.resolve import LevelSources, Source

# The source of a transform along one dim.
DimSource = Source | LevelSources


def entries_of(source: DimSource) -> tuple[Source, ...]:
    """The sources of the first levels, of which the last serves all deeper ones."""
    if isinstance(source, LevelSources):
        return source.entries
    return (source,)


def from_entries(entries: tuple[Source, ...]) -> DimSource:
    """The inverse of `entries_of`."""
    if len(entries) == 1:
        return entries[0]
    return LevelSources(entries)


def source_at(source: DimSource, level: int) -> Source:
    """The source of the level that comes after ``level`` others."""
    if isinstance(source, LevelSources):
        return source.entries[min(level, len(source.entries) - 1)]
    return source


def sources_at(sources: Sequence[DimSource], level: int) -> tuple[Source, ...]:
    """For each dim, the source of the level that comes after ``level`` others."""
    return tuple([source_at(source, level) for source in sources])


def without_finest(source: DimSource, levels: int) -> DimSource:
    """The source of the transform that goes on from the lowpass of so many levels."""
    entries = entries_of(source)
    return from_entries(entries[min(levels, len(entries) - 1) :])


def all_entries(sources: Sequence[DimSource]) -> list[Source]:
    """The single sources of all dims and levels."""
    return [entry for source in sources for entry in entries_of(source)]


def is_learning(source: DimSource) -> bool:
    """Whether some level's bank may change or carry a gradient, so that nothing may be cached."""
    if isinstance(source, LevelSources):
        return any(isinstance(entry, FilterBank) for entry in source.entries)
    return isinstance(source, FilterBank)


def is_same_source(first: Source, second: Source) -> bool:
    """Whether two sources are one bank that is learning, or equal names or snapshots."""
    if isinstance(first, FilterBank) or isinstance(second, FilterBank):
        return first is second
    return type(first) is type(second) and first == second
