"""Reading a table: from the bytes of a file to its signals, and an account of how that went."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from torchwave.cli.tables import times
from torchwave.cli.tables.body import Body, find_body
from torchwave.cli.tables.columns import Column, Signal, read_signal
from torchwave.cli.tables.options import TableOptions, Unclear, quote
from torchwave.cli.tables.roles import Role, find_roles
from torchwave.cli.tables.rows import SPACES, Row, cell_spans, split_lines, split_rows
from torchwave.cli.tables.separator import NAME_BY_SEPARATOR, find_separator
from torchwave.cli.tables.table import Style, Table
from torchwave.cli.tables.text import decode_text

# A table with more columns of numbers than this, and fewer rows, may have its signals in rows.
# One with more than the second number may have them so however many rows it has.
_FEW_COLUMNS = 8
_MANY_COLUMNS = 100

# Loggers write these for a missing value.
_USUAL_STAND_INS = [-99, -99.9, -99.99, -999, -999.9, -999.25, -999.99, -9999, -99999, -32768, 9999]


def read_table(data: bytes, options: TableOptions) -> Table | None:
    """Read a file of text, or return ``None`` if it has no column of numbers."""
    text = decode_text(data)
    lines = split_lines(text.characters)
    if not lines:
        return None

    separator = find_separator(lines, options)
    rows = split_rows(lines, separator, skipped=options.header_rows or 0)
    body = find_body(rows, separator, options)
    if body is None:
        return None

    notes = body.notes
    columns = [Column(index, name, body.rows, options) for index, name in enumerate(body.names)]
    runs_along_rows = _runs_along_rows(columns, options)
    roles = find_roles(columns, options.columns, notes)
    signals = _read_signals(columns, roles, separator, options, notes)

    between, cells = _cut_text(rows, body, signals, separator)
    between[0] = text.mark + between[0]
    grid = np.stack([signal.values for signal in signals], axis=1)
    styles = [
        _style_of(signal, cells[place :: len(signals)], separator)
        for place, signal in enumerate(signals)
    ]

    objection = None if runs_along_rows else _check_times(columns, roles, options, notes)
    facts = _facts(body, columns, roles, separator)
    return Table(
        between, cells, grid, styles, runs_along_rows, text.encoding, facts, notes, objection
    )


def _runs_along_rows(columns: Sequence[Column], options: TableOptions) -> bool:
    if options.along is not None:
        return options.along == "rows"

    row_count = len(columns[0].rows)
    count = len([column for column in columns if column.is_numeric()])
    if row_count == 1:
        return count > 1

    if not options.columns and (count > max(row_count, _FEW_COLUMNS) or count > _MANY_COLUMNS):
        raise Unclear(
            f"it has {row_count} rows of {count} numbers, so a signal may be a row or a column; "
            "say which with --along rows or --along columns"
        )
    return False


# The signals.


def _read_signals(
    columns: Sequence[Column],
    roles: Sequence[Role],
    separator: str,
    options: TableOptions,
    notes: list[str],
) -> list[Signal]:
    chosen = [column for column, role in zip(columns, roles, strict=True) if role is Role.SIGNAL]
    if not chosen:
        raise Unclear("its only numbers are times or labels; --columns takes some for signals")

    if separator == SPACES and len(columns) > 1:
        _check_no_cell_is_left_out(chosen[-1])
    if separator == "," and not options.columns and options.separator is None:
        _check_no_number_is_split(columns)

    numeric = [column for column in columns if column.is_numeric()]
    marks = {mark for column in numeric for mark in column.marks_shown()}
    signals = [read_signal(column, marks, separator, options) for column in chosen]

    has_points = all(signal.decimal == "." for signal in signals)
    if separator == ";" and has_points and not marks and options.decimal is None:
        notes.append("it shows no decimal mark, so a point is taken; --csv-decimal changes that")
    for signal in signals:
        notes += _notes_on_stand_ins(signal)

    gap_count = sum(int(np.isnan(signal.values).sum()) for signal in signals)
    if gap_count == len(signals) * len(chosen[0].rows):
        raise Unclear("all its values are missing")
    if gap_count:
        notes.append(f"it has {gap_count} missing {'value' if gap_count == 1 else 'values'}")
    return signals


def _check_no_cell_is_left_out(last_signal: Column) -> None:
    """Between spaces an empty cell cannot be seen, and those after it slip to the left."""
    for row in last_signal.rows:
        if len(row.cells) <= last_signal.index:
            raise Unclear(
                f"line {row.line}, {quote(row.text)}, has too few cells, and spaces do not show "
                "which is missing; write NA in its place"
            )


def _check_no_number_is_split(columns: Sequence[Column]) -> None:
    """Refuse ``1,05,2,50``, where commas stand both between the numbers and within them."""
    for whole, fraction in itertools.pairwise(columns):
        if fraction.name or not all(cell.isdecimal() for cell in fraction.numbers):
            continue

        padded = [cell for cell in fraction.numbers if re.match("0[0-9]", cell)]
        if padded and all(re.fullmatch("-?[0-9]+", cell) for cell in whole.numbers):
            raise Unclear(
                f"{fraction.place_of(padded[0])}, which looks like the decimals of the column "
                "before; save it with semicolons, or confirm the columns with --csv-separator comma"
            )


def _notes_on_stand_ins(signal: Signal) -> list[str]:
    """A note for each of the usual numbers for a gap that lies far from all the other values."""
    values = signal.values[~np.isnan(signal.values)]
    is_suspect = np.isin(values, _USUAL_STAND_INS)
    if is_suspect.all():
        return []

    least = float(values[~is_suspect].min())
    most = float(values[~is_suspect].max())
    return [
        f"{signal.column} holds {value:g}, far from its other values; if that stands for a gap, "
        f"add --missing={value:g}"
        for value in np.unique(values[is_suspect]).tolist()
        if max(least - value, value - most) > most - least
    ]


def _check_times(
    columns: Sequence[Column], roles: Sequence[Role], options: TableOptions, notes: list[str]
) -> str | None:
    """Note uneven times, and return the objection to filtering, if there is one."""
    clocks = [column for column, role in zip(columns, roles, strict=True) if role is Role.TIMES]
    if not clocks:
        return None

    # Of a date and a time of day, the one that changes more often tells more.
    clock = max(clocks, key=lambda column: len(column.numbers))
    labels = [
        column
        for column, role in zip(columns, roles, strict=True)
        if role in (Role.TEXT, Role.LABELS)
    ]

    disorder = times.find_disorder(clock, labels)
    if disorder and not options.columns:
        return f"{disorder}; sort or split it, or name the signals with --columns to go on"

    # Beside another, a column may hold only a part of the time, and jump rightly.
    if len(clocks) == 1:
        jump = disorder or times.find_jump(clock)
        if jump:
            notes.append(jump)
    return None


# The text around them.


def _cut_text(
    rows: Sequence[Row], body: Body, signals: Sequence[Signal], separator: str
) -> tuple[list[str], list[str]]:
    """The text between the cells of the signals, and those cells, as `Table` has them."""
    data_lines = {row.line for row in body.rows}
    indices = [signal.column.index for signal in signals]

    between = []
    cells = []
    pending: list[str] = []  # The text since the last cell.
    for row in rows:
        position = 0
        if row.line in data_lines:
            spans = cell_spans(row, separator)
            for index in indices:
                start, stop = spans[index] if index < len(spans) else (position, position)
                between.append("".join(pending) + row.text[position:start])
                cells.append(row.text[start:stop])
                pending.clear()
                position = stop
        pending.append(row.text[position:])

    between.append("".join(pending))
    return between, cells


def _style_of(signal: Signal, cells: Sequence[str], separator: str) -> Style:
    """The style of a column whose cells are written so. It has quotes if it needs or has them."""
    currency, unit = signal.column.affixes
    holds_separator = separator in currency + signal.decimal + unit
    mostly_quoted = 2 * sum(cell.startswith('"') for cell in cells) > len(cells)

    quote_mark = '"' if holds_separator or mostly_quoted else ""
    return Style(signal.decimal, before=quote_mark + currency, after=unit + quote_mark)


def _facts(
    body: Body, columns: Sequence[Column], roles: Sequence[Role], separator: str
) -> list[tuple[str, str]]:
    facts = [("data", f"lines {body.rows[0].line} to {body.rows[-1].line}")]
    if len(columns) > 1:
        facts.append(("separator", NAME_BY_SEPARATOR.get(separator, separator)))
    if len(columns) <= _MANY_COLUMNS:
        facts += [(str(column), role.value) for column, role in zip(columns, roles, strict=True)]
    return facts
