"""Finding what parts the cells of a table.

`csv.Sniffer` goes by how regular the characters are, and so takes a decimal comma for a separator.
Here each candidate is judged by the numbers and the times that it yields.
"""

import itertools
import re
import statistics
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
_DIGIT = re.compile(r"\d")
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
    with_digits = [line for line in lines[options.header_rows :] if _DIGIT.search(line)]
    later = with_digits[len(with_digits) // 3 :]
    sample = [line[:_LONGEST_SAMPLE_LINE] for line in spread(later)]

    trials = {separator: _try(sample, separator) for separator in _SEPARATORS}
    suitable = [separator for separator, trial in trials.items() if trial.makes_table]
    best = min(suitable, key=lambda separator: trials[separator].stray_digits, default=SPACES)

    if best == "\t" and trials["\t"].stray_digits and _are_aligned_numbers(sample):
        return SPACES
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
        stray_digits += sum(len(_DIGIT.findall(cell)) for cell in others if not is_time(cell))

    return _Trial(rows, 2 * rows_of_table > len(rows), stray_digits)


def _is_one_number(cell: str) -> bool:
    """Whether a cell is a number, and cannot as well be two with a space between them."""
    return read_number(cell) is not None and not re.search("[0-9] [0-9]", cell)


def _are_aligned_numbers(lines: Sequence[str]) -> bool:
    """Whether most lines are nothing but numbers, with any mix of tabs and spaces between them."""
    rows = [split_line(line, SPACES) for line in lines]
    return 2 * sum(all(map(read_number, cells)) for cells in rows) > len(rows)


def _commas_are_in_numbers(
    lines: Sequence[str], sample: Sequence[str], by_commas: _Trial, options: TableOptions
) -> bool:
    """Whether lines that could be split at commas are rather one column, or split at spaces."""
    by_spaces = _try(sample, SPACES)

    # A cell that still has a space in it was in quotes, where a comma tells nothing.
    cells = [cell for row in by_spaces.rows for cell in row if "," in cell and " " not in cell]
    numbers = [cell for cell in cells if read_number(cell) or is_time(cell)]
    if len(numbers) <= 0.9 * len(cells):
        return False
    if options.decimal is not None:
        return options.decimal == ","

    if by_spaces.makes_table:
        verdict: bool | None = by_spaces.stray_digits < by_commas.stray_digits
    else:
        verdict = _is_one_column(by_commas.rows)

    # A header decides where the numbers do not, but a title may have a comma too.
    has_header = _has_names_between_commas(lines, by_commas)
    if has_header and (not verdict or by_spaces.makes_table):
        return False
    if verdict is not None and not has_header:
        return verdict

    raise Unclear(
        f"the comma in {quote(numbers[0])} may be a decimal mark or stand between two columns; "
        "say which with --csv-decimal comma or --csv-separator comma"
    )


def _has_names_between_commas(lines: Sequence[str], by_commas: _Trial) -> bool:
    """Whether an early line has only names, and as many commas as the lines of data have."""
    width = statistics.mode(map(len, by_commas.rows))
    for line in lines[:_SAMPLE_SIZE]:
        cells = split_line(line[:_LONGEST_SAMPLE_LINE], ",")
        is_words = not any(map(read_number, cells)) and not re.search(r"\d[, ]-?\d", line)
        if len(cells) == width and is_words and not all(map(is_gap, cells)):
            return True
    return False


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
