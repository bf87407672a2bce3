"""The command ``show``."""

import io
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

from torchwave import properties
from torchwave.banks.filter_bank import FilterBank
from torchwave.cli.arguments import bank_from, check_output
from torchwave.cli.failures import about
from torchwave.runtime.atomic_write import write_atomically
from torchwave.runtime.checks import needs_extra

_MOST_TAPS = 1024  # That are printed.


def show(name: str, plot: Path | None, force: bool) -> None:
    """Print a wavelet's properties and taps."""
    if plot:
        check_output(plot, [name], force)
    bank = bank_from(name)
    assert bank is not None
    if plot:
        with about(plot):
            write_atomically(plot, _picture(bank, plot.suffix[1:].lower()))
    measures: dict[str, Callable[[FilterBank], Any]] = {
        "orthogonal": lambda bank: "yes" if bank.is_orthogonal else "no",
        "reconstruction defect": lambda bank: f"{properties.reconstruction_defect(bank):.1e}",
        "vanishing moments": properties.vanishing_moments,
        "Sobolev exponent": lambda bank: f"{properties.sobolev(bank):.3f}",
    }
    print(bank)
    for label, measure in measures.items():
        try:
            print(f"{label:<23}{measure(bank)}")
        except ValueError:  # Not every bank has every measure.
            continue
    for side in ["analysis"] if bank.is_orthogonal else ["analysis", "synthesis"]:
        taps = getattr(bank, side).reshape(-1, bank.length)
        for row, numbers in enumerate(taps.tolist() if taps.numel() <= _MOST_TAPS else []):
            text = " ".join(f"{number:+.10f}" for number in numbers)
            label = f"{side}, band {row % bank.bands}"
            print(
                textwrap.fill(text, 100, initial_indent=f"{label:<23}", subsequent_indent=" " * 23)
            )


def _picture(bank: FilterBank, format: str) -> bytes:
    with needs_extra("plot"):
        from matplotlib.figure import Figure
    from torchwave import plot

    figure = Figure(figsize=(14, 4.5), layout="constrained")
    taps, responses, functions = figure.subplots(1, 3)
    plot.filters(bank, ax=taps)
    plot.frequency_response(bank, ax=responses)
    try:
        plot.functions(bank, ax=functions)
    except ValueError:  # It is no wavelet bank.
        functions.remove()
    figure.savefig(buffer := io.BytesIO(), format=format or "png")
    return buffer.getvalue()
