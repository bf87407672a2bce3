"""The command ``show``, which prints and draws banks, or says how a file of data is read."""

import contextlib
import io
import textwrap
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from torchwave import properties
from torchwave.banks.filter_bank import FilterBank
from torchwave.catalog.resolve import wavelet
from torchwave.cli import media
from torchwave.cli.arguments import check_output
from torchwave.cli.failures import Failure, blame
from torchwave.cli.tables.options import TableOptions
from torchwave.cli.wavelets import Filters, find_filters
from torchwave.nn import LearnedDenoiser, LearnedTransform, PerLevel
from torchwave.runtime.atomic_write import write_atomically
from torchwave.runtime.checks import needs_extra

_MOST_PRINTED_TAPS = 1024
_MOST_DRAWN_BANKS = 24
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
        _show_filters(name, plot, force=force)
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


def _show_filters(name: str, plot: Path | None, *, force: bool) -> None:
    if plot:
        check_output(plot, [name], force=force)
    filters = find_filters(name)
    banks = _titled_banks(filters)

    # The picture comes first, so that nothing has been printed if it fails.
    if plot:
        if not 1 <= len(banks) <= _MOST_DRAWN_BANKS:
            raise Failure(
                f"{name}: --plot draws 1 to {_MOST_DRAWN_BANKS} banks, and it has {len(banks)}"
            )
        with blame(plot):
            write_atomically(plot, _draw_banks(banks, plot.suffix[1:].lower() or "png"))

    if isinstance(filters, FilterBank):
        _print_bank(filters)
        return

    print(f"{name}: {type(filters).__name__}")
    for label, text in [*_settings_of(filters), *banks.items()]:
        print(f"{label} ".ljust(_LABEL_WIDTH) + str(text))
    if not isinstance(filters, PerLevel) and filters.report is not None:
        print(f"\n{filters.report}")


def _titled_banks(filters: Filters) -> dict[str, FilterBank]:
    """Every bank, by the dim and the level that it serves. A denoiser's filters are no banks."""
    if isinstance(filters, FilterBank):
        return {"": filters}
    if isinstance(filters, LearnedDenoiser):
        return {}

    given = filters.wavelet if isinstance(filters, LearnedTransform) else filters
    by_prefix = {"": given}
    if isinstance(filters, LearnedTransform) and isinstance(given, tuple):
        by_prefix = {f"dim {dim}, ": each for dim, each in zip(filters.dim, given, strict=True)}

    banks = {}
    for prefix, along_dim in by_prefix.items():
        levels = list(along_dim) if isinstance(along_dim, PerLevel) else [along_dim]
        for level, each in enumerate(levels, start=1):
            place = f"level {level}" if level < len(levels) else f"from level {level}"
            with torch.no_grad():
                banks[prefix + place] = wavelet(each)
    return banks


def _settings_of(filters: Filters) -> list[tuple[str, object]]:
    """What a file holds besides its banks."""
    if isinstance(filters, LearnedDenoiser):
        return [("dim", filters.dim), ("levels", filters.level), ("sigma", filters.sigma)]
    if not isinstance(filters, LearnedTransform):
        return []

    settings = [("dim", filters.dim), ("levels", filters.level), ("mode", filters.mode)]
    if filters.rotation is not None:
        settings.append(("rotated channels", filters.rotation.channels))
    return settings


def _print_bank(bank: FilterBank) -> None:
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


def _draw_banks(banks: dict[str, FilterBank], file_format: str) -> bytes:
    """The file of a picture with a row for each bank: its taps, its responses and its functions."""
    with needs_extra("plot"):
        from matplotlib.figure import Figure
    from torchwave import plot

    figure = Figure(figsize=(14, 1.5 + 3 * len(banks)), layout="constrained")
    rows = figure.subplots(len(banks), 3, squeeze=False)
    for (title, bank), row in zip(banks.items(), rows, strict=True):
        taps_axes, responses_axes, functions_axes = row
        plot.filters(bank, ax=taps_axes)
        plot.frequency_response(bank, ax=responses_axes)
        if title:
            taps_axes.set_title(title)

        try:
            plot.functions(bank, ax=functions_axes)
        except ValueError:  # It is no wavelet bank.
            functions_axes.remove()

    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format)
    return buffer.getvalue()
