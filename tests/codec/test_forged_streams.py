"""Streams with a right checksum that `encode` would never write."""

import random

import pytest
import torch

from tests.codec.test_codec import STORED_2, STREAMS
from tests.fuzz.streams import check, seal, seeds
from torchwave.banks.lifting import Step
from torchwave.codec import banks, decode, encode
from torchwave.codec.compact.bits import BitWriter
from torchwave.codec.compact.many_bands import CompactCosine
from torchwave.codec.compact.table import write_table
from torchwave.codec.compact.two_band import CompactLifting
from torchwave.codec.fields import Writer


def header_of_bytes(shape, *, levels):
    """The start of a header for uint8, of which the last three dims are transformed."""
    header = Writer()
    header.natural(1, len(shape), *shape, 0b111 << (len(shape) - 3), 0, levels)
    return header


def test_the_seeds_of_the_fuzzer_decode():
    for seed in seeds():
        decode(seal(seed))
        check(seed)


@pytest.mark.parametrize("bands", [1, 2])
def test_a_bank_of_taps_has_more_than_two_bands(bands):
    header = header_of_bytes([4, 4, 4], levels=1)
    header.natural(bands, 1, 0, 0, 0, 0, 0, 0)
    stream = header.seal(bytes(8))

    check(stream[:-4])
    with pytest.raises(ValueError, match="number of bands is out of range"):
        decode(stream)


def test_many_bands_cannot_turn_one_sample_into_hundreds_of_coefficients():
    header = header_of_bytes([1000, 1, 1, 1], levels=1)
    header.natural(4, 1, *[2] * 16, 0, 0)
    with pytest.raises(ValueError, match="more levels than its shape allows"):
        decode(header.seal(bytes(100)))


def test_levels_with_nothing_to_lift_cost_nothing(monkeypatch):
    x = torch.tensor([[[3, 200]]], dtype=torch.uint8)
    stream = encode(x, dim=(0, 1, 2), level=31)

    real_lifts = banks.integer_lifts
    sizes = []

    def counted_lifts(lifting, axis, bits):
        sizes.append(axis.size)
        return real_lifts(lifting, axis, bits)

    monkeypatch.setattr(banks, "integer_lifts", counted_lifts)
    assert torch.equal(decode(stream), x)
    assert sizes == [2]


def stream_with_banks(shape, levels, write_banks, *, color_dim=None):
    """A lossless stream of format 2 for uint8, whose last dim is transformed."""
    header = Writer(2)
    color_field = 0 if color_dim is None else color_dim + 1
    header.natural(1, len(shape), *shape, 1 << (len(shape) - 1), color_field, levels)

    bits = BitWriter()
    write_banks(bits)
    bits.add_to(header)
    header.natural(0, 0)
    return header.seal(bytes(100))


def banks_in_turn(*given):
    def write(bits):
        write_table(bits, [(bank,) for bank in given])
        bits.flag(False)

    return write


def sine_window(bands, *, overlap=1, bits=0):
    shifts = (bands // 2,) * (2 * overlap - 1)
    return CompactCosine(False, bits, bands, shifts, ((0,) * (bands // 2),) * overlap)


def steps_with_no_wavelet():
    """The first step empties the odd half of an alternating signal, which the second one needs."""
    steps = (Step(1, 0, 1), Step(0, 0, 1), Step(1, 0, 1))
    return CompactLifting(False, 0, steps, (1, 0, 0), mirrored=True, is_wavelet=True)


@pytest.mark.parametrize(
    ("shape", "levels", "write_banks", "words"),
    [
        ([9], 1, lambda bits: bits.natural(1), "bank's number is out of range"),
        ([9], 1, lambda bits: bits.natural(0, 5), "sort of bank is out of range"),
        ([9], 1, lambda bits: bits.natural(2**70), "out of range"),
        ([9], 1, banks_in_turn(sine_window(2048)), "number of bands is out of range"),
        ([9], 1, banks_in_turn(sine_window(1024, overlap=3)), "overlap is out of range"),
        ([9], 1, banks_in_turn(sine_window(4, bits=17)), "precision is out of range"),
        ([9], 3, banks_in_turn(*[sine_window(1024, bits=n) for n in range(3)]), "4194304 taps"),
        ([500, 1], 1, banks_in_turn(sine_window(512)), "too small for its banks"),
        ([9], 1, banks_in_turn(steps_with_no_wavelet()), "lifting taps are too large"),
    ],
)
def test_hostile_banks_are_refused(shape, levels, write_banks, words):
    with pytest.raises(ValueError, match=words):
        decode(stream_with_banks(shape, levels, write_banks))


@pytest.mark.parametrize(("channels", "is_rotated"), [(1, True), (65, True), (5, False)])
def test_only_so_many_channels_can_be_mixed(channels, is_rotated):
    stream = stream_with_banks([channels, 9], 0, lambda bits: bits.flag(is_rotated), color_dim=0)
    with pytest.raises(ValueError, match=r"rotated channels|do not fit"):
        decode(stream)


@pytest.mark.parametrize("name", STORED_2)
def test_damaged_banks_give_a_tensor_or_a_value_error(name):
    draw = random.Random(0)
    for _ in range(6):
        body = bytearray(STREAMS[name][:-4])
        body[draw.randrange(12, 50)] ^= 1 << draw.randrange(8)
        check(body)
