"""The commands ``compress`` and ``decompress``.

A ``.twv`` file is a header, and then a stream of `torchwave.codec`. The stream holds only a tensor,
so the header has a JSON text with the kind of the original file and its metadata.
"""

import json
import math
import struct
import zlib
from pathlib import Path
from typing import Any

from torchwave import codec
from torchwave.cli import media
from torchwave.cli.arguments import check_output, find_bank
from torchwave.cli.failures import Failure, blame
from torchwave.runtime.atomic_write import write_atomically

FORMAT = 1
_MAGIC = b"\x89TWF"

# What comes before the JSON text: the magic number, the format, and the text's length and CRC-32.
_PREFIX = struct.Struct("<4sBII")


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
) -> None:
    """Compress an image, a sound or a .npy file; by default without loss."""
    lossy_options = [option for option in (step, size, bits) if option is not None]
    if len(lossy_options) > 1:
        raise Failure("give only one of --step, --size and --bits")

    output = output or Path(f"{source}.twv")
    check_output(output, [source, wavelet], force=force)
    bank = None if wavelet is None else find_bank(wavelet)
    contents = media.read(source)

    x = contents.samples
    header = _make_header(contents)
    with blame(source):
        if bits is not None:
            size = int(bits * _position_count(contents) / 8)
        stream_size = _room_for_stream(size, header)

        dim = contents.signal_dims(dims)
        data = header + codec.encode(x, step, dim, size=stream_size, wavelet=bank, level=level)
    write_atomically(output, data)

    loss = "lossy" if lossy_options else "lossless"
    print(f"{output}: {len(data)} bytes, {8 * len(data) / x.numel():.3f} bits a sample, {loss}")


def run_decompress(*, source: Path, output: Path | None, force: bool, max_samples: int) -> None:
    """Restore what compress wrote, in the format of the output's extension."""
    with blame(source):
        metadata, stream = _split_file(source.read_bytes())
        kind = metadata.pop("kind")

    # A name that is given is checked before the work. The default depends on the samples.
    if output is not None:
        check_output(output, [source], force=force)
        media.check_suffix(output, kind)

    with blame(source):
        x = codec.decode(stream, max_samples=max_samples)
        contents = media.Media(kind, x, metadata)
        output = output or media.lossless_name(source.with_suffix(""), contents)

    check_output(output, [source], force=force)
    media.write(output, contents)
    print(f"{output}: {kind} of shape {list(x.shape)}")


def _position_count(contents: media.Media) -> int:
    """What ``--bits`` counts: an image's pixels, a sound's instants, or an array's numbers."""
    shape = contents.samples.shape
    return math.prod(shape if contents.kind == "array" else shape[1:])


def _room_for_stream(file_size: int | None, header: bytes) -> int | None:
    """The bytes that the stream may have, if the whole file has a limit."""
    if file_size is None:
        return None
    if file_size <= len(header):
        raise ValueError(f"{file_size} bytes are too few: the header takes {len(header)}")
    return file_size - len(header)


def _make_header(contents: media.Media) -> bytes:
    text = json.dumps({"kind": contents.kind, **contents.metadata}).encode()
    return _PREFIX.pack(_MAGIC, FORMAT, len(text), zlib.crc32(text)) + text


def _split_file(data: bytes) -> tuple[dict[str, Any], bytes]:
    """The entries of a file's header, and its stream. A bare stream is taken for an array's."""
    if not data.startswith(_MAGIC):
        return {"kind": "array"}, data

    # A prefix that is cut short is filled up, and then fails the check of the text.
    _, version, length, checksum = _PREFIX.unpack_from(data.ljust(_PREFIX.size, b"\xff"))
    stream_start = _PREFIX.size + length
    text = data[_PREFIX.size : stream_start]

    if len(text) < length or zlib.crc32(text) != checksum:
        raise ValueError("it is truncated or damaged")
    if version != FORMAT:
        raise ValueError(f"it has format {version}, and this torchwave reads format {FORMAT}")
    return json.loads(text), data[stream_start:]
