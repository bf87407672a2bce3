"""Which bank and tree a time-varying transform has at each position, and where its bands lie.

A list of `Segment` goes through two forms. Its *outline* is the checked list, with each wavelet
replaced by a number. Its *layout* is the outline for a signal of one size, with every length known.

Both are nested plain tuples, which a cache can hash, a compiler takes for constants and a pickle
of `nn.TVT` holds. The named tuples below say what is in them, and are wrapped around them in use.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from torchwave.catalog.resolve import WaveletLike
from torchwave.functional.results import packet_paths
from torchwave.functional.results.band_sizes import Sizing
from torchwave.runtime.caching import constant_cache
from torchwave.runtime.checks import MAX_LEVELS, as_integer

Outline = tuple[Any, ...]  # An `_Entry` for each segment.
Layout = tuple[tuple[int, ...], tuple[Any, ...]]  # The segments' lengths, and their `Batch`es.
BankSizes = tuple[tuple[int, int], ...]  # Each bank's number of bands, and of taps.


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
    basis: int | Iterable[packet_paths.Path] | None = None
    below: Mapping[Any, Sequence[Any]] | None = None


class _Entry(NamedTuple):
    """A checked `Segment`."""

    length: int | None
    bank: int | None  # The number of its wavelet.
    level: int | None
    basis: Any
    below: tuple[tuple[Any, Outline], ...]  # Pairs of a path and an outline.


class Batch(NamedTuple):
    """Segments that are alike in all but their place, so that one call transforms them all."""

    members: tuple[int, ...]  # Their numbers.
    bank: int
    level: int | None  # None for packets.
    leaves: tuple[Any, ...]  # A `Leaf` for each band, in the order in which they are stored.


class Leaf(NamedTuple):
    """One band of a segment."""

    path: tuple[int, ...]
    size: int
    layout: Layout | None  # That of the segments below, if the band is cut into any.


def outline_of(segments: Any) -> tuple[Outline, list[Any]]:
    """Check a list of segments. Return their outline, and each of their wavelets once."""
    wavelets: list[Any] = []
    return _outline(segments, wavelets, depth=0), wavelets


@constant_cache
def layout_of(outline: Outline, size: int, banks: BankSizes) -> Layout:
    """Lay an outline out on a signal of ``size`` samples."""
    return _layout(outline, size, banks, "the signal")


def band_slices(layout: Layout, start: int = 0) -> Iterator[tuple[tuple[Any, ...], slice]]:
    """Yield the label and the place of every band, in order."""
    lengths, batches = layout
    leaves_by_segment = {
        segment: batch.leaves for batch in map(Batch._make, batches) for segment in batch.members
    }

    for segment, length in enumerate(lengths):
        untransformed = [Leaf(path=(), size=length, layout=None)]
        for path, size, below in leaves_by_segment.get(segment, untransformed):
            if below is None:
                yield (segment, path), slice(start, start + size)
            else:
                for label, place in band_slices(below, start):
                    yield (segment, path, *label), place
            start += size


def _outline(segments: Any, wavelets: list[Any], depth: int) -> Outline:
    if isinstance(segments, Segment) or not isinstance(segments, (list, tuple)):
        raise TypeError(f"segments must be a list of Segment, got {type(segments).__name__}")
    as_integer("the depth to which segments are nested", depth, 0, MAX_LEVELS)

    entries = [_entry(segment, wavelets, depth) for segment in segments]
    open_ended = len([entry for entry in entries if entry.length is None])
    if open_ended > 1 or not entries:
        raise ValueError(
            f"segments must not be empty, and at most one may have the length None; got "
            f"{len(entries)}, of which {open_ended} have"
        )
    return tuple(tuple(entry) for entry in entries)


def _entry(segment: Any, wavelets: list[Any], depth: int) -> _Entry:
    """Check one segment, and add its wavelets to the list."""
    if not isinstance(segment, Segment):
        raise TypeError(f"segments must be a list of Segment, but holds {segment!r:.80}")

    length, wavelet, level, basis, below = segment
    if length is not None:
        length = as_integer("a segment's length", length, 1)
    if level is not None:
        level = as_integer("level", level, 0, MAX_LEVELS)

    if level is not None and basis is not None:
        raise ValueError(f"a segment has level={level} and a basis; give one of them")
    if below is not None and not isinstance(below, Mapping):
        raise TypeError(f"below must be a dict from paths to segments, got {below!r:.80}")
    if wavelet is None and (level or basis is not None or below):
        raise ValueError("a segment with a level, a basis or segments below needs a wavelet")

    bank = None if wavelet is None else _number_of(wavelet, wavelets)
    outlines_below = tuple(
        (path, _outline(segments, wavelets, depth + 1)) for path, segments in (below or {}).items()
    )
    return _Entry(length, bank, level, _hashable_basis(basis), outlines_below)


def _number_of(wavelet: WaveletLike, wavelets: list[Any]) -> int:
    """The place of a wavelet in the list, to which it is added if it is new."""
    for number, known in enumerate(wavelets):
        if isinstance(known, str) and isinstance(wavelet, str):
            if known == wavelet:
                return number
        elif known is wavelet:
            return number

    wavelets.append(wavelet)
    return len(wavelets) - 1


def _hashable_basis(basis: Any) -> Any:
    if basis is None or isinstance(basis, str):
        return basis
    if isinstance(basis, Iterator):
        raise TypeError("basis must be a depth or a list of paths; an iterator serves only once")
    if isinstance(basis, Iterable):
        return tuple(_hashable_basis(part) for part in basis)
    return as_integer("basis, or a step of a path in it,", basis)


def _layout(outline: Outline, size: int, banks: BankSizes, what: str) -> Layout:
    """`layout_of`, for a signal or a band that ``what`` names in a message."""
    entries = [_Entry(*entry) for entry in outline]
    given = sum(entry.length or 0 for entry in entries)
    lengths = tuple(entry.length or size - given for entry in entries)
    if sum(lengths) != size or min(lengths) < 1:
        raise ValueError(
            f"the lengths of the segments add up to {given}, but {what} has {size} samples; they "
            "must cover it, or leave at least one sample to a segment of length None"
        )

    members: dict[_Entry, list[int]] = {}
    for number, (entry, length) in enumerate(zip(entries, lengths, strict=True)):
        if entry.bank is not None:
            members.setdefault(entry._replace(length=length), []).append(number)

    batches = [_batch(entry, tuple(numbers), banks) for entry, numbers in members.items()]
    return lengths, tuple(map(tuple, batches))


def _batch(entry: _Entry, members: tuple[int, ...], banks: BankSizes) -> Batch:
    """Work out the bands of some equal segments."""
    assert entry.bank is not None
    assert entry.length is not None
    bands, taps = banks[entry.bank]
    sizing = Sizing(bands, stride=bands, length=taps, mode="interval")

    level = entry.level
    if entry.basis is None:
        level = sizing.deepest(entry.length) if level is None else level
        details = [(0,) * depth + (band,) for depth in range(level) for band in range(1, bands)]
        paths = [(0,) * level, *details]
    else:
        paths = [
            packet_paths.path_to_node(depth, node, (bands,))
            for depth, nodes in packet_paths.parse_basis(entry.basis, (bands,))
            for node in nodes
        ]
    outlines_below = _outlines_by_path(entry, paths, bands)

    leaves = []
    for path in sorted(paths):
        size = entry.length
        for band in path:
            size = sizing.coefficients(size, band)

        layout = None
        if path in outlines_below:
            layout = _layout(outlines_below[path], size, banks, f"the band {path}")
        leaves.append(tuple(Leaf(path, size, layout)))
    return Batch(members, entry.bank, level, tuple(leaves))


def _outlines_by_path(
    entry: _Entry, leaves: list[tuple[int, ...]], bands: int
) -> dict[tuple[int, ...], Outline]:
    """The outlines below a segment, by paths of band numbers, provided that those are leaves."""
    outlines = {}
    for path, outline in entry.below:
        depth, node = packet_paths.parse_path(path, (bands,))
        outlines[packet_paths.path_to_node(depth, node, (bands,))] = outline

    if len(outlines) < len(entry.below) or not set(outlines) <= set(leaves):
        raise ValueError(
            f"the paths of below must be different leaves of the segment's tree, which has "
            f"{sorted(leaves)!s:.200}; got {[path for path, _ in entry.below]}"
        )
    return outlines
