"""Finding what parts the cells of a table.

`csv.Sniffer` goes by how regular the characters are, and so takes a decimal comma for a separator.
Here each candidate is judged by the numbers and the times that it yields.
"""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from torchwave.cli.tables.cells import is_gap, is_time, read_number
from torchwave.cli.tables.options import TableOptions, Unclear, quote
from torchwave.cli.tables.rows import SPACES, split_line

T = TypeVar("T")

# Of two that do equally well, the earlier is taken. The comma is last, as numbers hold it too.
_SEPARATORS = ["\t", ";", "|", ","]
NAME_BY_SEPARATOR = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", SPACES: "space"}

_EXCEL_HINT = re.compile(r'"?sep=([^\w"])"?\W*', re.IGNORECASE)
_SAMPLE_SIZE = 400  # Lines.
_LONGEST_SAMPLE_LINE = 2000
_ENOUGH_TO_MEET_A_ZERO = 100  # So many fractions would hardly all start with 1 to 9.


class _Trial(NamedTuple):
    """What a separator makes of some lines."""

    rows: list[list[str]]
    makes_table: bool  # Whether most lines have several cells, and a number among them.
    stray_digits: int  # Those that are part of no number and no time.


def spread(items: Sequence[T]) -> Sequence[T]:
    """Enough of the items to judge them all by, from all over."""
    return items[:: len(items) // _SAMPLE_SIZE + 1]


def find_separator(lines: Sequence[str], options: TableOptions) -> str:
    """The separator of these lines. It is `SPACES` for a single column."""
    if options.separator is not None:
        return options.separator

    hint = _EXCEL_HINT.fullmatch(lines[0].rstrip("\r\n"))
    if hint:
        return hint[1]

    # The later lines are judged, since a short table may have as many lines of notes above it.
    with_digits = [line for line in lines[options.header_rows :] if re.search(r"\d", line)]
    later = with_digits[len(with_digits) // 3 :]
    sample = [line[:_LONGEST_SAMPLE_LINE] for line in spread(later)]

    trials = {separator: _try(sample, separator) for separator in _SEPARATORS}
    suitable = [separator for separator, trial in trials.items() if trial.makes_table]
    best = min(suitable, key=lambda separator: trials[separator].stray_digits, default=SPACES)

    if best == "," and _commas_are_in_numbers(lines, sample, trials[","], options):
        return SPACES
    return best


def _try(lines: Sequence[str], separator: str) -> _Trial:
    rows = [split_line(line, separator) for line in lines]

    rows_of_table = 0
    stray_digits = 0
    for cells in rows:
        others = [cell for cell in cells if not _is_one_number(cell)]
        if len(cells) > 1 and (len(others) < len(cells) or any(map(is_gap, others))):
            rows_of_table += 1
        stray_digits += sum(len(re.findall(r"\d", cell)) for cell in others if not is_time(cell))

    return _Trial(rows, 2 * rows_of_table > len(rows), stray_digits)


def _is_one_number(cell: str) -> bool:
    """Whether a cell is a number, and cannot as well be two with a space between them."""
    return read_number(cell) is not None and not re.search("[0-9] [0-9]", cell)


def _commas_are_in_numbers(
    lines: Sequence[str], sample: Sequence[str], by_commas: _Trial, options: TableOptions
) -> bool:
    """Whether lines that could be split at commas are rather one column, or split at spaces."""
    by_spaces = _try(sample, SPACES)
    with_commas = [cell for cells in by_spaces.rows for cell in cells if "," in cell]
    numbers = [cell for cell in with_commas if read_number(cell)]
    if len(numbers) < 0.9 * len(with_commas):
        return False

    if options.decimal is not None:
        return options.decimal == ","
    if _has_names_between_commas(lines):
        return False

    if by_spaces.makes_table:
        # One of the two ways has to account for every digit.
        if by_commas.stray_digits == 0 or by_spaces.stray_digits == 0:
            return by_commas.stray_digits > 0
    else:
        is_one_column = _is_one_column(by_commas.rows)
        if is_one_column is not None:
            return is_one_column

    raise Unclear(
        f"the comma in {quote(numbers[0])} may be a decimal mark or stand between two columns; "
        "say which with --csv-decimal comma or --csv-separator comma"
    )


def _has_names_between_commas(lines: Sequence[str]) -> bool:
    """Whether the last line above the numbers is a header with as many commas as they have."""
    filled = (line for line in lines if line.strip(" ,\r\n"))
    for above, line in itertools.pairwise(filled):
        cells = split_line(line, ",")
        if read_number(cells[-1]) and (read_number(cells[0]) or is_time(cells[0])):
            names = split_line(above, ",")
            return len(names) == len(cells) > 1 and not read_number(names[-1])

    # The first column is text. Then any line of names will do.
    return any("," in line and not re.search(r"\d", line) for line in lines[:_SAMPLE_SIZE])


def _is_one_column(rows: list[list[str]]) -> bool | None:
    """Whether lines such as ``12,5`` are one number each or two, or ``None`` if it is unclear."""
    pairs = [cells for cells in rows if len(cells) == 2 and re.fullmatch("-?[0-9]+", cells[0])]
    if not pairs:
        return None

    # Nobody writes a whole number as -0 or as 05.
    if any(left == "-0" or re.match("0[0-9]", right) for left, right in pairs):
        return True

    # The first of two columns often counts the rows.
    lefts = [int(left) for left, _ in pairs]
    if len(lefts) > 3 and all(earlier < later for earlier, later in itertools.pairwise(lefts)):
        return False

    # Of many fractions, one in ten starts with 0, provided that the numbers pass a few whole ones.
    long_ones = sum(len(right) > 1 for _, right in pairs)
    if long_ones >= _ENOUGH_TO_MEET_A_ZERO and len(set(lefts)) > 3:
        return False
    return None
