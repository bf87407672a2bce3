"""Fuzz the reading of tables: ``python -m tests.fuzz.tables -max_total_time=300``, with atheris."""

import json
import warnings

import numpy as np

from tests.fuzz.running import fuzz
from torchwave.cli.tables import packing
from torchwave.cli.tables.options import TableOptions, Unclear
from torchwave.cli.tables.reading import read_table
from torchwave.cli.tables.text import is_text


def seeds():
    """Short tables in several dialects."""
    forms = [
        ("time,a,b\n", "0.{0},{1}.25,-{1}\n"),
        ("Title;;\r\n\r\nZeit;Wert;Ort\r\n", "0{0}.01.2024;1.00{1},5;Süd\r\n"),
        ("# a b\n", '  {0}\t{1}.5e-3 "x y"\n'),
        ("", '"00:0{0}","{1},5 mV","a\n""b""",NA\n'),
        ("", "-0,0{1}\n"),
        ("t,a,b\n", "{0}e307,1.7e308,{1}e-320\n-{0}e307,NA,-0.0\n,-1.7e308,9007199254740993\n"),
        (",0,1\n", "2024-01-0{0},({1}.0),$1{1}\n"),
    ]
    texts = [
        header + "".join(form.format(row, row * 7 % 10) for row in range(1, 10))
        for header, form in forms
    ]
    return [text.encode() for text in texts] + [texts[1].encode("utf-16"), b"1,2.5,3\n"]


def check(data):
    """Raise unless this file is refused clearly, or comes back whole and takes new numbers."""
    if not data or not is_text(data):
        return

    with warnings.catch_warnings(action="error"):
        try:
            table = read_table(data, TableOptions())
        except Unclear:
            return
        if table is None:
            return

        signals = table.signals()
        assert table.to_bytes(signals) == data

        samples, entries = packing.pack(table, lossless=True, keeps_units=True)
        restored = packing.unpack(samples, json.loads(json.dumps(entries)))
        assert restored.to_bytes(restored.signals()) == data
        np.testing.assert_array_equal(restored.signals(), signals)

        packing.unpack(*packing.pack(table, lossless=False, keeps_units=False))
        table.to_bytes(signals / 3)


if __name__ == "__main__":
    fuzz(check, seeds(), "torchwave.cli.tables")
