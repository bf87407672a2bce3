"""Reading the numbers of a column, all of which have one decimal mark and one unit."""

import collections
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchwave.cli.tables.cells import Number, is_gap, read_number
from torchwave.cli.tables.options import TableOptions, Unclear, quote
from torchwave.cli.tables.rows import Row

_NAME_BY_MARK = {".": "point", ",": "comma"}


class Column:
    """One column of the rows of data.

    Attributes:
        index: Its place in a row, from 0.
        name: What the header calls it, or nothing.
        rows: The rows of data.
        cells: Its text in each of them.
        numbers: What each distinct cell holds, but for gaps. It is ``None`` for text.
        affixes: The currency and the unit of most of its numbers.
    """

    def __init__(self, index: int, name: str, rows: Sequence[Row], options: TableOptions) -> None:
        self.index = index
        self.name = name
        self.rows = rows
        self.cells = [row.cell(index) for row in rows]

        # A recording has few distinct values, so each is read once.
        counts = collections.Counter(self.cells)
        filled = [cell for cell in counts if not is_gap(cell) and cell not in options.missing]
        self.numbers = {cell: read_number(cell) for cell in filled}

        affix_counts: collections.Counter[tuple[str, str]] = collections.Counter()
        for cell, number in self.numbers.items():
            if number is not None:
                affix_counts[_affixes(number)] += counts[cell]
        self.affixes = max(affix_counts, key=affix_counts.__getitem__, default=("", ""))

        self._number_count = affix_counts[self.affixes]
        self._filled_count = sum(counts[cell] for cell in filled)
        self._values_by_mark: dict[str, NDArray[np.float64]] = {}

    def __str__(self) -> str:
        return f"column {quote(self.name)}" if self.name else f"column {self.index + 1}"

    def share_of_numbers(self) -> float:
        """The share of its cells, gaps aside, that are numbers in its usual unit."""
        return self._number_count / max(self._filled_count, 1)

    def is_numeric(self) -> bool:
        """Whether most of its cells are numbers."""
        return self.share_of_numbers() > 0.5

    def place_of(self, cell: str) -> str:
        """The start of a message about the first cell with this text."""
        return f"line {self.rows[self.cells.index(cell)].line} has {quote(cell)} in {self}"

    def values(self, decimal: str) -> NDArray[np.float64]:
        """Its numbers by this decimal mark, with NaN for any other cell."""
        if decimal not in self._values_by_mark:
            value_by_cell = {
                cell: number.value(decimal) for cell, number in self.numbers.items() if number
            }
            values = np.array([value_by_cell.get(cell) for cell in self.cells], np.float64)
            self._values_by_mark[decimal] = values
        return self._values_by_mark[decimal].copy()

    def marks_shown(self) -> dict[str, str]:
        """For each decimal mark that some cell must have, the first such cell."""
        shown: dict[str, str] = {}
        for cell, number in self.numbers.items():
            if number is not None and number.with_comma is None:
                shown.setdefault(".", cell)
            elif number is not None and number.with_point is None:
                shown.setdefault(",", cell)
        return shown


class Signal(NamedTuple):
    """A column that was read as a signal."""

    column: Column
    values: NDArray[np.float64]  # A gap is NaN.
    decimal: str


def read_signal(column: Column, marks: set[str], separator: str, options: TableOptions) -> Signal:
    """Read every cell of a column, or refuse it. ``marks`` are those that the table has shown."""
    for cell, number in column.numbers.items():
        if number is None:
            raise Unclear(
                f"{column.place_of(cell)}, which is no number; --missing {quote(cell)} takes it "
                "for a gap, --columns chooses the signals, and --csv-header-rows counts the lines "
                "above the data"
            )
        if _affixes(number) != column.affixes:
            raise Unclear(f"{column.place_of(cell)}, whose other numbers do not have that unit")

    decimal = _decimal_mark(column, marks, separator, options)
    values = column.values(decimal)

    # A number that stands for a gap may be written with more digits than the user gave.
    for number in filter(None, map(read_number, options.missing)):
        value = number.with_comma if number.with_point is None else number.with_point
        values[values == value] = np.nan
    return Signal(column, values, decimal)


def _affixes(number: Number) -> tuple[str, str]:
    return number.currency, number.unit


def _decimal_mark(column: Column, marks: set[str], separator: str, options: TableOptions) -> str:
    """The decimal mark of a column: by its own cells, by the other columns, or by custom."""
    shown = column.marks_shown()
    if options.decimal is not None:
        for mark, cell in shown.items():
            if mark != options.decimal:
                name = _NAME_BY_MARK[options.decimal]
                raise Unclear(f"{column.place_of(cell)}, which is no number with a decimal {name}")
        return options.decimal

    if len(shown) == 2:
        raise Unclear(
            f"{column.place_of(shown[','])}, but it also holds {quote(shown['.'])}; "
            "a column must have one decimal mark"
        )
    if shown or len(marks) == 1:
        (mark,) = shown or marks
        return mark

    # All that is left are whole numbers, and cells such as 1.234 that have two readings.
    doubtful = [
        cell
        for cell, number in column.numbers.items()
        if number is not None and number.with_point != number.with_comma
    ]
    if not doubtful:
        return "."

    # Semicolons go with decimal commas, and other separators with points. Where some cells lack
    # the mark, it may well stand between thousands, unless commas are taken as separators.
    customary = "," if separator == ";" else "."
    is_in_all_cells = len(doubtful) == len(column.numbers)
    if all(customary in cell for cell in doubtful) and (is_in_all_cells or separator == ","):
        return customary

    raise Unclear(
        f"{column.place_of(doubtful[0])}, where the mark may stand before decimals or between "
        "thousands; say which is the decimal mark, with --csv-decimal point or --csv-decimal comma"
    )
