"""The edge filters that make an orthogonal bank an orthogonal transform of a finite signal.

A *block* is one coefficient of every band. In the *interior* of a signal the bank's taps make the
blocks. Near an end they would need samples that do not exist, so mode ``interval`` takes those
coefficients from two dense *edge matrices*. Each level gets its own, in three steps:

1. The *staircase* applies each layer of the bank's stages wherever it fits, and leaves the samples
   beyond alone. That is orthogonal at any length, and smooth in the angles.
2. Rotations among the coefficients at each edge move polynomials out of the details there. They
   are in `edge_rotations`.
3. The rows that differ from the taps are cut out of the matrix.

The matrix of a whole signal would be huge, and its interior only repeats the taps. So these steps
work on a *short signal*, which lacks some *spare* blocks of the interior and has the same edges.

Stored coefficients depend on the values computed here, which makes them a format: see
docs/formats.md. A bank that is learning runs this code at every step, so it reads no tensor's
values, and each operator counts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.orthogonal.edge_rotations import band_shifts, clear_edge_details
from torchwave.banks.stages import Stages
from torchwave.numerics.integers import divide_up
from torchwave.runtime.tracing import shape_of

# The most samples that both edges may cover together. The edge matrices are dense, so that their
# memory grows with the square of this.
LONGEST_EDGES = 8192


class Edges(NamedTuple):
    """One level's edge matrices, and the place of the interior, as the engine's ``Axis`` has it."""

    # The taps make the blocks `first <= n < last`. If there are none, both are zero, and the right
    # edge matrix is the whole transform.
    first: int
    last: int

    # The lowpass is stored this many places earlier, and the highpass as many later.
    centring: int

    # [channels, numbers]: the left matrix and then the right one, each listed band by band.
    matrices: Tensor


class Geometry(NamedTuple):
    """Where a bank's filters lie: block n reads ``length`` samples from ``stride * n - offset``."""

    stride: int
    length: int
    offset: int

    def clean_blocks(self, size: int, left: int, right: int) -> tuple[int, int]:
        """The blocks whose filters avoid the first ``left`` and the last ``right`` samples.

        They are ``start <= n < stop``. On a short signal, ``stop`` may be less than ``start``.
        """
        start = divide_up(self.offset + left, self.stride)
        stop = (size - right + self.offset - self.length) // self.stride + 1
        return start, stop

    def check_spare_blocks(self, size: int, blocks: int) -> int:
        """Return ``blocks``, provided that the signal without so many is short enough."""
        if size - blocks * self.stride > LONGEST_EDGES:
            raise ValueError(f"a filter of {self.length} taps is too long for mode 'interval'")
        return blocks

    def cut_edges(
        self, bands: list[Tensor], first: int, last: int, centring: int, spare: int
    ) -> Edges:
        """Cut the edge matrices out of the matrix of a short signal.

        Args:
            bands: For each band, its rows ``[channels, coefficients, samples]``.
            first: The first block that the taps make.
            last: The block of the short signal at which the right edge begins.
            centring: As in `Edges`.
            spare: How many more blocks the real signal has in its interior.
        """
        # Unless the stride divides the size, the last bands are a row short. Zeros fill it.
        count, size = bands[0].shape[-2:]
        bands = [pad(band, (0, 0, 0, count - band.shape[-2])) for band in bands]

        if last <= first:
            return Edges(first=0, last=0, centring=0, matrices=_concatenate_flat(bands))

        # An edge matrix covers just the samples that the taps would read for its blocks.
        left_stop = (first - 1) * self.stride - self.offset + self.length if first else 0
        right_start = min(last * self.stride - self.offset, size)

        shifted = list(zip(bands, band_shifts(len(bands), centring), strict=True))
        left = [band[:, : first + shift, :left_stop] for band, shift in shifted]
        right = [band[:, last + shift :, right_start:] for band, shift in shifted]
        return Edges(first, last + spare, centring, _concatenate_flat(left + right))


class _Margins(NamedTuple):
    """How many samples at each end of a level's input were made by earlier edge filters."""

    left: int
    right: int


class _Layout(NamedTuple):
    """The parts of one level. Blocks are numbered as in the short signal, from left to right.

    Blocks from ``start`` to ``stop`` are *clean*: the taps make them, from samples that no edge
    filter has touched. The rotations borrow the lowpass of ``moments`` of them at each end::

        | edge | borrowed | interior | borrowed | edge |
               ^ start    ^ first    ^ last     ^ stop
    """

    start: int
    first: int
    last: int
    stop: int

    spare: int  # The blocks that the short signal lacks. They belong just before `first`.
    centring: int

    # An end is bare if the clean blocks reach it, as in a block transform such as Haar's.
    left_is_bare: bool
    right_is_bare: bool


class Probes(NamedTuple):
    """Polynomials as the levels so far have left them, and what else the next level must know."""

    values: Tensor  # [channels, size, 2 * moments]
    size: int  # Of the next level's input, but for the unseen samples.
    unseen: int  # The samples that are left out of its middle.
    margins: _Margins
    levels_left: int


def orthogonal_edges(stages: Stages, size: int, levels: int, moments: int) -> list[Edges]:
    """Make each level's edge filters for a signal of ``size`` samples, finest level first.

    They leave no detail for polynomials of degree below ``moments``, and are differentiable in the
    layers of the stages.

    One level's edges cannot serve the next, since the lowpass of a polynomial is no polynomial near
    the ends. So test signals, the *probes*, go through the levels to show what it has become.
    """
    if levels == 0:
        return []

    layer_count, _, stride = shape_of(stages.layers)[-3:]
    probes = first_probes([(stride, stride * layer_count)] * levels, size, moments, stages.layers)
    edges, _ = edges_of_run(stages, probes, levels)
    return edges


def first_probes(banks: Sequence[tuple[int, int]], size: int, moments: int, like: Tensor) -> Probes:
    """The probes of a signal that goes through levels whose banks have these strides and lengths.

    They have the type and the device of ``like``.
    """
    # The probes are as long as the signal, so even they do without the middle of a long one.
    unseen = _unseen_samples(banks, size, moments)
    values = _polynomial_probes(size - unseen, moments, like)
    return Probes(values, size - unseen, unseen, _Margins(0, 0), levels_left=len(banks))


def edges_of_run(stages: Stages, probes: Probes, levels: int) -> tuple[list[Edges], Probes | None]:
    """The edges of the next levels, which have one bank; and the probes of any level after them."""
    if stages.layers.ndim == 3:
        stages = stages._replace(layers=stages.layers[None])
    channels, layer_count, _, stride = shape_of(stages.layers)
    geometry = Geometry(stride, length=stride * layer_count, offset=sum(stages.shifts))
    lowpass_taps = stages.taps()[:, 0]

    values, size, unseen, margins, levels_left = probes
    probe_channels, _, columns = shape_of(values)
    moments = columns // 2
    values = values.expand(max(channels, probe_channels), -1, -1)

    edges = []
    for _ in range(levels):
        layout = _lay_out(geometry, size, margins, moments, stages.centring)

        rows = _staircase(stages, size - layout.spare * stride)
        bands = _split_into_bands(rows, stride, layout.centring)
        bands = clear_edge_details(bands, values, layout.start, layout.stop, layout.centring)

        size = divide_up(size, stride)
        unseen //= stride
        levels_left -= 1

        first, last = _interior(layout)
        edges.append(geometry.cut_edges(bands, first, last, layout.centring, layout.spare + unseen))
        if moments > 0 and levels_left > 0:
            values = _lowpass_of_probes(values, bands[0], lowpass_taps, geometry, layout)
            margins = _margins_of_lowpass(layout, size)

    if levels_left == 0:
        return edges, None
    return edges, Probes(values, size, unseen, margins, levels_left)


def _unseen_samples(banks: Sequence[tuple[int, int]], size: int, moments: int) -> int:
    """How many samples can go from the middle of a signal without a change to any level's edges.

    They must be whole blocks at every level, and leave the two edges of each one far apart.
    """
    period = 1
    reaches = []  # Of each level's edges, in samples of the signal.
    for stride, length in banks:
        reaches.append((length + stride * moments) * period)
        period *= stride

    # A level's edges also cover those of the levels before it, which may have longer filters.
    enough = max(8 * max(reaches), 4 * sum(reaches))
    return max(size - enough, 0) // period * period


def _polynomial_probes(size: int, moments: int, like: Tensor) -> Tensor:
    """Powers of the distance from the left end, then from the right, ``[1, size, 2 P]``.

    P is ``moments``. Either half spans the polynomials, but is well conditioned only at its own
    end.
    """
    positions = torch.arange(size, dtype=like.dtype, device=like.device)
    distance = (positions + 0.5) / size**0.5

    degrees = torch.arange(moments, dtype=like.dtype, device=like.device)
    powers = distance[:, None] ** degrees
    return torch.cat([powers, powers.flip(0)], 1)[None]


def _lay_out(
    geometry: Geometry, size: int, margins: _Margins, moments: int, centring: int
) -> _Layout:
    """Divide a level of ``size`` samples into its parts."""
    start, stop = geometry.clean_blocks(size, margins.left, margins.right)

    # The short signal keeps the clean blocks that the rotations borrow, and one between them.
    spare = geometry.check_spare_blocks(size, max(stop - start - 2 * moments - 1, 0))

    # Centring moves rows from one band to the other, so it cannot exceed the length of a band.
    most_centring = size // 2
    return _Layout(
        start=start,
        first=start + moments,
        last=stop - spare - moments,
        stop=stop - spare,
        spare=spare,
        centring=max(min(centring, most_centring), -most_centring),
        left_is_bare=start == 0,
        right_is_bare=stop * geometry.stride == size,
    )


def _interior(layout: _Layout) -> tuple[int, int]:
    """The range of blocks that is left to the taps."""
    first, last = layout.first, layout.last
    if last <= first:
        return first, last

    # A bare end has no detail to clear, so that its rotations have changed nothing.
    if layout.left_is_bare:
        first = layout.start
    if layout.right_is_bare:
        last = layout.stop
    return first, last


def _staircase(stages: Stages, size: int) -> Tensor:
    """The matrix ``[channels, size, size]`` of the stages, applied wherever they fit.

    Row ``stride * n + b`` makes coefficient n of band b.
    """
    channels, _, stride, _ = stages.layers.shape
    identity = torch.eye(size, dtype=stages.layers.dtype, device=stages.layers.device)
    rows = identity.expand(channels, -1, -1)

    for index, layer in enumerate(stages.layers.unbind(1)):
        # A delay moves no rows here, but the borders of the next layer's blocks. They are placed
        # such that the last layer begins at row 0.
        skipped = -sum(stages.shifts[index:]) % stride
        count, left_over = (size - skipped) // stride, (size - skipped) % stride
        if count > 0:
            head, blocks, tail = rows.split([skipped, count * stride, left_over], 1)
            blocks = layer[:, None] @ blocks.reshape(channels, count, stride, size)
            rows = torch.cat([head, blocks.flatten(1, 2), tail], 1)
    return rows


def _split_into_bands(rows: Tensor, stride: int, centring: int) -> list[Tensor]:
    """Deal the rows of the staircase out to the bands.

    If a two-band lowpass has its energy off centre, one edge has more lowpass rows than it needs,
    and the other too few. Then ``centring`` rows change bands at each edge.
    """
    bands = [rows[:, band::stride] for band in range(stride)]
    if centring == 0:
        return bands

    # With the highpass reversed, the bands form a ring whose two joints are the edges. Turning it
    # passes rows across both joints, and keeps the length of each band.
    lowpass, highpass = bands
    ring = torch.cat([lowpass, highpass.flip(1)], 1)
    ring = torch.cat([ring[:, centring:], ring[:, :centring]], 1)

    count = lowpass.shape[1]
    return [ring[:, :count], ring[:, count:].flip(1)]


def _lowpass_of_probes(
    probes: Tensor, rows: Tensor, taps: Tensor, geometry: Geometry, layout: _Layout
) -> Tensor:
    """The probes of the next level, which are the lowpass of these.

    The lowpass ``rows`` of the short signal make both ends. The lowpass ``taps``, of shape
    ``[channels, length]``, make the spare blocks between them.
    """
    if layout.spare == 0:
        return rows @ probes

    stride, length, offset = geometry
    begin = layout.first * stride - offset
    end = begin + (layout.spare - 1) * stride + length
    windows = probes[:, begin:end].unfold(1, length, stride)
    middle = (windows @ taps[:, None, :, None])[..., 0]

    short_size = rows.shape[-1]
    left_rows = layout.first - layout.centring
    left = rows[:, :left_rows] @ probes[:, :short_size]
    right = rows[:, left_rows:] @ probes[:, -short_size:]
    return torch.cat([left, middle, right], 1)


def _margins_of_lowpass(layout: _Layout, size: int) -> _Margins:
    """The margins of the next level, whose input is this level's ``size`` lowpass coefficients."""
    if layout.last < layout.first:
        # The edges overlap, so that the rotations have mixed the whole lowpass.
        if layout.left_is_bare and layout.right_is_bare:
            return _Margins(0, 0)
        return _Margins(size, size)

    left = layout.first - layout.centring
    right = size - layout.last - layout.spare + layout.centring
    return _Margins(
        left=0 if layout.left_is_bare else left,
        right=0 if layout.right_is_bare else right,
    )


def _concatenate_flat(matrices: list[Tensor]) -> Tensor:
    """The entries of matrices ``[channels, rows, columns]`` in one row for each channel."""
    return torch.cat([matrix.flatten(1) for matrix in matrices], 1)
