"""Which bank and tree a time-varying transform has at each position, and where its bands lie."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from torchwave.catalog.resolve import WaveletLike
from torchwave.functional.results import packet_paths as tree
from torchwave.functional.results.band_sizes import Sizing
from torchwave.runtime.caching import constant_cache
from torchwave.runtime.checks import MAX_LEVELS, as_integer

# Plans are nested plain tuples, which a cache can hash and a compiler takes for constants.
#
# An outline has ``(length, bank, level, basis, below)`` for each segment. Its bank is a number, or
# None; and ``below`` pairs paths with outlines.
Outline = tuple[Any, ...]
# A layout is the segments' lengths, and ``(members, bank, level, leaves)`` for each set of equal
# segments that have a bank. Its level is None for packets. A leaf is ``(path, size, layout)``,
# where the layout is None unless the band is split further.
Layout = tuple[tuple[int, ...], tuple[Any, ...]]


class Segment(NamedTuple):
    """A stretch of a signal, and how `tvt` transforms it.

    Args:
        length: Its number of samples. One segment of a list may have ``None``, and takes the rest.
        wavelet: Any bank that mode ``interval`` takes. ``None`` leaves the samples as they are.
        level: As in `dwt`.
        basis: In place of ``level``, a packet tree as in `wpt`: a depth, or its leaves' paths.
        below: For some leaves, by path, the segments into which that band is cut in its turn. The
            tree then grows and shrinks there, while the banks above run on unbroken.

    Examples:
        >>> deeper = [tw.Segment(10), tw.Segment(20, "db2", level=1), tw.Segment(None)]
        >>> tw.tvt(torch.randn(100), [tw.Segment(100, "db2", level=1, below={"a": deeper})]).shape
        torch.Size([100])
    """

    length: int | None
    wavelet: WaveletLike | None = None
    level: int | None = None
    basis: int | Iterable[tree.Path] | None = None
    below: Mapping[Any, Sequence[Any]] | None = None


def outline(segments: Any, wavelets: list[Any], depth: int = 0) -> Outline:
    """The checked segments. Their wavelets are added to ``wavelets``, each of them once."""
    if isinstance(segments, Segment) or not isinstance(segments, (list, tuple)):
        raise TypeError(f"segments must be a list of Segment, got {type(segments).__name__}")
    as_integer("the depth to which segments are nested", depth, 0, MAX_LEVELS)
    entries = []
    for segment in segments:
        if not isinstance(segment, Segment):
            raise TypeError(f"segments must be a list of Segment, but holds {segment!r:.80}")
        length, wavelet, level, basis, below = segment
        length = None if length is None else as_integer("a segment's length", length, 1)
        level = None if level is None else as_integer("level", level, 0, MAX_LEVELS)
        if level is not None and basis is not None:
            raise ValueError(f"a segment has level={level} and a basis; give one of them")
        if below is not None and not isinstance(below, Mapping):
            raise TypeError(f"below must be a dict from paths to segments, got {below!r:.80}")
        if wavelet is None and (level or basis is not None or below):
            raise ValueError("a segment with a level, a basis or segments below needs a wavelet")
        bank = None if wavelet is None else _number(wavelet, wavelets)
        inner = [(path, outline(own, wavelets, depth + 1)) for path, own in (below or {}).items()]
        entries.append((length, bank, level, _hashable(basis), tuple(inner)))
    if (open_ended := sum(entry[0] is None for entry in entries)) > 1 or not entries:
        raise ValueError(
            f"segments must not be empty, and at most one may have the length None; got "
            f"{len(entries)}, of which {open_ended} have"
        )
    return tuple(entries)


@constant_cache
def layout(entries: Outline, size: int, banks: tuple[tuple[int, int], ...]) -> Layout:
    """The layout of ``size`` samples, given each bank's number of bands and of taps."""
    return _layout(entries, size, banks, "the signal")


def slices(plan: Layout, start: int = 0) -> Iterator[tuple[tuple[Any, ...], slice]]:
    """The label and the place of every band, in order."""
    lengths, kinds = plan
    leaves_of = {i: leaves for members, _, _, leaves in kinds for i in members}
    for i, length in enumerate(lengths):
        for path, size, inner in leaves_of.get(i, [((), length, None)]):
            found = [((), slice(start, start + size))] if inner is None else slices(inner, start)
            yield from (((i, path, *label), place) for label, place in found)
            start += size


def _layout(entries: Outline, size: int, banks: tuple[tuple[int, int], ...], what: str) -> Layout:
    given = sum(entry[0] or 0 for entry in entries)
    lengths = tuple(entry[0] or size - given for entry in entries)
    if sum(lengths) != size or min(lengths) < 1:
        raise ValueError(
            f"the lengths of the segments add up to {given}, but {what} has {size} samples; they "
            "must cover it, or leave at least one sample to a segment of length None"
        )
    equal: dict[Any, list[int]] = {}
    for i, (length, entry) in enumerate(zip(lengths, entries, strict=True)):
        if entry[1] is not None:
            equal.setdefault((length, *entry[1:]), []).append(i)
    return lengths, tuple((tuple(members), *_kind(banks, *key)) for key, members in equal.items())


def _kind(
    banks: tuple[tuple[int, int], ...],
    length: int,
    bank: int,
    level: int | None,
    basis: Any,
    below: tuple[tuple[Any, Outline], ...],
) -> tuple[Any, ...]:
    bands, taps = banks[bank]
    sizing, counts = Sizing(bands, bands, taps, "interval"), (bands,)
    if basis is None:
        level = sizing.deepest(length) if level is None else level
        paths = [(0,) * level] + [(0,) * j + (b,) for j in range(level) for b in range(1, bands)]
    else:
        groups = tree.basis_of(basis, counts)
        paths = [tree.path_to(depth, node, counts) for depth, nodes in groups for node in nodes]
    inner = {tree.path_to(*tree.node_at(path, counts), counts): own for path, own in below}
    if len(inner) < len(below) or not set(inner) <= set(paths):
        raise ValueError(
            f"the paths of below must be different leaves of the segment's tree, which has "
            f"{sorted(paths)!s:.200}; got {[path for path, _ in below]}"
        )
    leaves = []
    for path in sorted(paths):
        size = length
        for band in path:
            size = sizing.coefficients(size, band)
        own = _layout(inner[path], size, banks, f"the band {path}") if path in inner else None
        leaves.append((path, size, own))
    return bank, level, tuple(leaves)


def _number(wavelet: WaveletLike, wavelets: list[Any]) -> int:
    for i, known in enumerate(wavelets):
        names = isinstance(known, str) and isinstance(wavelet, str)
        if known == wavelet if names else known is wavelet:
            return i
    wavelets.append(wavelet)
    return len(wavelets) - 1


def _hashable(basis: Any) -> Any:
    if basis is None or isinstance(basis, str):
        return basis
    if isinstance(basis, Iterator):
        raise TypeError("basis must be a depth or a list of paths; an iterator serves only once")
    if isinstance(basis, Iterable):
        return tuple(_hashable(part) for part in basis)
    return as_integer("basis, or a step of a path in it,", basis)
