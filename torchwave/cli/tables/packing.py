"""A table as the two parts of a compressed file: samples for the codec, and entries of the header.

The header has the *template*, which is the file's text with a mark in place of each cell of a
signal. Most cells can be spelled again from their values. The few that cannot, and the gaps, stay
in the template, so that a lossless file comes back byte for byte.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchwave.cli.gaps import bridge_gaps
from torchwave.cli.tables.rows import split_lines
from torchwave.cli.tables.separator import spread
from torchwave.cli.tables.table import Style, Table, interleave
from torchwave.cli.tables.text import ENCODINGS

# No decoded text holds a lone surrogate, so these can mark the cells in a template.
_SPELLED = "\ud800"  # The cell is spelled from its value.
_LITERAL = "\ud801"  # The cell's own text follows.
_GAP = "\ud802"  # The same, and it has no value.
_MARK = re.compile(f"([{_SPELLED}{_LITERAL}{_GAP}])")

_SPEC = re.compile(r"(\+?\.[0-9]{1,2}[feEg])?")
_LONGEST_STYLE = 40  # Characters.
_MOST_DECIMALS = 22  # Higher powers of ten are not exact in float64.
_LARGEST_WHOLE = 2.0**53

_DIGITS_AS_ZEROS = str.maketrans("123456789", "000000000")
_MOST_COUNTED_DIGITS = 60


def pack(table: Table, *, lossless: bool, keeps_units: bool) -> tuple[Tensor, dict[str, Any]]:
    """The samples ``[signals, samples]`` to encode, and the entries for `unpack`.

    A lossy stream has one step for all signals. Unless it ``keeps_units``, as it must if the user
    gave that step, each column is scaled to the same spread, so that none is drowned by another.
    """
    columns = list(table.grid.T)
    decimals = [_decimal_places(values) for values in columns]
    is_whole = lossless and None not in decimals

    if is_whole:
        scales = [10.0 ** (places or 0) for places in decimals]
    elif lossless or keeps_units or table.runs_along_rows:
        scales = [1.0] * len(columns)
    else:
        scales = [_scale_to_unit_spread(values) for values in columns]

    samples = bridge_gaps(torch.from_numpy(table._replace(grid=table.grid * scales).signals()))
    if is_whole:
        samples = samples.round().long()

    specs = [
        _best_spec(table.cells[column :: len(columns)], values, table.styles[column])
        for column, values in enumerate(columns)
    ]
    shapes, steps = _part_digits(_make_template(table, specs, lossless=lossless))

    entries = {
        "encoding": table.encoding,
        "along": "rows" if table.runs_along_rows else "columns",
        "columns": [
            {"scale": scale, "decimals": places, "spec": spec, **style._asdict()}
            for scale, places, spec, style in zip(
                scales, decimals, specs, table.styles, strict=True
            )
        ],
        "shapes": shapes,
        "steps": steps,
    }
    return samples, entries


def unpack(samples: Tensor, entries: dict[str, Any]) -> Table:
    """Undo `pack`."""
    try:
        with np.errstate(all="raise", under="ignore"):
            return _unpack(samples, entries)
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise ValueError("it is damaged: its header does not describe its samples") from error


def _unpack(samples: Tensor, entries: dict[str, Any]) -> Table:
    columns = entries["columns"]
    runs_along_rows = entries["along"] == "rows"
    grid = samples.double().numpy()
    grid = np.array(grid if runs_along_rows else grid.T)

    pieces = _MARK.split(_join_digits(entries["shapes"], entries["steps"]))
    if entries["encoding"] not in ENCODINGS or grid.shape[1:] != (len(columns),):
        raise ValueError("the encoding or the number of columns is wrong")

    marks = np.array(pieces[1::2], object).reshape(grid.shape)
    cells = np.full(grid.shape, "", object)
    styles = [_read_style(column) for column in columns]

    for index, (column, style) in enumerate(zip(columns, styles, strict=True)):
        grid[:, index] = _restore_values(
            grid[:, index], column, is_whole=samples.dtype == torch.int64
        )
        is_spelled = marks[:, index] == _SPELLED
        cells[is_spelled, index] = style.spell(grid[is_spelled, index], column["spec"])

    grid[marks == _GAP] = np.nan
    between = pieces[::2]
    return Table(
        between, cells.ravel().tolist(), grid, styles, runs_along_rows, entries["encoding"]
    )


def _read_style(column: dict[str, Any]) -> Style:
    """The style of a column. Nothing in it may make a cell much longer than its number."""
    style = Style(column["decimal"], column["before"], column["after"])
    if not _SPEC.fullmatch(column["spec"]) or len("".join(style)) > _LONGEST_STYLE:
        raise ValueError("the style of a column is too long")
    return style


# The values.


def _decimal_places(values: NDArray[np.float64]) -> int | None:
    """The fewest decimals that hold all these values, if they then fit a float's whole numbers."""
    distinct = np.unique(values[~np.isnan(values)])
    for places in range(_MOST_DECIMALS + 1):
        scale = 10.0**places
        if np.abs(distinct).max(initial=0) >= _LARGEST_WHOLE / scale:
            return None
        if np.array_equal(np.round(distinct * scale) / scale, distinct):
            return places
    return None


def _scale_to_unit_spread(values: NDArray[np.float64]) -> float:
    present = values[~np.isnan(values)]
    with np.errstate(over="ignore", invalid="ignore"):
        deviation = float(present.std()) if len(present) else 0.0
    return float(f"{1 / deviation:.2g}") if 1e-300 < deviation < 1e300 else 1.0


def _restore_values(
    samples: NDArray[np.float64], column: dict[str, Any], *, is_whole: bool
) -> NDArray[np.float64]:
    """A column's values. Those of a lossy stream get no more decimals than the column had."""
    values: NDArray[np.float64] = samples / column["scale"]
    if is_whole or column["decimals"] is None:
        return values

    scale = 10.0 ** column["decimals"]
    rounded: NDArray[np.float64] = np.round(values * scale) / scale
    return rounded + 0.0  # This turns -0 into 0.


def _best_spec(cells: Sequence[str], values: NDArray[np.float64], style: Style) -> str:
    """The format specification that spells most cells of a column as they are written."""
    rows = spread(np.flatnonzero(~np.isnan(values)).tolist())

    # The empty one gives the fewest digits that tell a float from all others, as Python does.
    specs = {"": None, ".15g": None, ".17g": None}
    for row in rows:
        fraction = re.search(f"[{style.decimal}]([0-9]{{0,30}})([eE]?)", cells[row])
        sign = "+" if cells[row].startswith("+") else ""
        specs[f"{sign}.{len(fraction[1])}{fraction[2] or 'f'}" if fraction else f"{sign}.0f"] = None

    def count_matches(spec: str) -> int:
        spelled = style.spell(values[rows], spec)
        return sum(text == cells[row] for row, text in zip(rows, spelled, strict=True))

    best = max(specs, key=count_matches)

    # A lossy value is spelled by it too, so it must not drop digits that the column has.
    distinct = np.unique(values[~np.isnan(values)]).tolist()
    return best if all(float(format(value, best)) == value for value in distinct) else ""


# The template.


def _make_template(table: Table, specs: Sequence[str], *, lossless: bool) -> str:
    cells = np.array(table.cells, object).reshape(table.grid.shape)
    marked = np.full(cells.shape, _SPELLED, object)

    if lossless:
        for column, (style, spec) in enumerate(zip(table.styles, specs, strict=True)):
            # The stream may lose the sign of a zero, so it is never relied on.
            spelled = np.array(style.spell(table.grid[:, column] + 0.0, spec), object)
            differs = spelled != cells[:, column]
            marked[differs, column] = [_LITERAL + cell for cell in cells[differs, column]]

    is_gap = np.isnan(table.grid)
    marked[is_gap] = [_GAP + cell for cell in cells[is_gap]]
    return interleave(table.between, marked.ravel().tolist())


def _part_digits(template: str) -> tuple[str, list[int]]:
    """Make the times of a template easy to compress.

    The first digits of each line are read as one number. Times advance evenly, so the steps from
    one such number to the next repeat themselves, and so do the lines with zeros for those digits.
    """
    shapes = []
    steps = []
    last = 0
    for line in split_lines(template):
        start = line[:_MOST_COUNTED_DIGITS]
        number = int("0" + re.sub("[^0-9]+", "", start))
        shapes.append(start.translate(_DIGITS_AS_ZEROS) + line[_MOST_COUNTED_DIGITS:])
        steps.append(number - last)
        last = number
    return "".join(shapes), steps


def _join_digits(shapes: str, steps: Sequence[int]) -> str:
    """Undo `_part_digits`."""
    lines = []
    number = 0
    for shape, step in zip(split_lines(shapes), steps, strict=True):
        number += step
        pieces = shape[:_MOST_COUNTED_DIGITS].split("0")
        count = len(pieces) - 1
        digits = list(str(number).zfill(count)) if count else []
        lines.append(interleave(pieces, digits) + shape[_MOST_COUNTED_DIGITS:])
    return "".join(lines)
