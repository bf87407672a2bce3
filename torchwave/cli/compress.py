"""The commands ``compress`` and ``decompress``."""

import math
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchwave import codec
from torchwave.banks.file import parse_json, read_with, single_bank_of
from torchwave.cli import container, media
from torchwave.cli.arguments import check_output
from torchwave.cli.failures import Failure, blame, print_note
from torchwave.cli.tables import packing
from torchwave.cli.tables.options import TableOptions
from torchwave.cli.wavelets import Filters, check_dims, find_filters, most_bands, point_at_channels
from torchwave.nn import LearnedDenoiser, LearnedTransform
from torchwave.runtime.atomic_write import write_atomically


def run_compress(
    *,
    source: Path,
    output: Path | None,
    force: bool,
    step: float | None,
    size: int | None,
    bits: float | None,
    wavelet: str | None,
    level: int | None,
    dims: int | None,
    table_options: TableOptions,
) -> None:
    """Compress an image, a sound, a table or a .npy file; by default without loss."""
    lossy_options = [option for option in (step, size, bits) if option is not None]
    if len(lossy_options) > 1:
        raise Failure("give only one of --step, --size and --bits")

    output = output or Path(f"{source}.twv")
    check_output(output, [source, wavelet], force=force)
    filters = None if wavelet is None else find_filters(wavelet)
    if isinstance(filters, LearnedDenoiser):
        raise Failure(f"{wavelet}: it holds a denoiser, which cannot compress")
    contents = media.read(source, table_options)

    with blame(source):
        dim = contents.signal_dims(dims)
        check_dims(wavelet, filters, dim, contents.kind)
        if isinstance(filters, LearnedTransform) and not lossy_options:
            filters = _for_lossless(str(wavelet), filters)
        if isinstance(filters, LearnedTransform):
            point_at_channels(str(wavelet), filters, contents.samples.shape)

        # A rotation was learned on the columns of a table as they are, so they must not be scaled.
        is_rotated = isinstance(filters, LearnedTransform) and filters.rotation is not None
        keeps_units = step is not None or is_rotated
        x, metadata = _to_stream(contents, lossless=not lossy_options, keeps_units=keeps_units)
        header = container.make_header(contents.kind, metadata)

        if bits is not None:
            size = int(bits * _position_count(contents) / 8)
        stream_size = _room_for_stream(size, header)

        data = header + codec.encode(x, step, dim, size=stream_size, wavelet=filters, level=level)
    write_atomically(output, data)

    loss = "lossy" if lossy_options else "lossless"
    bits_per_sample = 8 * len(data) / contents.samples.numel()
    print(f"{output}: {len(data)} bytes, {bits_per_sample:.3f} bits a sample, {loss}")


def run_decompress(*, source: Path, output: Path | None, force: bool, max_samples: int) -> None:
    """Restore what compress wrote, in the format of the output's extension."""
    with blame(source):
        kind, metadata, stream = container.split_file(source.read_bytes())

    # A name that is given is checked before the work. The default depends on the samples.
    if output is not None:
        check_output(output, [source], force=force)
        media.check_suffix(output, kind)

    with blame(source):
        x = codec.decode(stream, max_samples=max_samples)
        contents = _from_stream(kind, x, metadata)
        output = output or media.lossless_name(source.with_suffix(""), contents)

    check_output(output, [source], force=force)
    media.write(output, contents)
    print(f"{output}: {kind} of shape {list(contents.samples.shape)}")


def _for_lossless(name: str, transform: LearnedTransform) -> Filters:
    """As much of the transform as can be lossless, or else the single bank of its file."""
    bands = max(most_bands(transform, len(transform.dim)))
    if bands == 2:
        if transform.rotation is not None:
            print_note(
                f"{name} rotates channels, which cannot be lossless; only its banks are used"
            )
            transform.rotation = None
        return transform

    cause = f"{name} has a level of {bands} bands, which needs --step, --size or --bits"
    single_bank = read_with(name, lambda data: single_bank_of(parse_json(data)))
    if single_bank is None:
        raise ValueError(cause)

    print_note(f"{cause}; the single two-band bank that it also holds is used instead")
    return single_bank


def _to_stream(
    contents: media.Media, *, lossless: bool, keeps_units: bool
) -> tuple[Tensor, dict[str, Any]]:
    """A tensor of a type that the codec takes, and the entries that make the contents of it."""
    if contents.table is not None:
        return packing.pack(contents.table, lossless=lossless, keeps_units=keeps_units)

    # Lossy coding mixes neighbours as a filter does, and would spoil the same images.
    if contents.kind == "image" and not lossless:
        contents.measured_channels()

    x = contents.samples
    if x.is_complex():
        return torch.stack([x.real, x.imag]), {**contents.metadata, "type": "complex"}
    if x.dtype == torch.uint64:
        if not lossless:
            raise ValueError("its samples are uint64, which can only be compressed without loss")
        return x.view(torch.int64), {**contents.metadata, "type": "uint64"}
    return x, contents.metadata


def _from_stream(kind: str, x: Tensor, metadata: dict[str, Any]) -> media.Media:
    """Undo `_to_stream`."""
    if kind == "table":
        return media.Media.of_table(packing.unpack(x, metadata))

    true_type = metadata.pop("type", None)
    if true_type == "complex":
        real, imaginary = x
        x = torch.complex(real, imaginary)
    elif true_type == "uint64":
        x = x.view(torch.uint64)
    return media.Media(kind, x, metadata)


def _position_count(contents: media.Media) -> int:
    """What ``--bits`` counts: pixels, instants, a table's rows, or an array's numbers."""
    shape = contents.samples.shape
    return math.prod(shape if contents.kind == "array" else shape[1:])


def _room_for_stream(file_size: int | None, header: bytes) -> int | None:
    """The bytes that the stream may have, if the whole file has a limit."""
    if file_size is None:
        return None
    if file_size <= len(header):
        raise ValueError(f"{file_size} bytes are too few: the header takes {len(header)}")
    return file_size - len(header)
