"""A table that has been read, and writing it again with other numbers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# A changed number is written to within so many digits of the spread of its column.
_DIGITS = 9
_DIGITS_OF_FLOAT64 = 17


class Style(NamedTuple):
    """How the numbers of one column are written."""

    decimal: str
    before: str  # A quote or a currency.
    after: str  # A unit or a quote.

    def spell(self, values: NDArray[np.float64], spec: str) -> list[str]:
        """The cells for these values, by one of Python's format specifications."""
        distinct, places = np.unique(values, return_inverse=True)
        cells = [
            self.before + format(value, spec).replace(".", self.decimal) + self.after
            for value in distinct.tolist()
        ]
        return [cells[place] for place in places.tolist()]


class Table(NamedTuple):
    """The text of a file, cut around the cells of its signals.

    Those cells form a grid ``[rows, columns]``, whose columns are a choice of the file's. The file
    is ``between[0] + cells[0] + between[1] + cells[1] + ...``.
    """

    between: list[str]
    cells: list[str]  # Row after row, as they stand in the file.
    grid: NDArray[np.float64]  # Their values. A gap is NaN.
    styles: list[Style]  # One for each column.
    runs_along_rows: bool  # Whether each row is a signal, and not each column.
    encoding: str

    # How the file was understood.
    facts: Sequence[tuple[str, str]] = ()  # Labels and texts, for the command ``show``.
    notes: Sequence[str] = ()  # The choices that could be wrong.
    objection: str | None = None  # Why filtering its columns would make no sense, if it would not.

    def signals(self) -> NDArray[np.float64]:
        """A copy of the values, as ``[signals, samples]``."""
        return np.array(self.grid if self.runs_along_rows else self.grid.T, order="C")

    def to_bytes(self, signals: NDArray[np.float64]) -> bytes:
        """The file with these signals. A gap, and a value that is unchanged, keep their text."""
        grid = signals if self.runs_along_rows else signals.T
        cells = np.array(self.cells, object).reshape(grid.shape)

        for column, style in enumerate(self.styles):
            old = self.grid[:, column]
            has_changed = ~np.isnan(old) & (grid[:, column] != old)
            if has_changed.any():
                spec = f".{_digits_for(old)}g"
                cells[has_changed, column] = style.spell(grid[has_changed, column], spec)

        return interleave(self.between, cells.ravel().tolist()).encode(self.encoding)


def interleave(between: list[str], cells: list[str]) -> str:
    """Join two lists in turn, the first of which has one item more."""
    pieces = [""] * (len(between) + len(cells))
    pieces[::2] = between
    pieces[1::2] = cells
    return "".join(pieces)


def _digits_for(values: NDArray[np.float64]) -> int:
    """The significant digits for a column. One that is far from zero needs more."""
    peak = float(np.nanmax(np.abs(values)))
    spread = float(np.nanmax(values)) - float(np.nanmin(values))
    if not 0 < spread < peak:
        return _DIGITS
    return min(_DIGITS + math.ceil(math.log10(peak / spread)), _DIGITS_OF_FLOAT64)
