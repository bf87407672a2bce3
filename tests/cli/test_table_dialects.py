"""Random mixtures of the ways to save a table. None may be read as other numbers without a word."""

import csv
import datetime
import io
import random

import numpy as np

from torchwave.cli.tables.options import TableOptions, Unclear
from torchwave.cli.tables.reading import read_table

START = datetime.datetime(2024, 1, 28, 23, 58)
TIME_FORMS = {
    "Time (s)": lambda row, mark: f"{row / 250:.3f}".replace(".", mark),
    "t": lambda row, mark: f"{row / 100:g}".replace(".", mark),
    "sample": lambda row, mark: f"{row + 1}",
    "ms": lambda row, mark: f"{1706486280000 + 4 * row}",
    "when": lambda row, mark: f"{START + datetime.timedelta(0, row):%Y-%m-%dT%H:%M:%SZ}",
    "Datum": lambda row, mark: f"{START + datetime.timedelta(row):%d.%m.%Y}",
    "clock": lambda row, mark: f"00:{row // 100:02}{mark}{row % 100:02}",
}
TITLES = [[], [], [["ECG export"]], [["Patient", "17"], ["Rate", "250 Hz"], []], [["# device 2"]]]


def random_table(rng):
    """The bytes of a table, and its signals."""
    count = rng.choice([12, 40, 300])
    separator = rng.choice([",", ",", ";", "\t", " "])
    mark = rng.choice([".", ".", ","])

    signals = []
    columns = []
    for _ in range(rng.randint(1, 3)):
        mean, deviation = rng.choice([(0, 1), (20, 0.5), (1000, 200), (0, 300)])
        decimals = rng.choice([0, 1, 2, 3, 6] if deviation > 1 else [2, 3, 6])
        values = [round(rng.gauss(mean, deviation), decimals) + 0.0 for _ in range(count)]
        spec = rng.choice([f".{decimals}f", ".12g"])
        cells = [format(value, spec).replace(".", mark) for value in values]

        if rng.random() < 0.3:
            row = rng.randrange(1, count)
            values[row] = np.nan
            cells[row] = rng.choice(["NaN", "NA"] if separator == " " else ["", "NaN"])
        signals.append(values)
        columns.append(cells)

    names = ["I", "II", "V1"][: len(columns)]
    if rng.random() < 0.7:
        name, form = rng.choice(list(TIME_FORMS.items()))
        names.insert(0, name)
        columns.insert(0, [form(row, mark) for row in range(count)])
    if rng.random() < 0.2:
        names.append("note")
        columns.append([rng.choice(["ok", "lead off", "a, b"]) for _ in range(count)])

    rows = [list(row) for row in zip(*columns, strict=True)]
    if rng.random() < 0.3:
        rows.insert(rng.randrange(count), [])
    if rng.random() < 0.7:
        rows.insert(0, names)

    file = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL] * 4 + [csv.QUOTE_ALL])
    csv.writer(file, delimiter=separator, quoting=quoting).writerows(rng.choice(TITLES) + rows)
    return file.getvalue().encode(), np.array(signals)


def outcome(seed):
    data, signals = random_table(random.Random(seed))
    try:
        table = read_table(data, TableOptions())
    except Unclear:
        return "refused"

    is_right = table is not None and np.array_equal(table.signals(), signals, equal_nan=True)
    return "right" if is_right else "wrong"


def test_a_table_is_read_rightly_or_refused():
    outcomes = {seed: outcome(seed) for seed in range(200)}
    assert [seed for seed, found in outcomes.items() if found == "wrong"] == []
    assert list(outcomes.values()).count("right") >= 190
