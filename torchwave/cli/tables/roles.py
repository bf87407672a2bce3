"""Telling which columns of a table are signals, and which are times, labels or text.

Filtering a column of times or of labels would ruin it, whereas a signal that is left alone has
lost nothing. So a column in doubt is left alone, with a note.
"""

import enum
import re
from collections.abc import Sequence

import numpy as np

from torchwave.cli.tables.cells import is_time
from torchwave.cli.tables.columns import Column
from torchwave.cli.tables.options import Unclear, quote
from torchwave.cli.tables.separator import spread
from torchwave.cli.tables.times import as_numbers
from torchwave.runtime.checks import did_you_mean

# The words of a name that say what a column holds, in a few languages. The weak ones have other
# meanings too, and so count only for a column whose values are in order.
_TIME_WORDS = {
    *("time", "times", "timestamp", "datetime", "date", "elapsed"),
    *("zeit", "datum", "tiempo", "fecha", "tijd", "tid", "czas", "время", "时间"),
}
_WEAK_TIME_WORDS = {
    *("t", "x", "n", "i", "s", "ms", "us", "sec", "seconds", "temps", "tempo"),
    *("sample", "samples", "frame", "step", "index", "epoch"),
}
_CALENDAR_WORDS = {"year", "month", "week", "weekday", "day", "hour", "minute", "second", "doy"}
_LABEL_WORDS = {
    *("id", "label", "labels", "class", "target", "flag", "status", "code", "quality", "qc"),
    *("marker", "event", "annotation", "trigger", "subject", "patient", "trial", "zip"),
}

_FEWEST_VALUES_TO_JUDGE = 8  # Fewer may be in order by chance.
_FEWEST_ROWS_FOR_LABELS = 50
_MOST_LABELS = 10


class Role(enum.Enum):
    """What a column holds. The value is how a message says so."""

    SIGNAL = "a signal"
    TIMES = "times"
    LABELS = "labels"
    TEXT = "text"
    EMPTY = "nothing"


def find_roles(columns: Sequence[Column], chosen: Sequence[str], notes: list[str]) -> list[Role]:
    """The role of each column. ``chosen`` are the user's words for the signals, if any."""
    roles = []
    guesses = {}
    for column in columns:
        role = _plain_role(column)
        guess = _guess_role(column) if role is None else None
        if guess is not None:
            role, guesses[column.index] = guess
        roles.append(role or Role.SIGNAL)

    if chosen:
        return _with_chosen_signals(columns, roles, chosen)

    # A table must be there for something. Its last doubtful column is the likeliest signal.
    doubtful = [index for index in guesses if not _is_named_as_labels(columns[index])]
    if Role.SIGNAL not in roles and doubtful:
        roles[doubtful[-1]] = Role.SIGNAL
        del guesses[doubtful[-1]]

    for column, role in zip(columns, roles, strict=True):
        reason = guesses.get(column.index)
        if role is Role.TEXT and column.share_of_numbers() > 0.1:
            reason = "most of its cells are no numbers of one unit"
        if reason:
            notes.append(
                f"{column} is taken for {role.value} and left as it is, since {reason}; "
                "--columns chooses the signals"
            )
    return roles


def _plain_role(column: Column) -> Role | None:
    """The role of a column, if its name or the form of its cells leaves no doubt."""
    if not column.numbers:
        return Role.EMPTY

    if not column.is_numeric():
        cells = spread(list(column.numbers))
        return Role.TIMES if 2 * sum(map(is_time, cells)) > len(cells) else Role.TEXT

    # A unit in brackets says nothing of the role: "RR (ms)" is a signal.
    words = _words_of(re.sub(r"[(\[].*", "", column.name))
    if set(words) & _TIME_WORDS and set(words) <= _TIME_WORDS | _WEAK_TIME_WORDS:
        return Role.TIMES
    if len(words) == 1 and words[0] in _CALENDAR_WORDS and _is_whole(column):
        return Role.LABELS
    if set(words) & (_TIME_WORDS | _WEAK_TIME_WORDS | _CALENDAR_WORDS) and _is_ordered(column):
        return Role.TIMES
    return None


def _guess_role(column: Column) -> tuple[Role, str] | None:
    """The role of a column of numbers that is hardly a signal, and the reason."""
    has_many_values = len(column.numbers) >= _FEWEST_VALUES_TO_JUDGE
    if has_many_values and _is_ordered(column):
        return Role.TIMES, "its values are in order"

    if not _is_whole(column):
        return None
    if any(re.match("0[0-9]", cell) for cell in column.numbers):
        return Role.LABELS, "it has zeros in front of whole numbers"
    if _is_named_as_labels(column):
        return Role.LABELS, "its name says so"
    if len(column.cells) >= _FEWEST_ROWS_FOR_LABELS and len(column.numbers) <= _MOST_LABELS:
        return Role.LABELS, "it has only a few whole numbers"
    return None


def _words_of(name: str) -> list[str]:
    """The words of a name in lower case, whether spaces, marks or capitals part them."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+", spaced.lower())


def _is_named_as_labels(column: Column) -> bool:
    return not _LABEL_WORDS.isdisjoint(_words_of(column.name))


def _is_whole(column: Column) -> bool:
    values = as_numbers(column)
    return values is not None and not (values % 1 > 0).any()


def _is_ordered(column: Column) -> bool:
    """Whether the values move one way. A counter may start again once in a hundred steps."""
    values = as_numbers(column)
    if values is None:
        return False

    values = values[~np.isnan(values)]
    rises = int((values[1:] > values[:-1]).sum())
    falls = int((values[1:] < values[:-1]).sum())
    if min(rises, falls) == 0:
        return rises + falls > 0

    # Unlike a slow wave, a counter goes back in one leap.
    return min(rises, falls) <= max(rises, falls) / 100


def _with_chosen_signals(
    columns: Sequence[Column], roles: Sequence[Role], chosen: Sequence[str]
) -> list[Role]:
    indices = {index for word in chosen for index in _indices_of(word, columns)}

    changed: list[Role] = []
    for column, role in zip(columns, roles, strict=True):
        if column.index not in indices:
            changed.append(Role.LABELS if role is Role.SIGNAL else role)
        elif role is Role.EMPTY:
            raise Unclear(f"{column} has no values")
        else:
            changed.append(Role.SIGNAL)
    return changed


def _indices_of(word: str, columns: Sequence[Column]) -> Sequence[int]:
    """The columns that one word of ``--columns`` means: a name, a number, or a range as in 2-5."""
    for spell in (str, str.casefold):
        named = [column.index for column in columns if spell(column.name) == spell(word)]
        if named:
            return named

    numbers = re.fullmatch("([0-9]{1,9})(?:-([0-9]{1,9}))?", word)
    if numbers:
        first = int(numbers[1])
        last = int(numbers[2] or first)
        if 1 <= first <= last <= len(columns):
            return range(first - 1, last)

    hint = did_you_mean(word, [column.name for column in columns if column.name])
    raise Unclear(f"it has no column {quote(word)}{hint} Its columns are 1 to {len(columns)}")
