"""A sound is written with its samples, its depth and its meaning, or refused with the reason."""

import io
import struct
import wave
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch

from tests.cli import sound_files as files
from tests.cli.sound_files import RATE, patched, read_by_soundfile, tones, whole_numbers, written
from tests.signals import DATA
from torchwave.cli import audio
from torchwave.cli.audio import chunks
from torchwave.cli.main import main

LOSSLESS = [".wav", ".rf64", ".w64", ".aiff", ".caf", ".au", ".flac"]
SURROUND = ["FL", "FR", "FC", "LFE", "BL", "BR"]
AMBISONIC_TAIL = bytes.fromhex("2107d3118644c8c1ca000000")


def encoded(x, suffix, *, rate=RATE, **metadata):
    bits = 16 if x.dtype == np.int32 else None
    return audio.encode(torch.from_numpy(x), {"rate": rate, "bits": bits, **metadata}, suffix)


def extensible_fields(data):
    """The width, the valid bits, the channel mask and the end of the GUID of a WAV file."""
    return struct.unpack_from("<H2xHI4x12s", data, data.index(b"fmt ") + 22)


@pytest.fixture
def through_the_command(tmp_path, monkeypatch):
    """Compresses a file and restores it. It returns the name and the bytes of the result."""
    monkeypatch.chdir(tmp_path)

    def run(name, data):
        Path(name).write_bytes(data)
        assert main(["compress", name]) == 0
        Path(name).unlink()
        assert main(["decompress", f"{name}.twv"]) == 0
        (result,) = [path for path in Path().iterdir() if path.suffix != ".twv"]
        return result.name, result.read_bytes()

    return run


# Samples and depth.


@pytest.mark.parametrize("suffix", LOSSLESS)
@pytest.mark.parametrize("bits", [8, 16, 24])
def test_an_odd_number_of_bytes_keeps_its_length(suffix, bits):
    x = whole_numbers(channels=1, bits=bits)
    data = encoded(x, suffix, bits=bits)
    np.testing.assert_array_equal(read_by_soundfile(data, "int32") >> (32 - bits), x)


@pytest.mark.parametrize("suffix", LOSSLESS[:-1])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_floats_are_not_clipped(suffix, dtype):
    x = np.array([[0.5, -7, 3e30, 1e-40, np.inf, np.nan, -0.0]], dtype)
    data = encoded(x, suffix)
    assert read_by_soundfile(data, dtype).tobytes() == x.tobytes()
    assert audio.decode(data)[0].numpy().tobytes() == x.tobytes()


def test_whole_numbers_are_rounded_and_clipped_to_their_depth():
    x = np.array([[7, 8, -9, 40_000, -40_000]], np.int32)
    assert read_by_soundfile(encoded(x, ".wav"), "int16").tolist() == [[7, 8, -9, 32767, -32768]]

    data = encoded(x, ".wav", valid_bits=12)
    assert read_by_soundfile(data, "int16").tolist() == [[0, 16, -16, 32752, -32768]]


@pytest.mark.parametrize("channels", [1, 2, 6])
def test_an_ordinary_sound_is_a_plain_wav(channels):
    x = whole_numbers(channels=channels)
    with wave.open(io.BytesIO(encoded(x, ".wav"))) as file:
        assert file.readframes(2000) == x.T.astype("<i2").tobytes()


def test_valid_bits_and_speakers_come_back(through_the_command):
    samples = (whole_numbers(channels=4, bits=20) << 12).T.astype("<i4").tobytes()
    description = files.extensible_description(4, 32, valid_bits=20, mask=0x107)
    name, data = through_the_command("a.wav", files.wav(description, samples))
    assert name == "a.wav"
    assert extensible_fields(data) == (32, 20, 0x107, files.GUID_TAIL)
    assert data.endswith(samples)


def test_bits_that_are_used_are_kept_whatever_the_header_says(through_the_command):
    samples = whole_numbers().T.astype("<i2").tobytes()
    description = files.extensible_description(2, 16, valid_bits=12)
    _, data = through_the_command("a.wav", files.wav(description, samples))
    assert data.endswith(samples)


def test_aiff_of_twelve_bits_comes_back(through_the_command):
    original = written(whole_numbers(bits=12), "AIFF", bits=12)
    original = patched(original, original.index(b"COMM") + 14, ">H", 12)
    assert through_the_command("a.aiff", original) == ("a.aiff", original)


def test_a_flac_from_a_pipe_comes_back(through_the_command):
    original = written(whole_numbers(), "FLAC")
    assert through_the_command("a.flac", files.flac_with_length(original, 0)) == (
        "a.flac",
        original,
    )


# Rates.


def test_a_rate_with_a_fraction_comes_back(through_the_command):
    original = written(whole_numbers(), "CAF")
    original = patched(original, 20, ">d", 22254.5)
    name, data = through_the_command("a.caf", original)

    assert name == "a.aif"
    assert data[data.index(b"COMM") + 16 :][:10].hex() == "400daddd000000000000"
    assert audio.encode(*audio.decode(data), ".caf") == original


@pytest.mark.parametrize(
    ("suffix", "rate"),
    [(".wav", 1), (".aiff", 10**7), (".flac", 65535), (".flac", 655_350), (".ogg", 200_000)],
)
def test_the_extreme_rates_of_a_format_are_kept(suffix, rate):
    info = soundfile.info(io.BytesIO(encoded(whole_numbers(), suffix, rate=rate)))
    assert (info.samplerate, info.frames) == (rate, 1001)


@pytest.mark.parametrize("suffix", [".ogg", ".opus", ".mp3"])
@pytest.mark.parametrize("gain", [1, 20])
def test_lossy_formats_keep_the_length_the_rate_and_the_level(suffix, gain):
    x = gain * tones(4001)
    found, metadata = audio.decode(encoded(x, suffix, rate=16000))
    assert metadata == {"rate": 16000, "bits": None}
    assert (found.numpy() - x).std() < 0.1 * x.std()


# Speakers.


@pytest.mark.parametrize("suffix", [".wav", ".rf64", ".flac", ".aiff", ".caf"])
def test_channels_are_put_in_the_order_of_their_format(suffix):
    x = whole_numbers(channels=5, bits=24)
    data = encoded(x, suffix, bits=24, speakers=["FC", None, "FR", "LFE", "FL"])
    np.testing.assert_array_equal(read_by_soundfile(data, "int32") >> 8, x[[4, 2, 0, 3, 1]])
    assert audio.decode(data)[1]["speakers"] == ["FL", "FR", "FC", "LFE", None]


@pytest.mark.parametrize("suffix", [".ogg", ".opus"])
def test_surround_sound_is_reordered_to_and_from_ogg(suffix):
    x = tones(channels=6)
    x[3] = 0  # The subwoofer would not play these tones.
    data = encoded(x, suffix, speakers=SURROUND)
    assert (read_by_soundfile(data) - x[[0, 2, 1, 4, 5, 3]]).std() < 0.03

    as_wav = audio.encode(*audio.decode(data), ".wav")
    assert (read_by_soundfile(as_wav) - x).std() < 0.03
    assert extensible_fields(as_wav)[2] == 0x3F


def test_flac_says_what_its_channels_are_for_by_their_number():
    data = written(whole_numbers(channels=6), "FLAC")
    assert extensible_fields(audio.encode(*audio.decode(data), ".wav"))[2] == 0x60F


@pytest.mark.parametrize("suffix", [".rf64", ".flac"])
def test_channels_with_no_places_do_not_become_surround_sound(suffix):
    _, metadata = audio.decode(encoded(whole_numbers(channels=6), suffix))
    assert metadata == {"rate": RATE, "bits": 16}


def test_the_layouts_of_caf():
    def with_layout(layout):
        data = written(whole_numbers(channels=3), "CAF")
        return data + b"chan" + struct.pack(">Q", len(layout)) + layout

    by_tag = struct.pack(">HH8x", 114, 3)
    by_labels = struct.pack(">8xI" + 3 * "I16x", 3, 3, 1, 2)
    for layout in (by_tag, by_labels):
        assert audio.decode(with_layout(layout))[1]["speakers"] == ["FC", "FL", "FR"]
    with pytest.raises(ValueError, match="Apple's layout 150"):
        audio.decode(with_layout(struct.pack(">HH8x", 150, 3)))


def test_ambisonic_sound_comes_back(through_the_command):
    samples = whole_numbers(channels=4).T.astype("<i2").tobytes()
    description = files.extensible_description(4, 16, tail=AMBISONIC_TAIL)
    _, data = through_the_command("a.wav", files.wav(description, samples))
    assert extensible_fields(data) == (16, 16, 0, AMBISONIC_TAIL)


def test_a_stored_file_keeps_its_rate_depth_and_speakers(tmp_path):
    assert main(["decompress", str(DATA / "sound_format_2.twv"), str(tmp_path / "a.aiff")]) == 0

    x, metadata = audio.decode((tmp_path / "a.aiff").read_bytes())
    assert torch.equal(x, 16 * torch.arange(30).view(3, 10)[[1, 2, 0]])
    assert metadata == {"rate": 22254.5, "bits": 16, "valid_bits": 12, "speakers": SURROUND[:3]}


# Limits.


def test_beyond_the_limit_of_its_sizes_a_wav_is_rf64(monkeypatch):
    monkeypatch.setattr(chunks, "SIZE_LIMIT", 2**15)
    assert encoded(whole_numbers(1000), ".wav").startswith(b"RIFF")

    x = whole_numbers(9000)
    data = encoded(x, ".wav")
    assert data.startswith(b"RF64")
    np.testing.assert_array_equal(read_by_soundfile(data, "int16"), x)


def test_aiff_beyond_4_gb_is_refused_before_any_sample_is_touched():
    x = torch.empty(2, 2**30, dtype=torch.int32, device="meta")
    metadata = {"rate": RATE, "bits": 16}
    with pytest.raises(ValueError, match=r"AIFF cannot hold more than 4 GB; take \.wav"):
        audio.encode(x, metadata, ".aiff")

    assert audio.lossless_suffixes(x, metadata) == [".wav", ".flac"]
    assert audio.lossless_suffixes(x, metadata | {"rate": 22254.5}) == [".caf"]
    assert ".aiff" in audio.lossless_suffixes(x[:, : 2**30 - 2**13], metadata)


@pytest.mark.parametrize(
    ("x", "suffix", "metadata", "words"),
    [
        (tones(), ".flac", {}, "FLAC cannot hold floats"),
        (whole_numbers(), ".flac", {"bits": 32}, "FLAC cannot hold 32 bits"),
        (whole_numbers(channels=9), ".flac", {}, "9 channels, but only 8"),
        (whole_numbers(), ".flac", {"rate": 700_000}, "at most 655350"),
        (whole_numbers(), ".flac", {"rate": 96001}, "multiples of 10"),
        (whole_numbers(), ".wav", {"rate": 22254.5}, "only whole numbers"),
        (tones(), ".ogg", {"rate": 400_000}, "at most 200000"),
        (tones(9, channels=300), ".ogg", {}, "300 channels"),
        (tones(channels=6), ".ogg", {}, "not surround sound"),
        (tones(channels=8), ".opus", {}, "not surround sound"),
        (tones(channels=3), ".ogg", {"speakers": ["FL", "FR", "LFE"]}, "speakers FL FR LFE"),
        (tones(channels=6), ".au", {"speakers": SURROUND}, "AU cannot hold the speakers"),
        (tones(channels=4), ".caf", {"ambisonic": True}, "ambisonic"),
        (tones(), ".opus", {"rate": 44100}, "only 8000, 12000"),
        (tones(), ".mp3", {"rate": 360}, "a rate of 360 Hz"),
        (tones(channels=3), ".mp3", {}, "3 channels"),
        (tones() * 1e6, ".opus", {}, "times full scale"),
        (tones() * np.nan, ".mp3", {}, "NaN"),
    ],
)
def test_a_format_that_would_change_the_sound_is_refused_for_one_that_does_not(
    x, suffix, metadata, words
):
    with pytest.raises(ValueError, match=words) as refusal:
        encoded(x, suffix, **metadata)

    advised = str(refusal.value).split()[-1]
    found, found_metadata = audio.decode(encoded(x, advised, **metadata))
    np.testing.assert_array_equal(found, x)
    assert metadata.items() <= found_metadata.items()


@pytest.mark.parametrize(
    "metadata",
    [
        {"rate": "fast"},
        {"rate": float("nan")},
        {"bits": None},
        {"bits": 99},
        {"valid_bits": 17},
        {"speakers": ["FL", "FL"]},
        {"speakers": [[], "FL"]},
        {"speakers": "FL"},
    ],
)
def test_forged_metadata_is_refused(metadata):
    with pytest.raises(ValueError, match="a sound"):
        encoded(whole_numbers(), ".wav", **metadata)
