"""Pictures of the transform of one signal or image."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from torch import Tensor

from torchwave.catalog.continuous import ContinuousLike
from torchwave.functional.continuous.scales import (
    Numbers,
    as_scales,
    cone_of_influence,
    scale_to_frequency,
)
from torchwave.functional.results import packet_paths
from torchwave.functional.results.band_sizes import band_numbers
from torchwave.functional.results.coefficients import (
    Coefficients,
    detail_counts,
    filled_band_list,
    group_by_level,
)
from torchwave.functional.results.packets import Packets
from torchwave.plot.canvas import Array, Curve, axes_or_new, draw_rows, peak, to_array

_MOST_OUTLINED_TILES = 128  # In a row of any more tiles, the outlines would hide the shades.


def subbands(c: Coefficients, *, ax: Axes | None = None) -> Axes:
    """Draw the bands of one image's transform as a mosaic.

    The approximation is at the top left, and each finer level's details lie to the right of and
    below the coarser ones. Each level is scaled to its own range. A detail shows the square root of
    its magnitude, so that weak edges can be seen too.

    Args:
        c: The 2-D transform of one image. Another dim of size 3 is taken for colour.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If ``c`` is of a batch, or not of two dims.

    Examples:
        >>> c = tw.dwt(torch.rand(3, 64, 64), "haar", level=2, dim=(-2, -1))
        >>> tw.plot.subbands(c).images[0].get_array().shape
        (64, 64, 3)
    """
    approx, *details = _bands_of_one_signal(c, Coefficients, dims=2)
    approx = _magnitude_if_complex(approx)
    above_black = approx - np.nanmin(approx)
    mosaic = above_black / peak(above_black)

    ax = axes_or_new(ax)
    levels = group_by_level(details, detail_counts(c))
    for level in reversed(range(len(levels))):
        mosaic = _add_level(ax, mosaic, levels[level], c._band_counts(level))

    is_color = mosaic.shape[2] == 3
    ax.imshow(mosaic if is_color else mosaic[..., 0], cmap="gray", vmin=0, vmax=1)
    ax.set(xticks=[], yticks=[])
    return ax


def coefficients(c: Coefficients, *, ax: Axes | None = None) -> Axes:
    """Draw the bands of one signal's transform as rows of stems, on a common axis of time.

    The approximation is at the top, and the finest details at the bottom. Each row is scaled to its
    own peak, which is written beside it. Complex coefficients show their magnitudes.

    Args:
        c: The 1-D transform of one signal.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If ``c`` is of a batch, or not of one dim.

    Examples:
        >>> ax = tw.plot.coefficients(tw.dwt(torch.randn(256), "db2", level=2))
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['approx', 'level 2', 'level 1']
    """
    approx, *details = _bands_of_one_signal(c, Coefficients, dims=1)
    levels = group_by_level(details, detail_counts(c))

    # Coefficients that were put together by hand may not know their signal's size.
    size = c.shape[0] if c.shape else 1

    curves = [_band_curve("approx", approx, size)]
    for level, bands in reversed(list(enumerate(levels, start=1))):
        for number, band in enumerate(bands, start=1):
            label = f"level {level}" if len(bands) == 1 else f"level {level}, band {number}"
            curves.append(_band_curve(label, band, size))

    ax = axes_or_new(ax)
    draw_rows(ax, curves, stems=True)
    ax.set(xlabel="sample" if c.shape else "share of the signal", xlim=(0, size))
    return ax


def scalogram(
    w: Tensor,
    wavelet: ContinuousLike,
    scales: Numbers,
    *,
    sampling_period: float = 1.0,
    ax: Axes | None = None,
) -> Axes:
    """Draw the magnitude of one signal's `torchwave.cwt`, by time and frequency.

    Near the signal's ends the wavelet reaches beyond them, and the more so at low frequencies. That
    region, outside the *cone of influence*, is veiled in white.

    Args:
        w: The transform, ``[scales, time]``.
        wavelet: The wavelet that it was made with.
        scales: The scales that it was made with, in any order.
        sampling_period: The time between samples. In seconds, it gives frequencies in hertz.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If ``w`` is of a batch, or has not one row for each scale.

    Examples:
        >>> scales = torch.logspace(0.5, 1.5, 20)
        >>> w = tw.cwt(torch.randn(500), "morse", scales)
        >>> tw.plot.scalogram(w, "morse", scales).get_yscale()
        'log'
    """
    count = len(as_scales(scales))
    if w.ndim < 2 or math.prod(w.shape[:-1]) != count or w.shape[-2] != count:
        raise ValueError(f"w must be one signal's, [{count} scales, time]; got {list(w.shape)}")
    size = w.shape[-1]

    # A mesh needs its rows in order, and each only once.
    frequencies = to_array(scale_to_frequency(wavelet, scales, sampling_period=sampling_period))
    frequencies, order = np.unique(frequencies, return_index=True)
    magnitudes = np.abs(to_array(w)).reshape(count, size)[order]
    edges = _edges_on_log_scale(frequencies)
    times = np.arange(size + 1) * sampling_period

    ax = axes_or_new(ax)
    ax.pcolormesh(times, edges, magnitudes, rasterized=True)

    cone_scales = cone_of_influence(wavelet, size)
    cone = to_array(scale_to_frequency(wavelet, cone_scales, sampling_period=sampling_period))
    middles = times[:-1] + sampling_period / 2
    ax.fill_between(middles, edges[0], cone.clip(edges[0]), color="white", alpha=0.45)

    ax.set(yscale="log", ylim=edges[[0, -1]], xlim=times[[0, -1]])
    if sampling_period == 1:
        ax.set(xlabel="sample", ylabel="frequency, in cycles per sample")
    else:
        ax.set(xlabel="time", ylabel="frequency")
    return ax


def tiling(packets: Packets, *, ax: Axes | None = None) -> Axes:
    """Draw how a basis of wavelet packets divides the plane of time and frequency into tiles.

    Each coefficient has a tile, which is darker the larger it is. A deeper node has tiles that are
    narrower in frequency and longer in time.

    Args:
        packets: The 1-D packets of one signal, such as `torchwave.best_basis` returns.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If ``packets`` is of a batch, or not of one dim.

    Examples:
        >>> best = tw.best_basis(tw.wpt(torch.arange(256.0).square().sin(), "sym8", level=4))
        >>> tw.plot.tiling(best).get_ylim() == (0, 0.5)
        True
    """
    leaves = _bands_of_one_signal(packets, Packets, dims=1)
    largest = peak(np.concatenate(leaves))
    size = packets.shape[0] if packets.shape else 1

    ax = axes_or_new(ax)
    for path, leaf in zip(packets.paths(), leaves, strict=True):
        times = np.linspace(0, size, len(leaf) + 1)
        frequencies = _frequency_range(path, packets.bands)
        shades = np.sqrt(np.abs(leaf) / largest)

        outline: dict[str, Any] = {}
        if len(leaf) <= _MOST_OUTLINED_TILES:
            outline = {"edgecolor": "0.85", "linewidth": 0.2}
        ax.pcolormesh(times, frequencies, shades[None], cmap="Greys", vmin=0, vmax=1, **outline)
        ax.axhline(frequencies[1], color="C0", linewidth=0.4)

    ax.set(xlabel="sample", ylabel="cycles per sample", xlim=(0, size), ylim=(0, 0.5))
    return ax


def _bands_of_one_signal(result: Any, kind: type, dims: int) -> list[Array]:
    """The bands or leaves of a result, provided that it is of this class and of one signal.

    For one dim they are vectors. For two they are ``[height, width, colours]``, of 1 or 3 colours.
    """
    if not isinstance(result, (Coefficients, Packets)) or not isinstance(result, kind):
        raise TypeError(f"this picture needs {kind.__name__}, got {type(result).__name__}")

    if isinstance(result, Coefficients):
        bands = filled_band_list(result)
    else:
        bands = [result[path] for path in result.paths()]
    bands = [band.movedim(result.dim, tuple(range(len(result.dim)))) for band in bands]

    signals = math.prod(bands[0].shape[dims:])
    is_color = dims == 2 and signals == 3
    if len(result.dim) != dims or not (signals == 1 or is_color):
        raise ValueError(
            f"this picture is of one {dims}-D signal, got {result}; for the first of a batch, take "
            "c.map(lambda band: band[0])"
        )

    color_shape = [signals] if dims == 2 else []
    return [to_array(band).reshape(*band.shape[:dims], *color_shape) for band in bands]


def _magnitude_if_complex(band: Array) -> Array:
    return np.abs(band) if np.iscomplexobj(band) else band


def _add_level(ax: Axes, mosaic: Array, details: Sequence[Array], counts: Sequence[int]) -> Array:
    """The mosaic with a finer level's details around it. It draws the lines between those.

    The level is a grid of ``counts`` rows and columns, whose first cell is the mosaic so far.
    """
    largest = peak(np.concatenate([band.ravel() for band in details]))
    shades = [np.sqrt(np.abs(band) / largest) for band in details]
    cells = dict(zip(band_numbers(counts), [mosaic, *shades], strict=True))

    tops = _grid_starts(cells, 0, counts[0])
    lefts = _grid_starts(cells, 1, counts[1])
    larger = np.zeros((tops[-1], lefts[-1], mosaic.shape[2]))
    for (row, column), cell in cells.items():
        top, left = tops[row], lefts[column]
        height, width, _ = cell.shape
        larger[top : top + height, left : left + width] = cell

    # An image's pixels are centred on whole coordinates, so their borders lie half a pixel before.
    ax.hlines(tops[1:-1] - 0.5, -0.5, lefts[-1] - 0.5, color="C0", linewidth=0.6)
    ax.vlines(lefts[1:-1] - 0.5, -0.5, tops[-1] - 0.5, color="C0", linewidth=0.6)
    return larger


def _grid_starts(cells: dict[tuple[int, ...], Array], dim: int, count: int) -> Array:
    """Where each row (dim 0) or column (dim 1) of a grid starts, and where the last one ends."""
    sizes = [
        max(cell.shape[dim] for place, cell in cells.items() if place[dim] == index)
        for index in range(count)
    ]
    return np.cumsum([0, *sizes])


def _band_curve(label: str, band: Array, size: int) -> Curve:
    """A band, with its coefficients spread evenly over a signal of ``size`` samples."""
    positions = (np.arange(len(band)) + 0.5) * size / max(len(band), 1)
    return Curve(label, positions, _magnitude_if_complex(band))


def _edges_on_log_scale(centres: Array) -> Array:
    """The ``n + 1`` edges of cells around ``n`` increasing centres, halfway on a log scale."""
    logs = np.log(centres)
    between = (logs[1:] + logs[:-1]) / 2

    # The first and the last cell reach as far outwards as inwards.
    below = above = 0.1
    if len(logs) > 1:
        below = (logs[1] - logs[0]) / 2
        above = (logs[-1] - logs[-2]) / 2

    edges: Array = np.exp([logs[0] - below, *between, logs[-1] + above])
    return edges


def _frequency_range(path: Sequence[int], counts: packet_paths.BandCounts) -> Array:
    """The lowest and the highest frequency of a packet node, in cycles per sample."""
    rank = 0
    for step, band in enumerate(path):
        rank = int(packet_paths.frequency_rank(rank, band, packet_paths.children_at(counts, step)))

    # The nodes of one depth share the frequencies from 0 to 1/2 equally.
    nodes = packet_paths.node_count(counts, len(path))
    return np.array([rank / (2 * nodes), (rank + 1) / (2 * nodes)])
