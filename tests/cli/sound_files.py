"""Sound files for the tests: as libsndfile writes them, and as other programs do."""

import io
import struct

import numpy as np
import soundfile

RATE = 8000
ID3_TAG = b"ID3\x03\x00\x00\x00\x00\x01\x02" + bytes(130)
OLD_ID3_TAG = b"TAG" + b"A title".ljust(125)
LIST_CHUNK = b"LIST\x10\0\0\0INFOINAM\x04\0\0\0abc\0"

GUID_TAIL = bytes.fromhex("00001000800000aa00389b71")
W64_TAIL = bytes.fromhex("f3acd3118cd100c04f8edb8a")


def whole_numbers(frames=1001, channels=2, bits=16):
    """Noise ``[channels, frames]`` as int32, which reaches both ends of this depth."""
    limit = 2 ** (bits - 1)
    x = np.random.default_rng(0).integers(-limit, limit, (channels, frames), np.int32)
    x[0, :2] = limit - 1, -limit
    return x


def tones(frames=4000, channels=2):
    """Floats ``[channels, frames]``, with another pitch in each channel."""
    periods = 40 + 11 * np.arange(channels)[:, None]
    return (0.3 * np.sin(2 * np.pi * np.arange(frames) / periods)).astype(np.float32)


def written(x, file_format, subtype=None, *, bits=16, rate=RATE, **options):
    """The file that libsndfile makes of these samples."""
    if x.dtype == np.int32:
        x = x << (32 - bits)
    buffer = io.BytesIO()
    soundfile.write(buffer, x.T, rate, subtype, format=file_format, **options)
    return buffer.getvalue()


def read_by_soundfile(data, dtype="float32"):
    with soundfile.SoundFile(io.BytesIO(data)) as file:
        return file.read(file.frames, dtype, always_2d=True).T


def patched(data, position, number_format, *numbers):
    """A copy of a file with other numbers at this position."""
    copy = bytearray(data)
    struct.pack_into(number_format, copy, position, *numbers)
    return bytes(copy)


def with_stated_size(data, size):
    """A file whose header has this number in its field for the size of the samples."""
    if data.startswith(b".snd"):
        return patched(data, 8, ">I", size)
    if data.startswith(b"RF64"):
        return patched(data, data.index(b"ds64") + 16, "<Q", size)
    if data.startswith(b"FORM"):
        return patched(data, data.index(b"SSND") + 4, ">I", size)

    fields = {b"RIFF": (4, "<I"), b"RIFX": (4, ">I"), b"riff": (16, "<Q"), b"caff": (4, ">Q")}
    offset, number_format = fields[data[:4]]
    return patched(data, data.index(b"data") + offset, number_format, size)


def extensible_description(channels, bits, *, valid_bits=0, mask=0, encoding=1, tail=GUID_TAIL):
    """The contents of the chunk that describes the samples of WAVE_FORMAT_EXTENSIBLE."""
    frame_bytes = channels * bits // 8
    plain = struct.pack("<HHIIHH", 0xFFFE, channels, RATE, RATE * frame_bytes, frame_bytes, bits)
    return plain + struct.pack("<HHII", 22, valid_bits or bits, mask, encoding) + tail


def wav(description, samples):
    """A WAV file of these bytes of samples."""
    body = b"WAVEfmt " + struct.pack("<I", len(description)) + description
    body += b"data" + struct.pack("<I", len(samples)) + samples
    return b"RIFF" + struct.pack("<I", len(body)) + body


def w64(description, samples):
    """A W64 file of these bytes of samples."""
    body = b"wave" + W64_TAIL
    for name, contents in [(b"fmt ", description), (b"data", samples)]:
        body += name + W64_TAIL + struct.pack("<Q", 24 + len(contents)) + contents
    magic = b"riff" + bytes.fromhex("2e91cf11a5d628db04c10000")
    return magic + struct.pack("<Q", 24 + len(body)) + body


def flac_with_length(data, frames):
    """A FLAC file that states so many frames. One that was written to a pipe states 0."""
    return patched(data, 22, ">I", frames)


def crc(data, polynomial, bits):
    """A checksum as FLAC and Ogg define theirs, one bit at a time."""
    remainder = 0
    for byte in data:
        remainder ^= byte << (bits - 8)
        for _ in range(8):
            remainder <<= 1
            if remainder >> bits:
                remainder ^= polynomial | (1 << bits)
    return remainder


def plain_flac(samples, bits, sizes):
    """A mono FLAC with no length, in plain packets that are numbered by their first frame."""
    summary = (RATE << 44) | ((bits - 1) << 36)
    data = b"fLaC\x80\0\0\x22" + struct.pack(">HH6xQ16x", min(sizes), max(sizes), summary)

    depth_code = {12: 2, 16: 4, 20: 5}[bits]
    first = 0
    for size in sizes:
        packet = bytes([0xFF, 0xF9, 0x70, depth_code << 1]) + chr(first).encode()
        packet += struct.pack(">H", size - 1)
        packet += bytes([crc(packet, 0x07, 8), 0x02])

        digits = "".join(f"{sample % 2**bits:0{bits}b}" for sample in samples[first : first + size])
        packet += int(digits, 2).to_bytes(len(digits) // 8)
        data += packet + struct.pack(">H", crc(packet, 0x8005, 16))
        first += size
    return data


def ogg_pages(data):
    """The pages of an Ogg file whose bodies do not hold the pages' magic."""
    return [b"OggS" + rest for rest in data.split(b"OggS")[1:]]


def ogg_page(body, *, flags, stream, number):
    sizes = [255] * (len(body) // 255) + [len(body) % 255]
    header = struct.pack("<4sxB8xIIIB", b"OggS", flags, stream, number, 0, len(sizes))
    page = header + bytes(sizes) + body
    return patched(page, 22, "<I", crc(page, 0x04C11DB7, 32))


def loud_then_quiet_mp3(rate=44100):
    """An MP3 of varying bitrate, whose first packets are far longer than the others."""
    x = tones(30_000) / 100
    x[:, :3000] = whole_numbers(3000) / 2**16
    return written(x, "MP3", rate=rate)


def mp3_without_index(data):
    """An MP3 as it comes out of a pipe: without the first packet, which counts the others."""
    return data[data.index(data[:2], data.index(b"LAME")) :]
