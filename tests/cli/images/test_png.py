"""PNG files of every depth, with the chunks that give their samples meaning."""

import struct
import zlib

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import torch

from tests.cli.images.files import (
    CAT,
    GREY,
    by_pillow,
    convert,
    decode,
    in_pillow,
    noise,
    pixels,
    png_by_hand,
    same,
)
from torchwave.cli import images

CHANNELS_BY_COLOR_TYPE = {0: 1, 2: 3, 4: 2, 6: 4}
DEPTH_OFFSET = 24


def samples_of(depth, color_type):
    """Random samples as a file has them, and as they are read."""
    shape = (5, 7, CHANNELS_BY_COLOR_TYPE[color_type])
    values = noise(shape, "u2" if depth == 16 else "u1", depth)
    return values, values * (np.iinfo(values.dtype).max // (2**depth - 1))


@pytest.mark.parametrize(
    ("depth", "color_type"),
    [(1, 0), (2, 0), (4, 0), *[(d, c) for d in (8, 16) for c in (0, 2, 4, 6)]],
)
def test_every_depth_comes_back(depth, color_type, capfd):
    values, expected = samples_of(depth, color_type)
    data = png_by_hand(values, depth, color_type)
    same(pixels(data), expected.squeeze())

    written = convert(data)
    assert written[DEPTH_OFFSET : DEPTH_OFFSET + 2] == bytes([depth, color_type])
    same(imagecodecs.png_decode(written), expected.squeeze())
    assert capfd.readouterr().err == ""


def test_greys_that_filtering_made_of_one_bit_are_kept():
    _, metadata = decode(png_by_hand(np.uint8([[0, 1]]), 1, 0))
    written = images.encode(torch.tensor([[[3, 200]]], dtype=torch.uint8), metadata, ".png")
    same(in_pillow(written), np.uint8([[3, 200]]))


@pytest.mark.parametrize(
    ("depth", "color_type"), [(1, 0), (2, 0), (4, 0), (8, 0), (16, 0), (8, 2), (16, 2)]
)
def test_a_transparent_colour_becomes_an_alpha(depth, color_type):
    values, colors = samples_of(depth, color_type)
    key = values[2, 3]
    data = png_by_hand(values, depth, color_type, tRNS=key.astype(">u2").tobytes())

    alpha = (values != key).any(-1).astype(values.dtype) * np.iinfo(values.dtype).max
    same(imagecodecs.png_decode(convert(data)), np.dstack([colors, alpha]))


@pytest.mark.parametrize("depth", [2, 8])
def test_a_palette_is_applied_with_its_transparency(depth, capsys):
    chunks = {"PLTE": bytes(range(9)), "tRNS": bytes([0, 99])}
    data = png_by_hand(np.uint8([[2, 0, 1]]), depth, 3, **chunks)
    same(pixels(data), np.uint8([[[6, 7, 8, 255], [0, 1, 2, 0], [3, 4, 5, 99]]]))
    assert "palette was applied" in capsys.readouterr().err

    with pytest.raises(ValueError, match="uses colour 3 of 3"):
        decode(png_by_hand(np.uint8([[3]]), depth, 3, **chunks))


@pytest.mark.parametrize(
    ("name", "body", "words"),
    [
        ("gAMA", struct.pack(">I", 100_000), "gAMA"),
        ("cHRM", struct.pack(">8I", *range(10_000, 50_000, 5000)), "cHRM"),
        ("sRGB", b"\1", "sRGB"),
        ("cICP", bytes([9, 16, 0, 1]), "cICP"),
        ("sBIT", bytes([10, 12, 10]), "significant bits"),
    ],
)
def test_a_chunk_with_meaning_is_kept_or_missed_aloud(name, body, words, capsys):
    values, _ = samples_of(16, 2)
    data = png_by_hand(values, 16, 2, **{name: body})
    same(pixels(data), values)
    assert name.encode() + body in convert(data)
    assert images.lossless_suffixes(*decode(data)) == [".png"]
    assert capsys.readouterr().err == ""

    convert(data, ".tif")
    assert words in capsys.readouterr().err


def test_an_animation_is_refused():
    first, second = PIL.Image.fromarray(CAT), PIL.Image.fromarray(~CAT)
    for has_still in (False, True):
        options = {"append_images": [second], "default_image": has_still}
        with pytest.raises(ValueError, match="it has 2 frames"):
            decode(by_pillow(first, "PNG", save_all=True, **options))


def test_damage_is_refused_only_where_it_matters():
    data = png_by_hand(GREY, 8, 0, tEXt=b"Title\0A cat", gAMA=b"\0\0\xb1\x8f")
    same(pixels(data.replace(b"A cat", b"A dog")), GREY)
    same(pixels(data[:-12]), GREY)
    with pytest.raises(ValueError, match="gAMA fails its checksum"):
        decode(data.replace(b"\xb1\x8f", b"\xb1\x90"))


def test_a_profile_cannot_be_a_bomb():
    bomb = b"name\0\0" + zlib.compress(bytes(2**24 + 1))
    with pytest.raises(ValueError, match="larger than 16 MiB"):
        decode(png_by_hand(GREY, 8, 0, iCCP=bomb))


def test_a_line_that_is_too_long_for_libpng():
    line = np.resize(GREY, (1, 1_000_001))
    same(in_pillow(convert(by_pillow(line, "PNG"))), line)
