"""What the text of one cell can stand for: a number, a time, or a gap."""

import math
import re
import unicodedata
from typing import NamedTuple

# How programs and people write that a value is missing, in lower case.
_GAP_WORDS = {
    *("", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", ".", "..", "?", "\\n"),
    *("na", "n/a", "n.a.", "<na>", "nat", "null", "nil", "none", "missing", "undefined"),
    *("nan", "-nan", "+nan", "nan(ind)", "-nan(ind)", "1.#qnan", "-1.#ind", "1.#inf", "-1.#inf"),
    *("inf", "-inf", "+inf", "infinity", "-infinity", "+infinity", "∞", "-∞"),
    *("#n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#null!", "#name?"),
}

_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,20}(?:[eE][-+]?[0-9]{1,2})?)?")
_MAYBE_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}(?:[eE].*)?")
_NUMBER = re.compile(
    r"""
    (?P<sign>[-+]?)
    (?P<currency>[$€£¥]\ ?)?
    (?P<digits>[-+]?[.,]?[0-9](?:[0-9.,'\ ]*[0-9])?\.?)
    (?P<exponent>[eEdD][-+]?[0-9]{1,4})?
    (?P<late_sign>-?)
    (?P<unit>\ ?(?:[%‰$€£¥]|°|°?[^\W\d_][^\W_]{0,5}(?:/[^\W_]{1,4})?))?
    """,
    re.VERBOSE,
)

# The digits of a number by its decimal mark. Thousands are parted by the other mark, by spaces or
# by apostrophes.
_DIGITS_BY_MARK = {
    ".": re.compile(r"[-+]?(?:[0-9]*|[1-9][0-9]{0,2}(?:[,' ][0-9]{3})+)(?:\.[0-9]*)?"),
    ",": re.compile(r"[-+]?(?:[0-9]*|[1-9][0-9]{0,2}(?:[.' ][0-9]{3})+)(?:,[0-9]*)?"),
}
_TYPOGRAPHIC_SIGNS = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"}
)

_DATE = r"""
    [0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,4}
    | [0-9]{4}[-/]Q?[0-9]{1,2}
    | (?:[0-9]{1,2}\.?[-\ ]?)?[^\W\d_]{3,9}\.?[-\ ](?:[0-9]{1,2},?\ )?[0-9]{4}
    | [0-9]{1,2}[-\ ][^\W\d_]{3,9}[-\ ][0-9]{2}
"""
_CLOCK = (
    r"[0-9]{1,3}(?::[0-9]{2}){1,2}(?:[.,:][0-9]+)?(?:\ ?[AP]M)?(?:\ ?(?:Z|UTC|[-+][0-9:]{2,5}))?"
)
_TIME = re.compile(
    rf"['\[]*(?:(?:{_DATE})(?:[T\ _]+{_CLOCK})?|(?:[0-9]+\ days?\ )?{_CLOCK}(?:\ [0-9/]+)?)['\]]*",
    re.VERBOSE | re.IGNORECASE,
)

_LONGEST_NUMBER = 400  # Characters. The largest float has 309 digits.


class Number(NamedTuple):
    """A cell as a number. Its value depends on the decimal mark, as that of ``1,234`` does."""

    with_point: float | None  # None if the cell cannot be read with this mark.
    with_comma: float | None
    currency: str = ""  # What stands before it.
    unit: str = ""  # What stands after it.

    def value(self, decimal: str) -> float | None:
        """The value with this decimal mark, if there is one."""
        return self.with_point if decimal == "." else self.with_comma


def is_gap(cell: str) -> bool:
    """Whether a cell is empty, or has one of the usual words for no value."""
    return cell.lower() in _GAP_WORDS


def is_time(cell: str) -> bool:
    """Whether a cell looks like a date, a time of day, or both."""
    return _TIME.fullmatch(cell) is not None


def read_number(cell: str) -> Number | None:
    """The number in a cell that has no spaces around it, or ``None`` if it holds something else."""
    if len(cell) > _LONGEST_NUMBER:
        return None

    # Nearly all cells are as Python writes them, and those take a shortcut.
    match = _PLAIN_NUMBER.fullmatch(cell)
    if match is not None:
        has_two_readings = match[1] is None or _MAYBE_THOUSANDS.fullmatch(cell)
        return Number(float(cell), float(cell.replace(".", "")) if has_two_readings else None)

    # This turns wide digits and all kinds of spaces into the plain ones.
    plain = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHIC_SIGNS)
    if plain.startswith("(") and plain.endswith(")"):
        plain = "-" + plain[1:-1]  # So accountants write what is negative.

    match = _NUMBER.fullmatch(plain)
    if match is None:
        return None

    with_point = _value_with_mark(match, ".")
    with_comma = _value_with_mark(match, ",")
    if with_point is None and with_comma is None:
        return None

    # The unit is taken from the cell itself, where it may have a form that was normalised away.
    unit = match["unit"] or ""
    if unit and unicodedata.normalize("NFKC", cell[-len(unit) :]) == unit:
        unit = cell[-len(unit) :]
    return Number(with_point, with_comma, match["currency"] or "", unit)


def _value_with_mark(match: re.Match[str], decimal: str) -> float | None:
    if not _DIGITS_BY_MARK[decimal].fullmatch(match["digits"]):
        return None

    digits = re.sub(f"[^-+0-9{decimal}]", "", match["digits"]).replace(",", ".")
    exponent = match["exponent"] or "e0"  # Fortran writes a D for the E.
    try:
        value = float(f"{match['sign']}{match['late_sign']}{digits}e{exponent[1:]}")
    except ValueError:  # It has two signs.
        return None
    return value if math.isfinite(value) else None
