"""Fuzz the header of a .twv file: ``python -m tests.fuzz.containers -max_total_time=300``.

It needs atheris. An input is the JSON text, which is put before a stream with the right checksum.
"""

import contextlib
import functools
import io
import struct
import tempfile
import warnings
import zlib
from pathlib import Path

import torch

import torchwave as tw
from tests.fuzz.running import fuzz
from torchwave.cli import container
from torchwave.cli.main import main
from torchwave.cli.tables import packing
from torchwave.cli.tables.options import TableOptions
from torchwave.cli.tables.reading import read_table

PREFIX_SIZE = 13
TABLE = b"t;a;b\n0,1;5,25;NA\n0,2;7,5;3\n0,3;1,25;4\n"


@functools.cache
def streams():
    """The streams of a table, a sound and an image."""
    table, _ = packing.pack(read_table(TABLE, TableOptions()), lossless=True, keeps_units=True)
    samples = {
        b"table": table,
        b"audio": torch.arange(16, dtype=torch.int32).view(2, 8),
        b"": torch.arange(12, dtype=torch.uint8).view(3, 2, 2),
    }
    return {kind: tw.codec.encode(x) for kind, x in samples.items()}


def seeds():
    """The JSON texts of every kind of file."""
    _, entries = packing.pack(read_table(TABLE, TableOptions()), lossless=True, keeps_units=True)
    headers = [
        container.make_header("table", entries),
        container.make_header("audio", {"rate": 8000, "bits": 16}),
        container.make_header("image", {"profile": "AAAA"}),
        container.make_header("array", {}),
    ]
    return [zlib.decompress(header[PREFIX_SIZE:], wbits=-15) for header in headers]


def check(text):
    """Raise unless ``decompress`` writes one file, or none and a single line that names a file."""
    stream = next(stream for kind, stream in streams().items() if kind in text)
    prefix = struct.pack("<4sBII", b"\x89TWF", 1, len(text), zlib.crc32(text))

    printed = io.StringIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(printed),
        warnings.catch_warnings(action="always"),
    ):
        source = Path(folder, "a.twv")
        source.write_bytes(prefix + text + stream)
        status = main(["decompress", str(source)])
        outputs = [path for path in Path(folder).iterdir() if path != source]

    assert (status, len(outputs)) in [(0, 1), (1, 0)]
    if status:
        assert printed.getvalue().count("\n") == 1
        assert folder in printed.getvalue()


if __name__ == "__main__":
    fuzz(check, seeds(), "torchwave.cli")
