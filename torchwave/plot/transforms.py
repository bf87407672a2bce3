"""Pictures of the transform of one signal or image."""

import math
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
from torchwave.functional.results import packet_paths as tree
from torchwave.functional.results.band_sizes import band_numbers
from torchwave.functional.results.coefficients import Coefficients, filled_band_list, group_by_level
from torchwave.functional.results.packets import Packets
from torchwave.plot.canvas import array, axes, peak, rows


def subbands(c: Coefficients, *, ax: Axes | None = None) -> Axes:
    """The mosaic of one image's bands. Another dim of size 3 is taken for colour.

    The approximation is at the top left. A detail shows the root of its magnitude, and each level
    is scaled to its own range.

    Examples:
        >>> c = tw.dwt(torch.rand(3, 64, 64), "haar", level=2, dim=(-2, -1))
        >>> tw.plot.subbands(c).images[0].get_array().shape
        (64, 64, 3)
    """
    approx, *details = _one_signal(c, Coefficients, 2)
    low = np.abs(approx) if np.iscomplexobj(approx) else approx
    picture = (low - np.nanmin(low)) / peak(low - np.nanmin(low))
    ax, counts = axes(ax), c._band_counts() if details else []
    for level in group_by_level(details, len(c.details))[::-1]:
        bands = dict(zip(band_numbers(counts), [picture, *level], strict=True))
        starts = [_starts(bands, dim, count) for dim, count in enumerate(counts)]
        largest = peak(np.concatenate([band.ravel() for band in level]))
        picture = np.zeros((starts[0][-1], starts[1][-1], approx.shape[2]))
        for (i, j), band in bands.items():
            shown = np.sqrt(np.abs(band) / largest) if i or j else band
            picture[starts[0][i] :, starts[1][j] :][: len(band), : band.shape[1]] = shown
        edges = [np.array(along) - 0.5 for along in starts]
        ax.hlines(edges[0][1:-1], -0.5, edges[1][-1], color="C0", linewidth=0.6)
        ax.vlines(edges[1][1:-1], -0.5, edges[0][-1], color="C0", linewidth=0.6)
    ax.imshow(picture if approx.shape[2] == 3 else picture[..., 0], cmap="gray", vmin=0, vmax=1)
    ax.set(xticks=[], yticks=[])
    return ax


def coefficients(c: Coefficients, *, ax: Axes | None = None) -> Axes:
    """One signal's bands in rows, from the approximation down to the finest. Complex ones by size.

    Examples:
        >>> ax = tw.plot.coefficients(tw.dwt(torch.randn(256), "db2", level=2))
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['approx', 'level 2', 'level 1']
    """
    approx, *details = _one_signal(c, Coefficients, 1)
    bands, labels = [approx], ["approx"]
    for j, level in list(enumerate(group_by_level(details, len(c.details)), 1))[::-1]:
        bands += level
        labels += [f"level {j}" + f", band {b + 1}" * (len(level) > 1) for b in range(len(level))]
    size = c.shape[0] if c.shape else 1
    curves = [
        ((np.arange(len(y)) + 0.5) * size / max(len(y), 1), np.abs(y) if np.iscomplexobj(y) else y)
        for y in bands
    ]
    ax = rows(axes(ax), curves, labels, stems=True)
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
    """The magnitude of one signal's `torchwave.cwt`, by time and frequency.

    What lies outside the cone of influence, where the signal's ends matter, is veiled.

    Examples:
        >>> scales = torch.logspace(0.5, 1.5, 20)
        >>> w = tw.cwt(torch.randn(500), "morse", scales)
        >>> tw.plot.scalogram(w, "morse", scales).get_yscale()
        'log'
    """
    count = len(as_scales(scales))
    if w.ndim < 2 or math.prod(w.shape[:-1]) != count or w.shape[-2] != count:
        raise ValueError(f"w must be one signal's, [{count} scales, time]; got {list(w.shape)}")
    frequencies = array(scale_to_frequency(wavelet, scales, sampling_period=sampling_period))
    frequencies, order = np.unique(frequencies, return_index=True)
    size, logs = w.shape[-1], np.log(frequencies)
    margins = np.diff(logs)[[0, -1]] / 2 if len(logs) > 1 else (0.1, 0.1)
    edges = np.exp([logs[0] - margins[0], *(logs[1:] + logs[:-1]) / 2, logs[-1] + margins[1]])
    ax, times = axes(ax), np.arange(size + 1) * sampling_period
    ax.pcolormesh(times, edges, np.abs(array(w)).reshape(count, size)[order], rasterized=True)
    cone = scale_to_frequency(
        wavelet, cone_of_influence(wavelet, size), sampling_period=sampling_period
    )
    middles = times[:-1] + sampling_period / 2
    ax.fill_between(middles, edges[0], array(cone).clip(edges[0]), color="white", alpha=0.45)
    unit = "" if sampling_period != 1 else ", in cycles per sample"
    ax.set(yscale="log", ylim=edges[[0, -1]], ylabel="frequency" + unit, xlim=times[[0, -1]])
    ax.set_xlabel("sample" if sampling_period == 1 else "time")
    return ax


def tiling(packets: Packets, *, ax: Axes | None = None) -> Axes:
    """The time-frequency tiles of one signal's packet basis, darker for a larger coefficient.

    Examples:
        >>> best = tw.best_basis(tw.wpt(torch.arange(256.0).square().sin(), "sym8", level=4))
        >>> tw.plot.tiling(best).get_ylim() == (0, 0.5)
        True
    """
    leaves = _one_signal(packets, Packets, 1)
    largest, size = peak(np.concatenate(leaves)), packets.shape[0] if packets.shape else 1
    ax, (count,) = axes(ax), packets.bands
    for path, leaf in zip(packets.paths(), leaves, strict=True):
        rank = 0
        for band in path:
            rank = int(tree.ranked(rank, band, count))
        edges = np.array([rank, rank + 1]) / (2 * count ** len(path))
        times, shades = np.linspace(0, size, len(leaf) + 1), np.sqrt(np.abs(leaf) / largest)[None]
        lines = {"edgecolor": "0.85", "linewidth": 0.2} if len(leaf) <= 128 else {}
        ax.pcolormesh(times, edges, shades, cmap="Greys", vmin=0, vmax=1, **lines)  # type: ignore[arg-type]
        ax.axhline(edges[1], color="C0", linewidth=0.4)
    ax.set(xlabel="sample", ylabel="cycles per sample", xlim=(0, size), ylim=(0, 0.5))
    return ax


def _one_signal(result: Any, kind: type, dims: int) -> list[Any]:
    """The bands or leaves as arrays: vectors, or ``[height, width, colors]``."""
    if not isinstance(result, (Coefficients, Packets)) or not isinstance(result, kind):
        raise TypeError(f"this picture needs {kind.__name__}, got {type(result).__name__}")
    bands = (
        filled_band_list(result)
        if isinstance(result, Coefficients)
        else map(result.__getitem__, result.paths())
    )
    moved = [band.movedim(result.dim, tuple(range(len(result.dim)))) for band in bands]
    others = math.prod(moved[0].shape[dims:])
    if len(result.dim) != dims or others not in (1, 2 * dims - 1):
        raise ValueError(
            f"this picture is of one {dims}-D signal, got {result}; for the first of a batch, take "
            "c.map(lambda band: band[0])"
        )
    return [array(band).reshape(*band.shape[:dims], *[others] * (dims - 1)) for band in moved]


def _starts(bands: dict[tuple[int, ...], Any], dim: int, count: int) -> list[int]:
    """Where each row or column of a level's grid starts, and where the last ends."""
    sizes = [max(x.shape[dim] for at, x in bands.items() if at[dim] == i) for i in range(count)]
    return [0, *np.cumsum(sizes).tolist()]
