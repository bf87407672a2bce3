"""What says how to read a TIFF's numbers is kept, or a note tells of its loss."""

import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest
import torch

from tests.cli.images.files import (
    CAT,
    GREY,
    LAB_PROFILE,
    RGBA,
    SRGB_PROFILE,
    by_pillow,
    by_tifffile,
    convert,
    decode,
    in_pillow,
    in_tifffile,
    noise,
    same,
    tiff_by_hand,
)
from torchwave.cli import images

MAP_TAGS = [
    (33550, "d", 3, (0.1, 0.1, 0.0)),
    (33922, "d", 6, (0.0, 0.0, 0.0, 500000.5, 4649776.25, 0.0)),
    (34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32633)),
    (42112, "s", 0, '<GDALMetadata><Item role="scale" sample="0">0.1</Item></GDALMetadata>'),
    (42113, "s", 0, "-9999"),
    (318, "2I", 2, (3127, 10000, 329, 1000)),
    (274, "H", 1, 6),
]


def first_page(data):
    return in_tifffile(data).pages[0]


@pytest.mark.parametrize(
    ("extra", "channels", "is_rgb"),
    [(0, [0, 1, 2, 3], False), (1, [0, 1, 2], True), (2, [0, 1, 2], True)],
)
def test_a_fourth_channel_keeps_its_role(extra, channels, is_rgb):
    data = by_tifffile(RGBA, photometric="rgb", extrasamples=[extra])
    page = first_page(convert(data, ".tif"))
    same(page.asarray(), RGBA)
    assert page.extrasamples == (extra,)

    assert images.measured_channels(*decode(data)) == channels
    assert images.is_rgb(*decode(data)) == is_rgb


@pytest.mark.parametrize("count", [2, 3, 4])
def test_bands_are_neither_colours_nor_an_alpha(count):
    data = by_tifffile(RGBA[..., :count], photometric="minisblack", planarconfig="contig")
    assert images.measured_channels(*decode(data)) == list(range(count))
    assert not images.is_rgb(*decode(data))
    with pytest.raises(ValueError, match="PNG cannot hold"):
        convert(data, ".png")


def test_a_premultiplied_alpha_is_divided_out_for_png(capsys):
    values = np.uint8([[[10, 20, 51, 51], [0, 0, 0, 0]]])
    data = by_tifffile(values, photometric="rgb", extrasamples=[1])
    same(in_pillow(convert(data, ".png")), np.uint8([[[50, 100, 255, 51], [0, 0, 0, 0]]]))
    assert "divided by the alpha" in capsys.readouterr().err


@pytest.mark.parametrize("dtype", ["bool", "u1", "u2", "f4"])
def test_white_at_zero_stays_white(dtype):
    values = GREY > 100 if dtype == "bool" else noise((5, 9), dtype)
    data = by_tifffile(values, photometric="miniswhite")

    page = first_page(convert(data, ".tif"))
    same(page.asarray(), values)
    assert page.photometric == 0
    if dtype != "f4":
        same(in_pillow(convert(data, ".png")), ~values)


@pytest.mark.parametrize(("mode", "photometric"), [("CMYK", 5), ("LAB", 8), ("YCbCr", 6)])
def test_other_colour_spaces_stay_in_tiff_and_are_converted_for_png(mode, photometric, capsys):
    data = by_pillow(PIL.Image.fromarray(CAT).convert(mode), "TIFF", compression="tiff_lzw")
    page = first_page(convert(data))
    same(page.asarray(), first_page(data).asarray())
    assert page.photometric == photometric
    assert not images.is_rgb(*decode(data))
    assert capsys.readouterr().err == ""

    same(in_pillow(convert(data, ".png")), in_pillow(data).convert("RGB"))
    assert capsys.readouterr().err.count("to RGB") == 1
    same(images.array_samples(*decode(data)).movedim(0, -1).numpy(), page.asarray())


def test_lab_can_be_filtered_across_zero():
    data = by_tifffile(np.uint8([[[50, 255, 1], [50, 1, 255]]]), photometric="cielab")
    x, metadata = decode(data)
    mean = x.float().mean(-1, keepdim=True).to(torch.uint8)
    assert first_page(images.encode(mean, metadata, ".tif")).asarray().tolist() == [[[50, 0, 0]]]


def test_a_profile_goes_only_with_the_samples_that_it_describes(capsys):
    lab = by_tifffile(CAT, photometric="cielab", iccprofile=LAB_PROFILE)
    assert first_page(convert(lab)).iccprofile == LAB_PROFILE
    assert "icc_profile" not in in_pillow(convert(lab, ".png")).info
    assert "Lab colour profile was dropped" in capsys.readouterr().err

    rgb = by_tifffile(CAT, iccprofile=SRGB_PROFILE)
    assert in_pillow(convert(rgb, ".png")).info["icc_profile"] == SRGB_PROFILE
    assert decode(by_tifffile(GREY, iccprofile=SRGB_PROFILE))[1] == {}


@pytest.mark.parametrize("scale", [1, 256, 257, None])
def test_a_palette_has_the_depth_that_it_was_made_with(scale):
    colors = noise((3, 256), "u1" if scale else "u2")
    color_map = colors.astype("u2") * (scale or 1)

    # The largest value is that of the indices, and must not limit the colours.
    data = by_tifffile(GREY // 2, colormap=color_map, extratags=[(281, "H", 1, 127)])
    same(first_page(convert(data, ".tif")).asarray(), colors.T[GREY // 2])


@pytest.mark.parametrize("kind", ["map", "shared colours", "stack"])
def test_the_indices_of_a_label_map_are_kept_and_never_filtered(kind):
    labels = np.stack([GREY] * 2) if kind == "stack" else GREY
    colors = noise((3, 256), "u2", 1 if kind == "shared colours" else 16)
    data = by_tifffile(labels, colormap=colors, extratags=MAP_TAGS[:3] if kind == "map" else [])

    written = in_tifffile(convert(data))
    same(written.asarray(), labels)
    same(written.pages[0].colormap, colors)
    assert written.pages[0].photometric == 3
    with pytest.raises(ValueError, match="indices"):
        images.measured_channels(*decode(data))


def test_imagejs_palette_scales_and_labels_are_kept_and_its_samples_are_measured():
    options = {
        "colormap": noise((3, 256), "u2"),
        "resolution": (1 / 0.3, 1 / 0.3),
        "metadata": {"axes": "ZYX", "spacing": 2.5, "unit": "um", "Labels": ["top", "bottom"]},
    }
    data = by_tifffile(np.stack([GREY] * 2), imagej=True, byteorder=">", **options)
    assert images.measured_channels(*decode(data)) == [0]

    written = in_tifffile(convert(data))
    assert written.imagej_metadata == in_tifffile(data).imagej_metadata
    assert written.pages[0].resolution == (1 / 0.3, 1 / 0.3)
    assert written.pages[0].resolutionunit == 1
    same(written.pages[0].colormap, options["colormap"])


def test_a_mosaic_keeps_its_pattern_and_is_never_filtered():
    pattern = [(33421, "H", 2, (2, 2)), (33422, "B", 4, bytes([0, 1, 1, 2]))]
    data = by_tifffile(noise((6, 8), "u2"), photometric="cfa", extratags=pattern)

    page = first_page(convert(data))
    assert (page.photometric, page.tags[33422].value) == (32803, bytes([0, 1, 1, 2]))
    with pytest.raises(ValueError, match="mosaic"):
        images.measured_channels(*decode(data))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_picture_is_turned_upright_with_its_resolution(orientation):
    data = by_tifffile(CAT, resolution=(100, 200), extratags=[(274, "H", 1, orientation)])
    marked = PIL.Image.fromarray(CAT)
    marked.getexif()[274] = orientation

    page = first_page(convert(data, ".tif"))
    same(page.asarray(), PIL.ImageOps.exif_transpose(marked))
    assert page.resolution == ((200, 100) if orientation > 4 else (100, 200))
    assert 274 not in page.tags


@pytest.mark.parametrize("order", "<>")
def test_a_map_keeps_its_place_its_scale_and_its_rows(order, capsys):
    heights = noise((2, 5, 6), "i2", 12)
    data = by_tifffile(heights, byteorder=order, extratags=MAP_TAGS)

    written = in_tifffile(convert(data))
    same(written.asarray(), heights)
    for code, _, _, value in MAP_TAGS:
        assert written.pages[0].tags[code].value == value
    assert capsys.readouterr().err == ""


def test_what_another_format_cannot_hold_is_told_in_one_note(capsys):
    data = by_tifffile(GREY, extratags=MAP_TAGS, resolution=(3, 3), resolutionunit="none")
    same(in_pillow(convert(data, ".png")), np.rot90(GREY, -1))
    images.array_samples(*decode(data))

    for note in capsys.readouterr().err.splitlines(keepends=True):
        assert all(word in note for word in ("no-data", "resolution", "ModelTiepointTag"))

    decode(by_tifffile(GREY, extratags=[(65123, "d", 1, 0.5)]))
    assert capsys.readouterr().err == "torchwave: the tags 65123 were dropped\n"


@pytest.mark.parametrize(("dtype", "text"), [("i2", "-9999"), ("f4", "nan"), ("f4", "-1e30")])
def test_gaps_are_not_filtered(dtype, text):
    heights = noise((5, 6), dtype, 8)
    no_data = [(42113, "s", 0, text)]
    assert images.measured_channels(*decode(by_tifffile(heights, extratags=no_data))) == [0]

    heights[2, 3] = float(text)
    data = by_tifffile(heights, extratags=no_data)
    same(first_page(convert(data)).asarray(), heights)
    with pytest.raises(ValueError, match=f"no-data value {text}"):
        images.measured_channels(*decode(data))


def test_filtering_makes_no_gap_and_breaks_no_declared_limit():
    tags = [(42113, "s", 0, "0"), (281, "H", 1, 4095)]
    _, metadata = decode(by_tifffile(np.uint16([[1, 7, 4095]]), extratags=tags))

    filtered = torch.tensor([[[0, 7, 4100]]], dtype=torch.uint16)
    assert first_page(images.encode(filtered, metadata, ".tif")).asarray().tolist() == [
        [1, 7, 4095]
    ]


def test_a_false_limit_changes_no_sample():
    values = np.uint16([[1, 7, 4095]])
    data = by_tifffile(values, extratags=[(281, "H", 1, 255), (280, "H", 1, 5)])
    same(first_page(convert(data, ".tif")).asarray(), values)


def test_measurements_of_12_bits_keep_their_values_in_a_png(capsys):
    data = tiff_by_hand(bytes.fromhex("001fff"), 2, 1, 12)
    same(in_pillow(convert(data, ".png")), np.uint16([[1, 4095]]))
    assert "does not hold the range [0, 4095]" in capsys.readouterr().err
