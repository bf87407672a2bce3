"""What the user can say about a table, where the file itself leaves doubt."""

from typing import Literal, NamedTuple


class TableOptions(NamedTuple):
    """The command line's options for tables. What is left out is found from the file."""

    separator: str | None = None  # One character. A space stands for any run of spaces and tabs.
    decimal: str | None = None  # The decimal mark, "." or ",".
    header_rows: int | None = None  # The lines above the data.
    columns: tuple[str, ...] = ()  # The signals, by name or by number from 1.
    missing: tuple[str, ...] = ()  # Further words or numbers that stand for a gap.
    along: Literal["columns", "rows"] | None = None  # The way in which a signal runs.


class Unclear(ValueError):
    """A table that can be read in more than one way, or that breaks its own pattern."""


def quote(text: str) -> str:
    """A piece of the user's file as a message shows it: in quotes, and cut short if it is long."""
    text = text.strip()
    return repr(text if len(text) <= 40 else text[:37] + "...")
