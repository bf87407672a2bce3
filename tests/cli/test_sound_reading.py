"""A sound file is read to its last sample, or refused with the reason."""

import struct

import numpy as np
import pytest
import soundfile

import torchwave as tw
from tests.cli import sound_files as files
from tests.cli.sound_files import (
    ID3_TAG,
    LIST_CHUNK,
    OLD_ID3_TAG,
    RATE,
    patched,
    read_by_soundfile,
    tones,
    whole_numbers,
    with_stated_size,
    written,
)
from tests.fuzz import sound as fuzzer
from torchwave.cli import audio
from torchwave.cli.audio import chunks

CONTAINERS = ["WAV", "RF64", "W64", "AIFF", "CAF", "AU"]
X = whole_numbers()
LONG = whole_numbers(10_001)  # Three packets of FLAC.


def assert_reads(data, expected, **metadata):
    x, found = audio.decode(data)
    np.testing.assert_array_equal(x.numpy(), expected, strict=True)
    assert metadata.items() <= found.items()


def assert_refused(data, words):
    with pytest.raises(ValueError, match=words):
        audio.decode(data)


# Subtypes.


def subtypes_of(formats):
    # libsndfile cannot write the first two, and the last has a test of its own.
    return [
        (file_format, subtype)
        for file_format in formats
        for subtype in soundfile.available_subtypes(file_format)
        if subtype not in ("DWVW_12", "MPEG_LAYER_III", "ALAC_32")
    ]


@pytest.mark.parametrize(
    ("file_format", "subtype"),
    subtypes_of([*CONTAINERS, "WAVEX", "FLAC", "NIST", "IRCAM", "MAT5", "PVF", "SVX", "XI"]),
)
def test_every_subtype_comes_back_as_libsndfile_reads_it(file_format, subtype):
    x = whole_numbers(1000, channels=1, bits=12)
    data = written(x, file_format, subtype, bits=12)

    # Soundfile fails to seek in DWVW, which is lossless.
    expected = x / 2**11 if "DWVW" in subtype else read_by_soundfile(data, "float64")
    restored = audio.encode(*audio.decode(data), ".wav")
    np.testing.assert_array_equal(read_by_soundfile(restored, "float64"), expected)


@pytest.mark.parametrize("file_format", ["WAV", "AIFF", "CAF", "AU"])
@pytest.mark.parametrize("endian", ["LITTLE", "BIG"])
def test_either_byte_order(file_format, endian):
    x = whole_numbers(bits=24)
    assert_reads(written(x, file_format, "PCM_24", bits=24, endian=endian), x, bits=24, rate=RATE)


def test_a_file_of_several_blocks():
    x = whole_numbers(2**19 + 5, channels=3)
    assert_reads(written(x, "WAV"), x)


def test_floats_in_an_extensible_w64_are_not_taken_for_whole_numbers():
    x = tones() * 9
    description = files.extensible_description(2, 32, encoding=3)
    assert_reads(files.w64(description, x.T.astype("<f4").tobytes()), x, bits=None)


def test_24_bits_in_four_bytes_are_ambiguous_without_the_extensible_header():
    description = struct.pack("<HHIIHH", 1, 2, RATE, 8 * RATE, 8, 24)
    assert_refused(files.wav(description, X.T.tobytes()), "does not say in which three")


def test_alac_of_32_bits_is_right_or_refused():
    smooth = (tones(5000, channels=1) * 2**31).astype(np.int32)
    assert_reads(written(smooth, "CAF", "ALAC_32", bits=32), smooth)

    noise = whole_numbers(channels=1, bits=32)
    assert_refused(written(noise, "CAF", "ALAC_32", bits=32), "decodes wrongly")


def test_a_short_last_block_of_adpcm_is_kept():
    data = written(tones(1100, channels=1), "WAV", "MS_ADPCM")  # Blocks of 500 in 256 bytes.
    short = with_stated_size(data, 2 * 256 + 56)[:-200]
    short = patched(short, short.index(b"fact") + 8, "<I", 1100)
    assert_reads(short, read_by_soundfile(data)[:, :1100])
    assert_refused(with_stated_size(short, 2**32 - 1), "middle of a block")


def test_the_byte_that_pads_gsm_is_not_one_more_block():
    data = written(tones(3 * 320, channels=1), "WAV", "GSM610")
    x, _ = audio.decode(with_stated_size(data, 3 * 65 + 1))
    assert x.shape == (1, 3 * 320)


# Sizes in headers.


@pytest.mark.parametrize(
    ("file_format", "size"),
    [
        *[(name, size) for name in ("WAV", "AIFF", "AU") for size in (0, 2**31 - 1, 2**32 - 1)],
        ("WAV", 0x7FFFF000),  # SoX.
        ("WAV", 2**31),  # arecord.
        ("AIFF", 8),  # flac.
        ("AIFF", 0x7F000008),  # SoX.
        ("RF64", 0),
        ("CAF", 2**64 - 1),
        ("W64", 24),  # flac.
        ("W64", 2**63 - 1),  # FFmpeg.
    ],
)
def test_a_file_from_a_pipe_is_read_to_its_end(file_format, size):
    x = X[:, :1000]
    data = with_stated_size(written(x, file_format), size)
    assert_reads(data, x)
    assert_refused(data[:-1], "middle of a sample")


@pytest.mark.parametrize("frames", [3, 1000])
def test_a_piped_file_may_be_silent(frames):
    silence = np.zeros((2, frames), np.int32)
    assert_reads(with_stated_size(written(silence, "WAV"), 0), silence)


def test_a_piped_file_may_be_compressed_or_end_in_tags():
    data = written(tones(), "WAV", "IMA_ADPCM")
    assert_reads(with_stated_size(data, 0), read_by_soundfile(data))
    assert_reads(with_stated_size(written(X, "WAV"), 0x7FFF0000) + LIST_CHUNK, X)


@pytest.mark.parametrize(("file_format", "empty_size"), [("CAF", 4), ("W64", 24)])
def test_the_headers_that_sox_repeats_in_a_pipe_are_not_samples(file_format, empty_size):
    data = written(X, file_format)
    header = data[: -2 * X.size]
    empty_header = with_stated_size(header, empty_size)
    piped = 2 * empty_header + data[len(header) :] + header
    assert_reads(piped, X)
    assert_refused(piped[:-200], "did not finish")


@pytest.mark.parametrize("file_format", CONTAINERS)
def test_a_header_that_claims_too_much_or_too_little(file_format):
    data = written(X, file_format)
    assert_refused(data[:-400], "truncated: its header promises 4004 bytes .* it has 3604")
    assert_refused(with_stated_size(data, 2000), "more follow")
    assert_refused(data + data, "several files end to end")
    assert_refused(data[:22], "truncated")


@pytest.mark.parametrize("file_format", CONTAINERS)
def test_a_few_stray_bytes_after_a_sound_are_passed_over(file_format):
    with pytest.warns(tw.TorchwaveWarning, match="2 stray bytes"):
        assert_reads(written(X, file_format) + b"\r\n", X)


def test_a_forged_number_of_channels_takes_no_memory():
    data = patched(written(X, "CAF"), 44, ">I", 2**32 - 1)
    data += b"chan" + struct.pack(">QHH8x", 12, 121, 6)
    assert_refused(data, "claims 4294967295 channels")
    fuzzer.check(data)


def test_aiff_must_have_the_frames_that_it_counts():
    data = written(X, "AIFF")
    position = data.index(b"COMM") + 10
    assert_refused(patched(data, position, ">I", 2000), "promises 2000 samples")
    assert_reads(patched(data, position, ">I", 500), X)


@pytest.mark.parametrize(
    "trailer",
    [LIST_CHUNK, LIST_CHUNK[:-5], LIST_CHUNK + b"\n", b"mine\2\0\0\0ab", OLD_ID3_TAG, bytes(100)],
    ids=["tags", "cut tags", "tags and a stray byte", "another chunk", "ID3", "zeros"],
)
@pytest.mark.parametrize("padding", [b"", b"\0"])
def test_what_follows_the_samples_is_not_sound(trailer, padding):
    x = whole_numbers(channels=1, bits=24)  # An odd number of bytes.
    assert_reads(written(x, "WAV", "PCM_24", bits=24)[:-1] + padding + trailer, x)


@pytest.mark.parametrize(("file_format", "overhead"), [("WAV", 0), ("AIFF", 8), ("AU", 0)])
def test_a_size_that_has_wrapped_round_is_not_believed(file_format, overhead, monkeypatch):
    monkeypatch.setattr(chunks, "SIZE_LIMIT", 2**14)
    monkeypatch.setattr("torchwave.cli.audio.containers._LARGEST_SHOWN_SIZE", 2**13)
    monkeypatch.setattr("torchwave.cli.audio.containers._EXCERPT_BYTES", 2**8)
    data = with_stated_size(written(LONG, file_format), (2 * LONG.size + overhead) % 2**14)

    assert_reads(data, LONG)
    assert_reads(data + (LIST_CHUNK if file_format == "WAV" else OLD_ID3_TAG), LONG)
    assert_refused(data[:-100], "more follow")


@pytest.mark.parametrize("file_format", [*CONTAINERS, "FLAC", "OGG", "MP3"])
def test_tags_before_and_after_a_file(file_format):
    data = written(tones(), file_format)
    expected, _ = audio.decode(data)
    assert expected.shape == (2, 4000)

    ape_footer = b"APETAGEX" + struct.pack("<II16x", 2000, 32 + 5)
    for trailer in (b"", OLD_ID3_TAG, b"items" + ape_footer + OLD_ID3_TAG):
        assert_reads(ID3_TAG + ID3_TAG + data + trailer, expected.numpy())


# FLAC.


@pytest.mark.parametrize("stated", [0, 5000, 10_001])
def test_flac_is_read_to_its_last_sample_whatever_length_it_states(stated):
    data = files.flac_with_length(written(LONG, "FLAC"), stated)
    assert_reads(data, LONG)
    assert_reads(data + OLD_ID3_TAG, LONG)
    assert_reads(data + data, np.hstack([LONG, LONG]))


@pytest.mark.parametrize("stated", [0, 10_001])
def test_flac_that_is_cut_or_damaged_is_refused(stated):
    data = files.flac_with_length(written(LONG, "FLAC"), stated)
    last_packet = data.rindex(data[data.index(b"\xff\xf8") :][:2] + b"\x74")
    for size in (30, 20_000, last_packet + 3, len(data) - 1):
        assert_refused(data[:size], "truncated")
    for place in (500, 20_000, last_packet, last_packet + 4, len(data) - 9):
        assert_refused(patched(data, place, "B", data[place] ^ 4), "damaged")


def test_flac_that_claims_too_much_is_refused_before_it_is_allocated():
    assert_refused(files.flac_with_length(written(X, "FLAC"), 2**32 - 1), "1001 were found")


@pytest.mark.parametrize(("depth", "bits"), [(12, 16), (20, 24)])
def test_flac_of_unusual_depth_in_packets_of_several_sizes(depth, bits):
    x = whole_numbers(400, channels=1, bits=depth)
    data = files.plain_flac(x[0].tolist(), depth, [100, 60, 240])
    assert_reads(data, x << (bits - depth), bits=bits, valid_bits=depth)


# Ogg.


@pytest.mark.parametrize("subtype", ["VORBIS", "OPUS"])
def test_every_link_of_a_chain_is_read(subtype):
    links = [written(tones(frames), "OGG", subtype) for frames in (4000, 2500)]
    assert_reads(b"".join(links), np.hstack([read_by_soundfile(link) for link in links]))

    other_rate = written(tones(), "OGG", subtype, rate=16000)
    assert_refused(links[0] + other_rate, "several sounds end to end, which differ")


def test_ogg_that_is_cut_or_damaged_is_never_silently_short():
    data = written(whole_numbers(40_000), "OGG")
    pages = files.ogg_pages(data)
    assert_refused(data[:-10], "middle of a page")
    assert_refused(patched(data, 20_000, "B", data[20_000] ^ 1), "checksum")
    assert_refused(b"".join(pages[:4] + pages[5:]), "page 4 is missing")
    assert_refused(b"".join([*pages[:4], b"?", *pages[4:]]), "where a page should start")

    with pytest.warns(tw.TorchwaveWarning, match="may be truncated"):
        x, _ = audio.decode(b"".join(pages[:-1]))
    assert 30_000 < x.shape[1] < 40_000


def test_ogg_may_have_a_picture_beside_its_sound_but_no_second_sound():
    data = written(tones(), "OGG")
    picture = files.ogg_page(b"\x80theora", flags=2, stream=1, number=0)
    assert_reads(picture + data, read_by_soundfile(data))

    sound = files.ogg_page(b"OpusHead", flags=2, stream=1, number=0)
    assert_refused(sound + data, "one stream of sound at a time, but has 2")


def test_flac_in_ogg():
    flac = written(X, "FLAC")
    first = files.ogg_page(b"\x7fFLAC\1\0\0\1" + flac[:42], flags=2, stream=7, number=0)
    assert_reads(first + files.ogg_page(flac[42:], flags=4, stream=7, number=1), X)


# MPEG.


@pytest.mark.parametrize(("rate", "frames_per_packet"), [(44100, 1152), (22050, 576), (8000, 576)])
def test_mp3_without_an_index_is_read_to_its_end(rate, frames_per_packet):
    data = files.loud_then_quiet_mp3(rate)
    (packets,) = struct.unpack_from(">I", data, data.index(b"Xing") + 8)
    x, _ = audio.decode(files.mp3_without_index(data))
    assert x.shape == (2, packets * frames_per_packet)

    # With no index to say so, the delays of the encoder and the decoder are not taken off.
    delay = 576 + 529
    np.testing.assert_allclose(x[:, delay : delay + 30_000], read_by_soundfile(data), atol=1e-6)


def test_mp3_in_a_wav_file_is_read_to_its_end():
    packets = files.mp3_without_index(files.loud_then_quiet_mp3())
    description = struct.pack("<HHIIHH", 0x55, 2, 44100, 16000, 1, 0)
    assert_reads(files.wav(description, packets), audio.decode(packets)[0].numpy())


def test_mp3_files_end_to_end_are_all_read(capfd):
    data = files.loud_then_quiet_mp3()
    expected = read_by_soundfile(data)
    assert_reads(data + OLD_ID3_TAG + ID3_TAG + data, np.hstack([expected, expected]))

    too_few = patched(data, data.index(b"Xing") + 8, ">I", 5)
    assert_reads(too_few, expected)
    assert capfd.readouterr().err == ""


def test_mp3_that_is_cut_or_damaged_is_refused():
    data = files.loud_then_quiet_mp3()
    last_packet = data.rindex(data[:2])
    assert_refused(data[:last_packet], "promises 28 packets, and it has 27")
    assert_refused(data[:-10], "promises 28 packets, and it has 27")
    assert_reads(data + b"stray bytes", read_by_soundfile(data))

    for variant in (data, files.mp3_without_index(data)):
        assert_refused(variant[:4000] + bytes(600) + variant[4600:], "damaged near byte")


def test_a_recording_of_a_broadcast_is_read_to_its_last_whole_packet():
    data = files.mp3_without_index(files.loud_then_quiet_mp3())
    whole, _ = audio.decode(data)
    with pytest.warns(tw.TorchwaveWarning, match="may be truncated"):
        assert_reads(data[:-10], whole[:, :-1152].numpy())


def test_mpeg_of_layer_two_and_of_a_free_bitrate():
    layer_two = b"\xff\xfd\x44\xc0".ljust(192, b"\0")  # Silence, at 64 kbit/s and 48 kHz.
    assert_reads(9 * layer_two, np.zeros((1, 9 * 1152), np.float32), rate=48000)

    free = b"\xff\xfb\x04\xc0".ljust(300, b"\0")
    assert_reads(9 * free, np.zeros((1, 9 * 1152), np.float32), rate=48000)


# Other formats, and what is no sound.


@pytest.mark.parametrize(
    "file_format", ["NIST", "AVR", "MPC2K", "MAT4", "MAT5", "WVE", "SVX", "VOC"]
)
def test_a_rare_format_that_is_cut_is_refused(file_format):
    data = written(X[:1], file_format)
    assert audio.decode(data)[0].shape == (1, 1001)
    assert_refused(data[:-100], "truncated")


def test_rare_files_that_libsndfile_would_misread():
    voc = written(X[:1], "VOC")
    assert_refused(voc[:-1] + b"\2\x20\0\0" + bytes(33), "several blocks")

    svx = written(X[:1, :1000], "SVX")
    stereo = svx.replace(b"BODY", b"CHAN" + struct.pack(">II", 4, 6) + b"BODY")
    assert_refused(stereo, "8SVX in stereo")

    assert_reads(written(X[:1, :1000], "SDS"), X[:1, :1000])
    assert_refused(written(X[:1], "SDS"), "SDS with a short")


@pytest.mark.parametrize("rows", [1, 1000])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_text_is_no_sound(rows, encoding, capfd):
    assert audio.decode(("time,mV\n" + "0,1\n" * rows).encode(encoding)) is None
    assert capfd.readouterr().err == ""


def test_the_seeds_of_the_fuzzer_are_sounds():
    for seed in fuzzer.seeds():
        assert audio.decode(seed) is not None
        fuzzer.check(seed)
