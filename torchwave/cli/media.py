"""Files of any kind as tensors. A file is read by its content, and written by its extension.

The *kind* of a file is ``"image"``, ``"audio"``, ``"table"`` or ``"array"``, which is NumPy's
``.npy``. Every command reads through `read`.
"""

import re
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchwave.cli import arrays
from torchwave.cli.failures import blame, print_note
from torchwave.cli.tables.options import TableOptions
from torchwave.cli.tables.reading import read_table
from torchwave.cli.tables.table import Table
from torchwave.cli.tables.text import is_text
from torchwave.runtime.atomic_write import write_atomically
from torchwave.runtime.checks import needs_extra

_SUFFIXES = {
    "image": ".png .jpg .jpeg .tif .tiff .bmp .gif .webp .ppm .pgm .pbm .pnm .jp2 .avif",
    "audio": ".wav .flac .ogg .oga .opus .mp3 .aif .aiff .au .caf .w64 .rf64",
    "table": ".csv .tsv .tab .txt .dat",
    "array": ".npy",
}
KINDS = tuple(_SUFFIXES)

# These images start with text, and may be text throughout: a magic word, a width and a height.
_PNM_START = re.compile(rb"P[1-6fF](?:\s|#[^\r\n]*[\r\n])+[0-9]+(?:\s|#[^\r\n]*[\r\n])+[0-9]+\s")

_ADVICE_BY_MAGIC = {
    b"PK\x03\x04": "it is a spreadsheet or an archive; save the table as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "it is a spreadsheet or a document; save the table as CSV",
    b"\x1f\x8b": "it is compressed with gzip; unpack it first",
    b"\x89TW": "it is compressed; torchwave decompress restores it",
}


class Media(NamedTuple):
    """The contents of a file.

    The samples of an image are ``[channels, height, width]``, with the dims of a stack after the
    channels. Those of audio and of a table are ``[channels, time]``.
    """

    kind: str
    samples: Tensor
    metadata: dict[str, Any]  # What else it takes to write the file again, as JSON can hold it.
    table: Table | None = None  # A table has this in place of metadata.

    @staticmethod
    def of_table(table: Table) -> "Media":
        return Media("table", torch.from_numpy(table.signals()), {}, table)

    def signal_dims(self, requested: int | None) -> tuple[int, ...]:
        """The last dims, which make one signal. ``requested`` is their number from ``--dims``.

        An array has two by default, or the one of a vector. A stack of images may be a volume.
        """
        if self.kind == "image":
            is_stack = self.samples.ndim > 3
            count = 3 if is_stack and requested == 3 else 2
        elif self.kind == "array":
            count = requested or min(self.samples.ndim, 2)
        else:
            count = 1

        if requested not in (None, count) or count > self.samples.ndim:
            raise ValueError(f"--dims {requested} does not suit this {self.kind}")
        return tuple(range(-count, 0))

    def measured_channels(self) -> list[int] | slice:
        """The index of the channels that may be filtered, which are all but an image's alpha.

        Raises:
            ValueError: If the samples are such that no filter would make sense of them.
        """
        if self.table is not None and self.table.objection:
            raise ValueError(self.table.objection)
        if self.kind != "image":
            return slice(None)

        channels: list[int] = _formats_of("image").measured_channels(self.samples, self.metadata)
        return channels

    def is_rgb(self) -> bool:
        """Whether the `measured_channels` are the red, green and blue of an image."""
        return self.kind == "image" and _formats_of("image").is_rgb(self.samples, self.metadata)


# Names.


def kind_by_name(path: Path) -> str | None:
    """The kind that a file's extension stands for, if any."""
    for kind, suffixes in _SUFFIXES.items():
        if path.suffix.lower() in suffixes.split():
            return kind
    return None


def lossless_name(path: Path, contents: Media) -> Path:
    """A name like ``path``, in a format that loses nothing of these contents."""
    if contents.kind in ("image", "audio"):
        formats = _formats_of(contents.kind)
        suffixes = formats.lossless_suffixes(contents.samples, contents.metadata)
    else:
        suffixes = _SUFFIXES[contents.kind].split()
    if path.suffix.lower() in suffixes:
        return path

    # What follows the last dot is replaced only if it is an extension that we know.
    stem = path.with_suffix("") if kind_by_name(path) else path
    return Path(f"{stem}{suffixes[0]}")


def check_suffix(path: Path, kind: str) -> None:
    """Refuse a name that is not for this kind of data. An array can hold any kind."""
    if kind_by_name(path) in (kind, "array"):
        return

    allowed = _SUFFIXES[kind]
    if kind != "array":
        allowed += " " + _SUFFIXES["array"]
    with blame(path):
        raise ValueError(f"the name for this {kind} must end in one of {allowed}")


def check_writable(path: Path, contents: Media) -> None:
    """Refuse a format that cannot hold these contents, as far as that shows before any work."""
    check_suffix(path, contents.kind)
    if kind_by_name(path) == "audio":
        with blame(path):
            audio = _formats_of("audio")
            audio.check_writable(contents.samples, contents.metadata, path.suffix.lower())


# Reading and writing.


def read(path: Path, options: TableOptions) -> Media:
    """Read a file of any kind, provided that it has some samples."""
    with blame(path):
        data = path.read_bytes()
        if not data:
            raise ValueError("it is empty")

        contents = _decode(data, kind_by_name(path), options)
        if contents.samples.numel() == 0:
            raise ValueError("it has no samples")
        if contents.table is None and options != TableOptions():
            raise ValueError(f"the options for tables do not suit this {contents.kind}")

        if contents.table is not None:
            for note in contents.table.notes:
                print_note(note)
        return contents


def write(path: Path, contents: Media) -> None:
    """Write a whole file, or none, in the format of its extension."""
    check_suffix(path, contents.kind)
    with blame(path):
        write_atomically(path, _encode(contents, path))


def _decode(data: bytes, named_kind: str | None, options: TableOptions) -> Media:
    if data.startswith(arrays.MAGIC):
        return Media("array", arrays.decode(data), {})

    # Text is tried first, as a header such as "BMI" starts as a BMP does. But a few formats of
    # sound and images start as text does, so a file with a name of theirs is given to them first.
    may_be_table = is_text(data) and not _PNM_START.match(data)
    kinds = ["image", "audio"]
    if may_be_table:
        kinds.insert(len(kinds) if named_kind in kinds else 0, "table")

    for kind in kinds:
        if kind == "table":
            table = read_table(data, options)
            if table is not None:
                return Media.of_table(table)
            if named_kind == "table":
                raise ValueError("it has no column of numbers")
        else:
            decoded = _formats_of(kind).decode(data)
            if decoded is not None:
                samples, metadata = decoded
                return Media(kind, samples, metadata)

    for magic, advice in _ADVICE_BY_MAGIC.items():
        if data.startswith(magic):
            raise ValueError(advice)
    raise ValueError("it is no image, sound, table or .npy file that can be read")


def _encode(contents: Media, path: Path) -> bytes:
    if contents.kind == "array":
        return arrays.encode(contents.samples)

    if kind_by_name(path) == "array":
        return arrays.encode(_as_array(contents))

    if contents.table is not None:
        return contents.table.to_bytes(contents.samples.numpy())

    formats = _formats_of(contents.kind)
    data: bytes = formats.encode(contents.samples, contents.metadata, path.suffix.lower())
    return data


def _as_array(contents: Media) -> Tensor:
    """The samples as NumPy's users expect them: the channels last, and no dim for a single one."""
    x = contents.samples
    if contents.table is not None and contents.table.runs_along_rows:
        return x.squeeze(0)

    if contents.kind == "image":
        x = _formats_of("image").array_samples(x, contents.metadata)
    return x.movedim(0, -1).squeeze(-1)


def _formats_of(kind: str) -> ModuleType:
    """The module that has ``decode`` and ``encode`` for images or for audio.

    Each needs an optional package, so it is imported only when a file calls for it.
    """
    with needs_extra("cli"):
        if kind == "image":
            from torchwave.cli import images

            return images

        from torchwave.cli import audio

        return audio
