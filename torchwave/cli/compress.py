"""The commands ``compress`` and ``decompress``. A file is a header, and then the codec's stream."""

import json
import math
import struct
import zlib
from pathlib import Path
from typing import Any

from torchwave import codec
from torchwave.cli import media
from torchwave.cli.arguments import bank_from, check_output
from torchwave.cli.failures import Failure, about
from torchwave.runtime.atomic_write import write_atomically

FORMAT = 1
_MAGIC = b"\x89TWF"
_START = struct.Struct("<4sBII")  # The magic number, the format, the JSON's length and its CRC-32.


def compress(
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
    if [step, size, bits].count(None) < 2:
        raise Failure("give only one of --step, --size and --bits")
    output = output or Path(f"{source}.twv")
    check_output(output, [source, wavelet], force)
    bank, found = bank_from(wavelet), media.read(source)
    text = json.dumps({"kind": found.kind, **found.facts}).encode()
    header, x = _START.pack(_MAGIC, FORMAT, len(text), zlib.crc32(text)) + text, found.samples
    with about(source):
        places = math.prod(x.shape[found.kind != "array" :])
        size = size if bits is None else int(bits * places / 8)
        if size is not None and size <= len(header):
            raise ValueError(f"{size} bytes are too few: the header takes {len(header)}")
        options: Any = {"size": size and size - len(header), "wavelet": bank, "level": level}
        data = header + codec.encode(x, step, found.dims(dims), **options)
    write_atomically(output, data)
    loss = "lossless" if step is None and size is None else "lossy"
    print(f"{output}: {len(data)} bytes, {8 * len(data) / x.numel():.3f} bits a sample, {loss}")


def decompress(source: Path, output: Path | None, force: bool, max_samples: int) -> None:
    """Restore what compress wrote, in the format of the output's extension."""
    with about(source):
        facts, stream = _parted(source.read_bytes())
        kind = facts.pop("kind")
        output = output or media.lossless_name(source.with_suffix(""), kind)
    check_output(output, [source], force)
    media.check_suffix(output, kind)
    with about(source):
        x = codec.decode(stream, max_samples=max_samples)
    media.write(output, media.Media(kind, x, facts))
    print(f"{output}: {kind} of shape {list(x.shape)}")


def _parted(data: bytes) -> tuple[dict[str, Any], bytes]:
    """The header's facts and the stream. A bare stream is that of an array."""
    if not data.startswith(_MAGIC):
        return {"kind": "array"}, data
    _, version, length, checksum = _START.unpack_from(data.ljust(_START.size, b"\xff"))
    text = data[_START.size : _START.size + length]
    if len(text) < length or zlib.crc32(text) != checksum:
        raise ValueError("it is truncated or damaged")
    if version != FORMAT:
        raise ValueError(f"it has format {version}, and this torchwave reads format {FORMAT}")
    return json.loads(text), data[_START.size + length :]
