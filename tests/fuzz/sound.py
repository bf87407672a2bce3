"""Fuzz the readers of sound files: ``python -m tests.fuzz.sound -max_total_time=300``.

It needs atheris. Whatever is read must come back from the format that it gets by default.
"""

import json
import re
import struct
import warnings
import zlib

import numpy as np

import torchwave as tw
from tests.cli import sound_files as files
from tests.fuzz.running import fuzz
from torchwave.cli import audio
from torchwave.cli.audio import ogg


def seeds():
    """Short files of each format, with and without a length."""
    x = files.whole_numbers(40)
    formats = ["WAV", "WAVEX", "RF64", "W64", "AIFF", "AU", "FLAC", "OGG", "MP3", "NIST", "VOC"]
    description = files.extensible_description(4, 16, valid_bits=12, mask=0x33)
    layout = b"CHAN" + struct.pack(">IHH8x", 12, 1, 0)
    return [
        *[files.written(x, file_format) for file_format in formats],
        files.written(x, "OGG", "OPUS"),
        files.written(x, "CAF", "ALAC_16"),
        files.written(x, "CAF") + b"chan" + struct.pack(">QHH8x", 12, 101, 2),
        files.written(x, "WAV", "MS_ADPCM"),
        files.written(x, "AIFF", "FLOAT") + layout,
        files.with_stated_size(files.written(x, "WAV"), 0) + files.LIST_CHUNK,
        files.wav(description, bytes(80)),
        files.plain_flac(list(range(40)), 12, [16, 24]),
        files.ID3_TAG + files.mp3_without_index(files.written(x, "MP3")) + files.OLD_ID3_TAG,
    ]


def check(data):
    """Raise unless these bytes are no sound, or give a ValueError, or a sound that comes back."""
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", tw.TorchwaveWarning)
        try:
            sound = audio.decode(_with_right_checksums(data))
        except ValueError as error:
            if not str(error).startswith(("it", "a channel", "two of its")):
                raise
            return

    if sound is None or sound[0].numel() == 0:
        return

    x, metadata = sound
    metadata = json.loads(json.dumps(metadata, allow_nan=False))
    suffix = audio.lossless_suffixes(x, metadata)[0]
    written = audio.encode(x, metadata, suffix)

    # libsndfile refuses a WAV whose first samples spell the magic word of WavPack or of Ogg.
    if re.search(rb"data....(wvpk|OggS)", written, re.DOTALL):
        return

    found, found_metadata = audio.decode(written)
    assert found_metadata["rate"] == metadata["rate"]
    assert _channels_by_speaker(found, found_metadata) == _channels_by_speaker(x, metadata)


def _channels_by_speaker(x, metadata):
    """A digest of each channel at full scale, beside its speaker, in an order of our own."""
    samples = x.numpy()
    if metadata["bits"]:
        samples = samples << (32 - metadata["bits"])

    names = metadata.get("speakers", ["FL", "FR"] if len(x) == 2 else [None] * len(x))
    digests = [zlib.crc32(np.ascontiguousarray(channel)) for channel in samples]
    return sorted(zip(map(str, names), digests, strict=True), key=lambda pair: pair[0])


def _with_right_checksums(data):
    """Mend the pages of an Ogg file. FLAC's checksums guard only what libFLAC decodes."""
    if not data.startswith(ogg.MAGIC):
        return data

    pages = [page.ljust(27, b"\0") for page in files.ogg_pages(data)]
    return b"".join(files.patched(page, 22, "<I", ogg._checksum(page)) for page in pages)


if __name__ == "__main__":
    fuzz(check, seeds(), "torchwave.cli.audio", limits=["-timeout=5", "-rss_limit_mb=1500"])
