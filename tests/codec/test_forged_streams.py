"""Streams with a right checksum that `encode` would never write."""

import pytest
import torch

from tests.fuzz.streams import check, seal, seeds
from torchwave.codec import banks, decode, encode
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
