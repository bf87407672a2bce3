"""Pictures of a bank, and of how it learned."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from torch import Tensor

from torchwave import properties
from torchwave.banks.filter_bank import FilterBank
from torchwave.catalog.resolve import WaveletLike, wavelet
from torchwave.fitting.fit import FitResult
from torchwave.plot.canvas import array, axes, peak, rows
from torchwave.properties.arguments import Side, taps_of
from torchwave.runtime.checks import as_integer

_MOST_ROWS = 32


def filters(
    bank: WaveletLike, *, side: Side = "analysis", channel: int = 0, ax: Axes | None = None
) -> Axes:
    """The taps of each band, up to 32 of them. ``channel`` picks one of a bank per channel.

    Examples:
        >>> tw.plot.filters("db4").get_xlabel()
        'tap'
    """
    bank = wavelet(bank)
    taps = _of_channel(taps_of(bank, side), bank, channel)[:_MOST_ROWS]
    curves = [(np.arange(bank.length), row) for row in taps]
    ax = rows(axes(ax), curves, [f"band {b}" for b in range(len(taps))], stems=True)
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
    """The magnitude response of each band; in ``decibels``, below the highest.

    Examples:
        >>> len(tw.plot.frequency_response(tw.design.regular_mband(3, 2)).lines)
        3
    """
    bank = wavelet(bank)
    count = min(max(8 * bank.length, 512), 4096) + 1
    gains = _of_channel(properties.frequency_response(bank, count, side=side).abs(), bank, channel)
    gains, ax = 20 * np.log10(gains / peak(gains) + 1e-15) if decibels else gains, axes(ax)
    ax.plot(np.linspace(0, 0.5, count), gains.T, linewidth=1.2)
    ax.set(xlabel="cycles per sample", xlim=(0, 0.5), title=_title(bank, f"{side} responses"))
    ax.set(ylabel="dB" if decibels else "magnitude", ylim=(-100, 3) if decibels else (0, None))
    return ax


def functions(
    bank: WaveletLike, *, side: Side = "analysis", channel: int = 0, ax: Axes | None = None
) -> Axes:
    """The scaling functions and the wavelets, up to 32 in all.

    Examples:
        >>> [label.get_text() for label in tw.plot.functions("sym4").get_yticklabels()]
        ['scaling', 'wavelet']
    """
    bank = wavelet(bank)
    r = bank.multiplicity
    times, values = (properties.cascade if r == 1 else properties.exact_values)(bank, side=side)
    curves = [(array(times), row) for row in _of_channel(values, bank, channel)[:_MOST_ROWS]]
    labels = [
        name + f" {i + 1}" * (count > 1)
        for name, count in (("scaling", r), ("wavelet", bank.bands - r))
        for i in range(count)
    ]
    ax = rows(axes(ax), curves, labels[:_MOST_ROWS])
    ax.set(xlabel="time", title=_title(bank, f"{side} functions"))
    return ax


def learning_curve(result: FitResult | Sequence[float], *, ax: Axes | None = None) -> Axes:
    """The loss at each step; for what `torchwave.fit` returns, also that on all data.

    Examples:
        >>> tw.plot.learning_curve([3.0, 2.0, 1.5]).get_xlabel()
        'step'
    """
    losses, ax = result.history if isinstance(result, FitResult) else result, axes(ax)
    ax.plot(range(1, len(losses) + 1), [float(loss) for loss in losses], label="on a batch")
    if isinstance(result, FitResult):
        ax.axhline(result.initial_loss, color="0.5", linestyle=":", label="on all data, before")
        ax.axhline(result.loss, color="C1", linestyle="--", label="on all data, after")
        ax.legend()
    ax.set(xlabel="step", ylabel="loss")
    return ax


def _of_channel(x: Tensor, bank: FilterBank, channel: int) -> Any:
    channel = as_integer("channel", channel, 0, (bank.channels or 1) - 1)
    return array(x[channel] if bank.channels else x)


def _title(bank: FilterBank, subject: str) -> str:
    return f"{bank.name}: {subject}" if bank.name else subject
