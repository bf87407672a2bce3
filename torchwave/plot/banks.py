"""Pictures of a bank's filters, and of how it learned."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from torch import Tensor

from torchwave import properties
from torchwave.banks.filter_bank import FilterBank
from torchwave.catalog.resolve import WaveletLike, wavelet
from torchwave.fitting.fit import FitResult
from torchwave.plot.canvas import Array, Curve, axes_or_new, draw_rows, peak, to_array
from torchwave.properties.arguments import Side, taps_of
from torchwave.runtime.checks import as_integer

_MOST_ROWS = 32


def filters(
    bank: WaveletLike, *, side: Side = "analysis", channel: int = 0, ax: Axes | None = None
) -> Axes:
    """Draw the taps of each of a bank's filters as stems, in a row for each band, up to 32.

    Args:
        bank: A wavelet's name, a `FilterBank` or a learnable bank.
        side: ``"analysis"`` for the filters of the transform, ``"synthesis"`` for its inverse's.
        channel: Which channel to show, of a bank that has filters for each.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> tw.plot.filters("db4").get_xlabel()
        'tap'
    """
    bank = wavelet(bank)
    taps = _one_channel(taps_of(bank, side), bank, channel)[:_MOST_ROWS]
    positions = np.arange(bank.length)
    curves = [Curve(f"band {band}", positions, row) for band, row in enumerate(taps)]

    ax = axes_or_new(ax)
    draw_rows(ax, curves, stems=True)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="tap", title=_title(bank, f"{side} filters"))
    return ax


def frequency_response(
    bank: WaveletLike,
    *,
    decibels: bool = False,
    side: Side = "analysis",
    channel: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw how much of each frequency each of a bank's filters lets through, as a line a band.

    Args:
        bank: A wavelet's name, a `FilterBank` or a learnable bank.
        decibels: Whether to show the magnitudes in decibels below the highest.
        side: ``"analysis"`` for the filters of the transform, ``"synthesis"`` for its inverse's.
        channel: Which channel to show, of a bank that has filters for each.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> len(tw.plot.frequency_response(tw.design.regular_mband(3, 2)).lines)
        3
    """
    bank = wavelet(bank)

    # A longer filter has narrower ripples, which take more points to show.
    points = min(max(8 * bank.length, 512), 4096) + 1
    responses = properties.frequency_response(bank, points, side=side)
    gains = _one_channel(responses.abs(), bank, channel)
    if decibels:
        gains = 20 * np.log10(gains / peak(gains) + 1e-15)

    ax = axes_or_new(ax)
    ax.plot(np.linspace(0, 0.5, points), gains.T, linewidth=1.2)
    ax.set(xlabel="cycles per sample", xlim=(0, 0.5), title=_title(bank, f"{side} responses"))
    if decibels:
        ax.set(ylabel="dB", ylim=(-100, 3))
    else:
        ax.set(ylabel="magnitude", ylim=(0, None))
    return ax


def functions(
    bank: WaveletLike, *, side: Side = "analysis", channel: int = 0, ax: Axes | None = None
) -> Axes:
    """Draw a bank's scaling functions and wavelets, in a row for each, up to 32 in all.

    These are the shapes that the filters of many levels tend to. The scaling function is that of a
    coefficient of the approximation, and a wavelet that of a detail.

    Args:
        bank: A wavelet's name, a `FilterBank` or a learnable bank.
        side: ``"analysis"`` for the functions of the transform, ``"synthesis"`` for its inverse's.
        channel: Which channel to show, of a bank that has filters for each.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the bank is no wavelet bank, and so has no such functions.

    Examples:
        >>> [label.get_text() for label in tw.plot.functions("sym4").get_yticklabels()]
        ['scaling', 'wavelet']
    """
    bank = wavelet(bank)
    if bank.multiplicity == 1:
        times, values = properties.cascade(bank, side=side)
    else:
        times, values = properties.exact_values(bank, side=side)

    rows = _one_channel(values, bank, channel)
    labels = _numbered_labels("scaling", bank.multiplicity)
    labels += _numbered_labels("wavelet", bank.bands - bank.multiplicity)
    curves = [Curve(label, to_array(times), row) for label, row in zip(labels, rows, strict=True)]

    ax = axes_or_new(ax)
    draw_rows(ax, curves[:_MOST_ROWS])
    ax.set(xlabel="time", title=_title(bank, f"{side} functions"))
    return ax


def learning_curve(result: FitResult | Sequence[float], *, ax: Axes | None = None) -> Axes:
    """Draw the loss at each step of training.

    Args:
        result: The losses, or what `torchwave.fit` returned. For that, two level lines also show
            the loss on all data before and after.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> tw.plot.learning_curve([3.0, 2.0, 1.5]).get_xlabel()
        'step'
    """
    losses = result.history if isinstance(result, FitResult) else result

    ax = axes_or_new(ax)
    ax.plot(range(1, len(losses) + 1), [float(loss) for loss in losses], label="on a batch")
    if isinstance(result, FitResult):
        ax.axhline(result.initial_loss, color="0.5", linestyle=":", label="on all data, before")
        ax.axhline(result.loss, color="C1", linestyle="--", label="on all data, after")
        ax.legend()

    ax.set(xlabel="step", ylabel="loss")
    return ax


def _one_channel(x: Tensor, bank: FilterBank, channel: int) -> Array:
    """The array ``[bands, n]`` of one channel, from ``[channels, bands, n]`` or ``[bands, n]``."""
    channel = as_integer("channel", channel, 0, (bank.channels or 1) - 1)
    return to_array(x[channel] if bank.channels else x)


def _numbered_labels(name: str, count: int) -> list[str]:
    if count == 1:
        return [name]
    return [f"{name} {number}" for number in range(1, count + 1)]


def _title(bank: FilterBank, subject: str) -> str:
    return f"{bank.name}: {subject}" if bank.name else subject
