"""Splitting text into rows and cells with Python's `csv`, while keeping how each was written."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from torchwave.cli.tables.options import Unclear

# As a separator, this stands for any run of spaces and tabs. A single column is read with it too.
SPACES = " "

_WORD = re.compile(r"[ \t]*[^ \t\r\n]+")
_MOST_LINES_IN_A_ROW = 20


class Row(NamedTuple):
    """One row of a file, which takes several lines only if a cell in quotes holds a line break."""

    line: int  # The number of its first line, from 1.
    text: str  # As in the file, with its line end.
    cells: list[str]  # Without their quotes, and without spaces around them.

    def cell(self, column: int) -> str:
        """The cell in this column. A row that ends before it has an empty one there."""
        return self.cells[column] if column < len(self.cells) else ""

    def is_blank(self) -> bool:
        """Whether it has nothing but separators. A lone ``""`` is how a single column has a gap."""
        return not any(self.cells) and self.text.strip() != '""'


def split_lines(text: str) -> list[str]:
    """The lines with their ends. Unlike `str.splitlines`, it breaks at CR and LF only."""
    return list(io.StringIO(text, newline=""))


def split_rows(lines: Sequence[str], separator: str, skipped: int = 0) -> list[Row]:
    """The rows of a file, whose texts add up to it. The first ``skipped`` lines are one each."""
    # Between spaces every row is one line, even if it has quotes.
    single_lines = lines if separator == SPACES else lines[:skipped]
    rows = [
        Row(number, line, split_line(line, separator))
        for number, line in enumerate(single_lines, 1)
    ]
    return [*rows, *_delimited_rows(lines, separator, len(rows))]


def split_line(line: str, separator: str) -> list[str]:
    """The cells of one line by itself. If it has a cell that is too long for `csv`, it is one."""
    if separator == SPACES:
        line = SPACES.join(word.lstrip(" \t") for word in _WORD.findall(line))
    try:
        (cells,) = _reader([line], separator)
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def cell_spans(row: Row, separator: str) -> list[tuple[int, int]]:
    """Where each cell starts and stops in the row's text, with its quotes but without spaces."""
    if separator == SPACES:
        pieces = _WORD.findall(row.text)
        separator_length = 0  # Each piece starts with the spaces before it.
    else:
        pieces = row.text.split(separator)
        separator_length = 1

    if '"' in row.text:
        pieces = _join_quoted_pieces(pieces, separator)

    spans = []
    start = 0
    for piece in pieces:
        stop = start + len(piece.rstrip())
        spans.append((stop - len(piece.strip()), stop))
        start += len(piece) + separator_length
    return spans


def _join_quoted_pieces(pieces: list[str], separator: str) -> list[str]:
    """Join again what was split at a separator in quotes, by counting those in each cell."""
    if separator == SPACES:
        text = SPACES.join(piece.lstrip(" \t") for piece in pieces)
        glue = ""
    else:
        text = separator.join(pieces)
        glue = separator

    joined = []
    start = 0
    for cell in next(_reader([text], separator)):
        stop = start + cell.count(separator) + 1
        joined.append(glue.join(pieces[start:stop]))
        start = stop
    return joined


def _delimited_rows(lines: Sequence[str], separator: str, start: int) -> Iterator[Row]:
    """The rows from the line of index ``start`` on."""
    reader = _reader(lines[start:], separator)
    first = start
    try:
        for cells in reader:
            stop = start + reader.line_num
            text = "".join(lines[first:stop])

            # A stray quote would swallow the rows after it, as the text of one cell.
            line_count = stop - first
            if line_count > _MOST_LINES_IN_A_ROW or (line_count > 1 and text.count('"') % 2):
                raise csv.Error

            yield Row(first + 1, text, [cell.strip() for cell in cells])
            first = stop
    except csv.Error:
        raise Unclear(
            f"line {first + 1} opens a quote that is not closed, or has a cell of more than "
            f"{csv.field_size_limit()} characters"
        ) from None


def _reader(lines: Sequence[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=separator != SPACES)
