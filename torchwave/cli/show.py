"""The command ``show``, which prints a bank and can draw it, or says how a file of data is read."""

import contextlib
import io
import textwrap
from collections.abc import Callable
from pathlib import Path

import numpy as np
from torch import Tensor

from torchwave import properties
from torchwave.banks.filter_bank import FilterBank
from torchwave.cli import media
from torchwave.cli.arguments import check_output, find_bank
from torchwave.cli.failures import Failure, blame
from torchwave.cli.tables.options import TableOptions
from torchwave.runtime.atomic_write import write_atomically
from torchwave.runtime.checks import needs_extra

_MOST_PRINTED_TAPS = 1024
_LABEL_WIDTH = 23
_LINE_WIDTH = 100

# Spaces, the bytes of byte-order marks, and the zeros of UTF-16.
_BEFORE_JSON = b" \t\r\n\xef\xbb\xbf\xff\xfe\0"
_ENOUGH_TO_SEE_JSON = 4096

_MEASURES: dict[str, Callable[[FilterBank], str]] = {
    "orthogonal": lambda bank: "yes" if bank.is_orthogonal else "no",
    "reconstruction defect": lambda bank: f"{properties.reconstruction_defect(bank):.1e}",
    "vanishing moments": lambda bank: f"{properties.vanishing_moments(bank)}",
    "Sobolev exponent": lambda bank: f"{properties.sobolev(bank):.3f}",
}


def run_show(*, name: str, plot: Path | None, force: bool, table_options: TableOptions) -> None:
    """Print a wavelet's properties and taps, or what the other commands see in a file."""
    if not _is_data_file(Path(name)):
        _show_bank(name, plot, force=force)
    elif plot:
        raise Failure(f"{name}: --plot draws a wavelet, and this is no bank file")
    else:
        _show_data(Path(name), table_options)


def _is_data_file(path: Path) -> bool:
    """Whether a file is there that is no bank file, which would be a JSON object by any name."""
    if not path.is_file() or path.suffix.lower() == ".json":
        return False

    with blame(path), path.open("rb") as file:
        start = file.read(_ENOUGH_TO_SEE_JSON)
    return not start.lstrip(_BEFORE_JSON).startswith(b"{")


def _show_data(path: Path, table_options: TableOptions) -> None:
    contents = media.read(path, table_options)
    x = contents.samples.numpy()
    facts = [("samples", f"{x.dtype} of shape {list(x.shape)}")]

    finite = x[np.isfinite(x)]
    if finite.size and not np.iscomplexobj(x):
        facts.append(("range", f"{finite.min()} to {finite.max()}"))

    for key, value in contents.metadata.items():
        if value is not None:
            facts.append(
                (key, textwrap.shorten(str(value), _LINE_WIDTH - _LABEL_WIDTH, placeholder="..."))
            )
    if contents.table is not None:
        facts += contents.table.facts

    print(f"{path}: {contents.kind}")
    for label, text in facts:
        print(f"{label} ".ljust(_LABEL_WIDTH) + text)


def _show_bank(name: str, plot: Path | None, *, force: bool) -> None:
    if plot:
        check_output(plot, [name], force=force)
    bank = find_bank(name)

    # The picture comes first, so that nothing has been printed if it fails.
    if plot:
        with blame(plot):
            write_atomically(plot, _draw_bank(bank, plot.suffix[1:].lower() or "png"))

    print(bank)
    for label, measure in _MEASURES.items():
        with contextlib.suppress(ValueError):  # Not every bank has every measure.
            print(label.ljust(_LABEL_WIDTH) + measure(bank))

    # An orthogonal bank synthesises with its analysis taps.
    _print_taps("analysis", bank.analysis)
    if not bank.is_orthogonal:
        _print_taps("synthesis", bank.synthesis)


def _print_taps(side: str, taps: Tensor) -> None:
    """Print each filter of ``taps``, ``[(channels,) bands, length]``, unless they are too many."""
    if taps.numel() > _MOST_PRINTED_TAPS:
        return

    bands, length = taps.shape[-2:]
    for row, numbers in enumerate(taps.reshape(-1, length).tolist()):
        label = f"{side}, band {row % bands}"
        paragraph = textwrap.fill(
            " ".join(f"{number:+.10f}" for number in numbers),
            _LINE_WIDTH,
            initial_indent=label.ljust(_LABEL_WIDTH),
            subsequent_indent=" " * _LABEL_WIDTH,
        )
        print(paragraph)


def _draw_bank(bank: FilterBank, file_format: str) -> bytes:
    """The file of a picture of the bank's taps, its frequency responses and its functions."""
    with needs_extra("plot"):
        from matplotlib.figure import Figure
    from torchwave import plot

    figure = Figure(figsize=(14, 4.5), layout="constrained")
    taps_axes, responses_axes, functions_axes = figure.subplots(1, 3)
    plot.filters(bank, ax=taps_axes)
    plot.frequency_response(bank, ax=responses_axes)
    try:
        plot.functions(bank, ax=functions_axes)
    except ValueError:  # It is no wavelet bank.
        functions_axes.remove()

    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format)
    return buffer.getvalue()
