"""The samples of a TIFF come back as they were stored, or the file is refused."""

import struct

import numpy as np
import PIL.Image
import pytest

from tests.cli.images.files import (
    CAT,
    GREY,
    by_pillow,
    by_tifffile,
    convert,
    decode,
    in_pillow,
    in_tifffile,
    noise,
    packed_rows,
    pixels,
    same,
    tiff_by_hand,
    tiff_of_pages,
    with_tags,
)
from torchwave.cli import images


@pytest.mark.parametrize(
    "dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8", "c8", "c16"]
)
def test_every_type_in_every_layout(dtype):
    bands = noise((20, 35, 5), dtype)
    can_predict = dtype not in ("u8", "i8", "c8", "c16")
    layouts = [
        {},
        {"byteorder": ">", "compression": "zlib"},
        {"byteorder": ">", "compression": "lzw", "predictor": can_predict, "rowsperstrip": 3},
        {"tile": (16, 16), "bigtiff": True, "compression": "zstd"},
    ]
    for layout in layouts:
        for config, stored in {"contig": bands, "separate": np.moveaxis(bands, -1, 0)}.items():
            data = by_tifffile(stored, photometric="minisblack", planarconfig=config, **layout)
            same(pixels(data), bands)
            same(in_tifffile(convert(data)).asarray(), stored)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("bits", [2, 4, 7, 10, 12, 14, 20])
def test_packed_samples_keep_their_values_and_their_depth(bits, order):
    values = noise((4, 7), np.min_scalar_type(2**bits - 1), bits)
    strip = b"".join(packed_rows(values, bits))
    data = tiff_by_hand(strip, 7, 4, bits, order=order)
    same(pixels(data), values)

    written = convert(data)
    page = in_tifffile(written).pages[0]
    assert page.bitspersample == bits
    assert written[page.dataoffsets[0] :].startswith(strip)


def test_integers_of_24_bits_are_read_only_if_their_byte_order_is_known():
    values = noise((4, 7), "u4", 24)
    same(in_tifffile(convert(by_tifffile(values, bitspersample=24))).asarray(), values)
    with pytest.raises(ValueError, match="24-bit integers"):
        decode(tiff_by_hand(bytes(range(6)), 2, 1, 24))


def test_types_that_numpy_lacks_are_widened_with_a_note(capsys):
    # A float of 24 bits has a sign, 7 bits of exponent with a bias of 63, and 16 of fraction.
    floats = tiff_by_hand(bytes.fromhex("3f8000 c00000"), 2, 1, 24, {339: [3]}, order=">")
    same(pixels(floats), np.float32([[1.5, -2]]))

    pairs = tiff_by_hand(struct.pack("<4h", 1, -2, 300, 4), 2, 1, 32, {339: [5]})
    same(pixels(pairs), np.complex64([[1 - 2j, 300 + 4j]]))
    assert capsys.readouterr().err.count("were widened") == 2


@pytest.mark.parametrize(
    ("mode", "compression"),
    [
        *[("1", name) for name in ("raw", "tiff_ccitt", "group3", "group4", "packbits")],
        *[("RGB", name) for name in ("tiff_lzw", "packbits", "jpeg", "tiff_adobe_deflate")],
        ("L", "jpeg"),
        ("YCbCr", "jpeg"),
        ("P", "tiff_lzw"),
    ],
)
def test_compressions_agree_with_libtiff(mode, compression):
    data = by_pillow(PIL.Image.fromarray(CAT).convert(mode), "TIFF", compression=compression)
    same(pixels(data), in_pillow(data).convert("L" if mode in ("1", "L") else "RGB"))


def test_subsampled_chroma_becomes_rgb(capsys):
    # Four lumas share one pair of chromas, which here make grey and then pure red.
    blocks = bytes([10, 20, 30, 40, 128, 128, 76, 76, 76, 76, 85, 255])
    data = tiff_by_hand(blocks, 4, 2, 8, {258: [8] * 3, 262: [6], 277: [3], 274: [3]})

    upside_down = pixels(data)[::-1, ::-1]
    assert upside_down[:, :2, 1].tolist() == [[10, 20], [30, 40]]
    assert np.abs(upside_down[:, 2:] - np.array([255, 0, 0])).max() <= 2
    assert "converted to RGB" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("shape", "axes", "options"),
    [
        ((5, 6, 7), "ZYX", {"imagej": True}),
        ((5, 6, 7), "TYX", {"imagej": True, "truncate": True, "byteorder": ">"}),
        ((2, 3, 4, 6, 7), "TZCYX", {"imagej": True}),
        ((2, 3, 6, 7), "CZYX", {"ome": True, "compression": "zlib"}),
        ((2, 6, 7, 3), "TYXS", {"ome": True, "photometric": "rgb"}),
        ((2, 1, 5, 6, 7), "TCZYX", {"truncate": True}),
        ((2, 5, 6, 1), "TZYX", {}),
        ((2, 5, 16, 16), "TZYX", {"volumetric": True, "tile": (2, 16, 16)}),
    ],
)
def test_a_stack_keeps_its_axes(shape, axes, options):
    stack = noise(shape, "u2")
    options = {"photometric": "minisblack", **options}
    data = by_tifffile(stack, metadata={"axes": axes}, **options)
    same(pixels(data).squeeze(), stack.squeeze())

    original = in_tifffile(data).series[0]
    (series,) = in_tifffile(convert(data)).series
    assert (series.kind, series.axes) == (original.kind, original.axes)
    same(series.asarray(), stack)


def test_pages_are_a_stack_in_their_order_however_each_is_coded():
    stack = noise((9, 6, 7), "u1")
    pages = [
        (plane, {"metadata": None, "compression": "zlib" if index == 4 else None})
        for index, plane in enumerate(stack)
    ]
    same(pixels(tiff_of_pages(*pages)), stack)
    same(in_tifffile(convert(tiff_of_pages(*pages))).asarray(), stack)
    same(pixels(tiff_of_pages(*[(plane, {}) for plane in stack])), stack)

    with pytest.raises(ValueError, match=r"PNG cannot hold .* a stack\); take \.tif"):
        convert(tiff_of_pages(*pages), ".png")


def test_an_ome_description_that_reorders_the_pages(capsys):
    planes = noise((2, 6, 7), "u1")
    description = (
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Image ID="Image:0">'
        '<Pixels DimensionOrder="XYZCT" Type="uint8" SizeX="7" SizeY="6" SizeZ="2" SizeC="1" '
        'SizeT="1"><TiffData IFD="1" FirstZ="0" PlaneCount="1"/>'
        '<TiffData IFD="0" FirstZ="1" PlaneCount="1"/></Pixels></Image></OME>'
    )
    data = by_tifffile(planes, description=description, metadata=None)

    (series,) = in_tifffile(convert(data)).series
    same(series.asarray(), planes[::-1])
    assert series.axes == "ZYX"
    assert "OME description was dropped" in capsys.readouterr().err


@pytest.mark.parametrize("layout", ["before", "after", "below"])
def test_smaller_copies_are_dropped_with_a_note(layout, capsys):
    small = (CAT[::2, ::2], {"subfiletype": 1, "metadata": None})
    full = (CAT, {"metadata": None, "subifds": 1 if layout == "below" else None})
    data = tiff_of_pages(small, full) if layout == "before" else tiff_of_pages(full, small)

    same(pixels(data), CAT)
    assert "smaller copies were dropped" in capsys.readouterr().err


def test_a_mask_becomes_an_alpha():
    mask = GREY > 100
    data = tiff_of_pages(
        (GREY, {"photometric": "miniswhite", "metadata": None}),
        (mask, {"subfiletype": 4, "photometric": "mask", "metadata": None}),
    )
    expected = np.dstack([~GREY, mask * np.uint8(255)])
    same(np.asarray(in_pillow(convert(data, ".tif"))), expected)


@pytest.mark.parametrize("other", [CAT[1:], CAT[::2, ::2], GREY, CAT.astype("u2")])
def test_images_of_different_kinds_are_refused(other):
    with pytest.raises(ValueError, match="2 images that differ"):
        decode(tiff_of_pages((CAT, {"metadata": None}), (other, {"metadata": None})))


@pytest.mark.parametrize("compression", ["raw", "tiff_lzw"])
@pytest.mark.parametrize("text", ["ImageJ=1.11a\nimages=5\nslices=5\n", '{"shape": [5, 21, 30]}'])
def test_a_stacks_description_on_fewer_planes(text, compression, capsys):
    # Editors keep the description when they save one plane of a stack.
    options = {"description": text, "compression": compression}
    written = convert(by_pillow(GREY, "TIFF", **options), ".tif")
    same(in_pillow(written), GREY)
    assert in_tifffile(written).pages[0].description == ""
    assert "description was dropped" in capsys.readouterr().err

    options.update(save_all=True, append_images=[PIL.Image.fromarray(GREY)] * 2)
    with pytest.raises(ValueError, match="it lacks"):
        decode(by_pillow(GREY, "TIFF", **options))


@pytest.mark.parametrize(
    "options",
    [
        {"metadata": None},
        {"compression": "lzw", "rowsperstrip": 4},
        {"compression": "jpeg", "tile": (16, 16)},
        {"imagej": True, "truncate": True},
        {"truncate": True},
        {"ome": True},
    ],
)
def test_a_truncated_file_is_never_taken_for_a_smaller_one(options):
    data = by_tifffile(np.stack([GREY] * 5), **options)
    whole = pixels(data)

    refusals = 0
    for length in range(8, len(data), 37):
        try:
            same(pixels(data[:length]), whole)
        except ValueError:
            refusals += 1
    assert refusals > len(data) // 37 * 0.9


@pytest.mark.parametrize("name", ["StripOffsets", "StripByteCounts"])
def test_a_missing_strip_is_not_filled_with_zeros(name):
    data = by_tifffile(GREY, rowsperstrip=7, compression="zlib")
    first, second, _ = in_tifffile(data).pages[0].tags[name].value
    for values in [(first, 0, second), (first, second)]:
        with pytest.raises(ValueError, match="damaged TIFF"):
            decode(with_tags(data, **{name: values}))


def test_tags_are_not_taken_for_the_planes_that_a_description_promises():
    description = "ImageJ=1.11a\nimages=5\nslices=5\n"
    data = with_tags(
        by_tifffile(GREY[:2, :2], metadata=None, description="?"), ImageDescription=description
    )
    assert data.index(description.encode()) > in_tifffile(data).pages[0].dataoffsets[0]
    same(pixels(data), GREY[:2, :2])


def test_a_short_strip_is_not_filled_with_what_follows_it():
    with pytest.raises(ValueError, match="shorter than its samples"):
        decode(tiff_by_hand(b"abc", 2, 2, 8))


def test_a_description_that_is_no_shape_stays_text():
    written = convert(by_pillow(GREY, "TIFF", description='{"shape": "round"}'))
    same(in_pillow(written), GREY)
    assert in_pillow(written).tag_v2[270] == '{"shape": "round"}'


def test_old_style_jpeg():
    stream = by_pillow(CAT, "JPEG", subsampling=0)
    tags = {258: [8] * 3, 259: [6], 262: [6], 277: [3], 513: [8], 514: [len(stream)], 530: [1, 1]}
    found = pixels(tiff_by_hand(stream, 30, 21, 8, tags))
    assert np.abs(found - np.asarray(in_pillow(stream), int)).max() <= 1


def test_a_sparse_map_has_its_no_data_value_where_tiles_are_left_out():
    tile = noise((16, 16), "f4")
    data = by_tifffile(
        iter([tile, None]),
        shape=(16, 32),
        dtype="f4",
        tile=(16, 16),
        compression="zlib",
        extratags=[(42113, "s", 0, "-3.4028234663852886e+38")],
    )
    same(pixels(data), np.hstack([tile, np.full_like(tile, np.finfo("f4").min)]))


@pytest.mark.parametrize(
    ("tags", "reason"),
    [
        ({259: [34713]}, "compression NIKON_NEF"),
        ({258: [12], 339: [2]}, "12 bits in sample format 2"),
        ({258: [4], 317: [2]}, "with a predictor"),
        ({262: [32844]}, "LOGL"),
        ({262: [5]}, "other inks"),
        ({262: [2]}, "too few channels"),
        ({262: [3]}, "no palette"),
        ({256: [30000], 257: [30000]}, "decompression bomb"),
        ({256: [60000], 257: [60000]}, "at most 2147483648"),
    ],
)
def test_a_refusal_gives_the_true_reason(tags, reason):
    with pytest.raises(ValueError, match=reason):
        images.decode(tiff_by_hand(bytes(8), 2, 2, 8, tags))
