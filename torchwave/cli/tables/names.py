"""Finding the names of the columns among the rows above the data.

Those rows may also be a title, settings such as ``Rate,360``, names of groups, and units.
"""

import re
from collections.abc import Sequence

from torchwave.cli.tables.cells import is_gap, read_number
from torchwave.cli.tables.rows import SPACES, Row

_UNIT = re.compile(
    r"""
    [(\[].*[)\]] | [mµμunkh]?(s|V|A|g|m|Hz|Pa|W|N) | % | °.* | [h:ms.]{5,}
    | (?i: sec(onds?)? | volts? | deg.{0,6} | adu | mmHg | bpm )
    """,
    re.VERBOSE,
)
_NOT_A_HEADER = re.compile(r"```|\"?sep=")
_MOST_HEADER_ROWS = 3


def find_names(above: Sequence[Row], first_data: Row, width: int, separator: str) -> list[str]:
    """A name for each column, which is empty if it has none. The data has ``width`` columns."""
    candidates = []
    for row in _last_paragraph(above):
        # Names may be numbers, but then they stand right above the data.
        is_setting = any(map(read_number, row.cells)) and row.line != first_data.line - 1
        names = _names_in(row, width, separator)
        if names is not None and not is_setting:
            candidates.append(names)

    # Names of groups have gaps or repeat themselves. Of equally good rows, the lowest is taken.
    return max(candidates, key=lambda names: _count_names(names[:width]), default=[""] * width)


def _last_paragraph(rows: Sequence[Row]) -> list[Row]:
    """The last few rows that no blank one parts, from the bottom up."""
    paragraph: list[Row] = []
    for row in reversed(rows[-_MOST_HEADER_ROWS:]):
        if paragraph and row.line + max(row.text.count("\n"), 1) < paragraph[-1].line:
            break
        paragraph.append(row)
    return paragraph


def _names_in(row: Row, width: int, separator: str) -> list[str] | None:
    """The cells of a row as names, or ``None`` if they do not line up with the columns."""
    if _NOT_A_HEADER.match(row.text):
        return None

    cells = row.cells[1:] if row.cell(0) in ("#", "%") and separator == SPACES else row.cells
    names = [cell.strip("#' ") for cell in cells]

    # R gives no name to its column of row numbers.
    if len(names) == width - 1 > 1 and row.text.startswith('"'):
        return ["", *names]

    # Between spaces, a name of several words would shift those after it to the wrong columns.
    # With any other separator, there may be a last column that most rows leave out.
    if len(names) == width or (len(names) > width and separator != SPACES):
        return names
    return None


def _count_names(names: Sequence[str]) -> int:
    return len({name for name in names if not is_gap(name) and not _UNIT.fullmatch(name)})
