"""Telling the *body* of a table, its rows of data, from what stands above, among and below them.

Most rows are data, so they show what each column holds. Every row is then judged by how well it
fits that pattern.
"""

import collections
import enum
import itertools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from torchwave.cli.tables.cells import is_gap, is_time, read_number
from torchwave.cli.tables.names import find_names
from torchwave.cli.tables.options import TableOptions, Unclear, quote
from torchwave.cli.tables.rows import Row
from torchwave.cli.tables.separator import spread

_COMMENT = re.compile(r"\s*\"?(#|%|//|```)")
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|gesamt|mean|average|avg|median|std|count|min|max)(imum)?:?",
    re.IGNORECASE,
)

# So many of the rows above a header may look like data, as a date or a sampling rate does.
_MOST_NUMBERS_IN_TITLE = 20


class Body(NamedTuple):
    """The rows of data, and what the header says of them."""

    rows: list[Row]
    names: list[str]  # One for each column, which is empty if the header gives it none.
    notes: list[str]  # What the user should know of how it was read.


class _Fit(enum.Enum):
    """How a row agrees with the columns of numbers and of times."""

    DATA = enum.auto()  # It has numbers or times in them, and perhaps gaps.
    GAPS = enum.auto()  # It has only gaps in them.
    MIXED = enum.auto()  # It has text in some of them.
    TEXT = enum.auto()  # It has only text and gaps in them.


class _Pattern(NamedTuple):
    """What most rows are like."""

    width: int
    tests: dict[int, Callable[[str], object]]  # For each column of numbers or of times.
    missing: tuple[str, ...]

    def fit(self, row: Row) -> _Fit:
        matches = [
            bool(test(row.cell(column)))
            for column, test in self.tests.items()
            if not is_gap(row.cell(column)) and row.cell(column) not in self.missing
        ]
        if not matches:
            return _Fit.GAPS
        if all(matches):
            return _Fit.DATA
        return _Fit.MIXED if any(matches) else _Fit.TEXT

    def is_header(self, row: Row) -> bool:
        """Whether a row has text in every column of numbers or times, and there are several."""
        cells = [row.cell(column) for column in self.tests]
        return len(cells) > 1 and not any(map(is_gap, cells)) and self.fit(row) is _Fit.TEXT

    def is_comment(self, row: Row) -> bool:
        if not _COMMENT.match(row.text) or is_gap(row.cell(0)) or row.cell(0) in self.missing:
            return False
        return 0 in self.tests or self.fit(row) is not _Fit.DATA  # A label may start with "#".


def find_body(all_rows: Sequence[Row], separator: str, options: TableOptions) -> Body | None:
    """The body of a file, or ``None`` if it has no column of numbers."""
    rows = [row for row in all_rows if not row.is_blank()]
    title_rows = sum(row.line <= (options.header_rows or 0) for row in rows)
    pattern = _find_pattern(rows[title_rows:], options)
    if pattern is None:
        return None

    notes: list[str] = []
    start = title_rows
    if options.header_rows is None:
        start = _find_start(rows, pattern, notes)
    stop = _find_stop(rows, start, pattern, notes)

    above = rows[:start]
    data = _without_remarks(rows[start:stop], above, pattern)
    if not data:
        return None

    names = find_names(above, data[0], pattern.width, separator)
    _check_widths(data, len(names))
    return Body(data, names, notes)


def _find_pattern(rows: Sequence[Row], options: TableOptions) -> _Pattern | None:
    with_numbers = [row for row in spread(rows) if any(map(read_number, row.cells))]
    if not with_numbers:
        return None

    # Of two widths that are equally common, that of the later rows is taken.
    widths = collections.Counter(len(row.cells) for row in reversed(with_numbers))
    ((width, _),) = widths.most_common(1)
    typical = [row for row in with_numbers if len(row.cells) == width]

    tests: dict[int, Callable[[str], object]] = {}
    for column in range(width):
        cells = [row.cells[column] for row in typical]
        filled = [cell for cell in cells if not is_gap(cell) and cell not in options.missing]
        for test in (read_number, is_time):
            if 2 * sum(bool(test(cell)) for cell in filled) > len(filled):
                tests[column] = test
                break

    if read_number not in tests.values():
        return None
    return _Pattern(width, tests, options.missing)


# Above the data.


def _find_start(rows: Sequence[Row], pattern: _Pattern, notes: list[str]) -> int:
    """The index of the first row of data."""
    start = _end_of_title(rows, pattern)
    has_header = any(pattern.is_header(row) for row in rows[:start])

    # What is left of the title has some number in it, or none in the right columns.
    while start < len(rows) and _belongs_to_title(rows[start], pattern, has_header=has_header):
        start += 1

    if not has_header and _numbers_the_columns(rows[start:]):
        notes.append(
            f"line {rows[start].line} is taken for a header that numbers the columns; if it is "
            f"data, add --csv-header-rows {rows[start].line - 1}"
        )
        start += 1
    return start


def _end_of_title(rows: Sequence[Row], pattern: _Pattern) -> int:
    """The index after the last row of text that stands above the data."""
    most_data_rows = min(_MOST_NUMBERS_IN_TITLE, len(rows) // 4)
    data_rows = 0
    has_header = False
    end = 0
    for index, row in enumerate(rows):
        fit = pattern.fit(row)
        if fit is _Fit.DATA:
            data_rows += 1
            if data_rows > most_data_rows:
                break

        # Once there have been numbers, only a whole header shows that they were not yet the data.
        elif fit is _Fit.TEXT:
            is_header = pattern.is_header(row)
            if data_rows == 0 or (is_header and not has_header):
                end = index + 1
                has_header = has_header or is_header
    return end


def _belongs_to_title(row: Row, pattern: _Pattern, *, has_header: bool) -> bool:
    """Whether a row just above the data is no part of it."""
    fit = pattern.fit(row)
    if pattern.is_comment(row) or fit is _Fit.TEXT:
        return True

    # A row of units has dashes for the columns that have none. A first sample may be missing too.
    if fit is _Fit.GAPS:
        return all(row.cell(column) in ("", "-") for column in pattern.tests)

    # It may be a lone number, "Rate,360", or a header such as "time,1,2".
    if has_header:
        return False
    starts_with_name = (
        fit is _Fit.MIXED and re.fullmatch(r"\D+", row.cell(0)) and 0 in pattern.tests
    )
    return bool(starts_with_name) or len(row.cells) < pattern.width


def _numbers_the_columns(rows: Sequence[Row]) -> bool:
    """Whether the first row is ``0,1,2`` or ``,0``, as pandas names columns that have no names."""
    if len(rows) < 3 or len(rows[0].cells) < 2:
        return False

    cells = rows[0].cells
    names = cells[1:] if cells[0] == "" else cells
    if names != [str(number) for number in range(len(names))]:
        return False

    # It is data after all if it starts a column of times, or if whole numbers are the rule.
    firsts = [read_number(row.cell(0)) for row in spread(rows)]
    values = [first.with_point or first.with_comma or 0 for first in firsts if first]
    if cells[0] and all(earlier < later for earlier, later in itertools.pairwise(values)):
        return False
    return not cells[0] or not all(re.fullmatch(r"-?\d+", cell) for cell in rows[1].cells)


# Among and below the data.


def _find_stop(rows: Sequence[Row], start: int, pattern: _Pattern, notes: list[str]) -> int:
    """The index after the last row of data."""
    stop = len(rows)
    while stop > start and _belongs_to_footer(rows[stop - 1], rows[start], pattern):
        stop -= 1

    with_numbers = [row for row in rows[stop:] if any(map(read_number, row.cells))]
    if with_numbers:
        row = with_numbers[0]
        notes.append(f"line {row.line}, {quote(row.text)}, is taken for a footer, and not for data")
    return stop


def _belongs_to_footer(row: Row, first_row: Row, pattern: _Pattern) -> bool:
    """Whether a row just below the data is no part of it."""
    fit = pattern.fit(row)
    if pattern.is_comment(row) or fit is _Fit.TEXT:
        return True
    if fit is _Fit.GAPS:
        return len(row.cells) < pattern.width

    if fit is _Fit.MIXED and 0 in pattern.tests and re.fullmatch(r"\D+", row.cell(0)):
        return not is_gap(row.cell(0))
    return _is_summary(row) and not _is_summary(first_row)


def _is_summary(row: Row) -> bool:
    return any(_SUMMARY.fullmatch(cell) for cell in row.cells[:2])


def _without_remarks(rows: Sequence[Row], above: Sequence[Row], pattern: _Pattern) -> list[Row]:
    """Leave out comments, lone words, and the headers of further files that were appended."""
    title_texts = {row.text.strip() for row in above}

    def is_remark(row: Row) -> bool:
        if row.text.strip() in title_texts and pattern.fit(row) is not _Fit.DATA:
            return True
        if pattern.width > 1 and not any(row.cells[1:]) and re.fullmatch(r"\D+", row.cell(0)):
            return not is_gap(row.cell(0)) and (0 in pattern.tests or len(row.cells) == 1)
        return pattern.is_comment(row)

    return [row for row in rows if not is_remark(row)]


def _check_widths(rows: Sequence[Row], width: int) -> None:
    """Refuse a row with numbers beyond the last column, in which the others may be out of place."""
    for row in rows:
        if len(row.cells) > width and any(map(read_number, row.cells[width:])):
            raise Unclear(
                f"line {row.line}, {quote(row.text)}, has {len(row.cells)} cells where the table "
                f"has {width}; a cell that holds the separator needs quotes around it"
            )
