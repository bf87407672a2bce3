"""Checking a column of times. Wavelets take samples to be in order and evenly spaced."""

import contextlib
import re
import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from torchwave.cli.tables.columns import Column

_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}(-[0-9]{2}.*)?")
_DATE_AS_NUMBER = re.compile("(19|20)[0-9]{2}[01][0-9]([0-9]{2}){0,4}")  # Such as 20240131.
_SECONDS_IN_A_DAY = 86400
_CLOCK = re.compile(r"['\[]*(?:([0-9]{1,4}):)?([0-9]{1,4}):([0-9]{1,2}(?:[.,][0-9]+)?)['\]]*")

# Rounded times have steps of up to twice each other, so a jump is measured against the mean.
_LONGEST_STEP = 1.75
_LARGEST_SHARE_OUT_OF_ORDER = 0.1


def as_numbers(column: Column) -> NDArray[np.float64] | None:
    """The column in a unit of its own, with NaN for gaps, or ``None`` if it cannot be read.

    Dates such as 01/02/2024 are not read, since nothing depends on their meaning but a note.
    """
    if column.is_numeric():
        if "," not in column.marks_shown():
            return column.values(".")

        # A column that mixes the marks is refused later, if it is a signal.
        with_comma = column.values(",")
        return np.where(np.isnan(with_comma), column.values("."), with_comma)

    cells = [cell if cell in column.numbers else "" for cell in column.cells]
    if all(_ISO_DATE.fullmatch(cell) for cell in cells if cell):
        with contextlib.suppress(ValueError, OverflowError), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # NumPy applies a time zone, but warns of it.
            dates = np.array(cells, "datetime64[us]")
            seconds: NDArray[np.float64] = (dates - np.datetime64(0, "us")) / np.timedelta64(1, "s")
            return seconds
        return None

    clocks = [_CLOCK.fullmatch(cell) for cell in cells]
    if not any(clocks):
        return None

    # A clock starts again at midnight.
    seconds = np.array([_seconds_of(clock) if clock else np.nan for clock in clocks])
    is_known = ~np.isnan(seconds)
    seconds[is_known] = np.unwrap(seconds[is_known], period=_SECONDS_IN_A_DAY)
    return seconds


def find_jump(column: Column) -> str | None:
    """A note on the first place where the times leap or turn back, if there is one."""
    times = as_numbers(column)
    if times is None or all(map(_DATE_AS_NUMBER.fullmatch, column.numbers)):
        return None

    steps = _steps(times)
    forward = steps[steps > 0]
    if len(forward) == 0:
        return None

    with np.errstate(over="ignore"):
        longest = _LONGEST_STEP * max(np.median(forward), _typical(forward))
    is_jump = (steps < 0) | (steps > longest)
    if not is_jump.any():
        return None

    after = int(is_jump.argmax()) + 1
    places = "" if is_jump.sum() == 1 else f", and in {is_jump.sum() - 1} more places"
    return (
        f"the times of {column} jump from {column.cells[after - 1]} to {column.cells[after]} at "
        f"line {column.rows[after].line}{places}; the rows are taken as evenly spaced"
    )


def find_disorder(column: Column, labels: Sequence[Column]) -> str | None:
    """Why the rows are not one series in the order of these times, if they are not."""
    cells = np.array(column.cells, object)
    repeats = cells[1:] == cells[:-1]

    # A "long" table has a row for each sensor at each time, and a column that names the sensor.
    if repeats.sum() > len(repeats) / 3:
        for label in labels:
            names = np.array(label.cells, object)
            takes_turns = (names[1:] != names[:-1])[repeats].all()
            if takes_turns and len(label.numbers) <= len(names) / 2:
                return f"its times repeat while {label} changes, so its rows are of several series"

    times = as_numbers(column)
    if times is not None:
        backward = np.flatnonzero(_steps(times) < 0)
        if len(backward) > max(_LARGEST_SHARE_OUT_OF_ORDER * len(times), 1):
            line = column.rows[backward[0] + 1].line
            return f"the times of {column} are out of order, first at line {line}"
    return None


def _steps(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """The steps from row to row, which are mostly positive even if the newest row comes first."""
    with np.errstate(over="ignore"):
        steps = np.diff(times)
    return -steps if (steps < 0).sum() > (steps > 0).sum() else steps


def _typical(steps: NDArray[np.float64]) -> float:
    """The mean of the steps that rounding could explain, which leaves out the real leaps."""
    return float(steps[steps <= 2.01 * np.median(steps)].mean())


def _seconds_of(clock: re.Match[str]) -> float:
    hours, minutes, seconds = clock.groups("0")
    return 3600 * float(hours) + 60 * float(minutes) + float(seconds.replace(",", "."))
