"""The formats other than TIFF and PNG, and conversions between all of them."""

import struct

import imagecodecs
import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest
import torch

from tests.cli.images.files import (
    CAT,
    GREY,
    RGBA,
    SRGB_PROFILE,
    bmp_by_hand,
    box,
    by_pillow,
    convert,
    decode,
    in_pillow,
    in_tifffile,
    noise,
    packed_rows,
    pixels,
    same,
)
from tests.signals import DATA
from torchwave.cli import images

TEN_BITS = noise((20, 30, 3), "u2", 10)

# JPEG.


@pytest.mark.parametrize("file_format", ["JPEG", "WEBP", "PNG"])
def test_exif_turns_a_picture_upright(file_format):
    exif = PIL.Image.Exif()
    for orientation in range(1, 9):
        exif[274] = orientation
        data = by_pillow(CAT, file_format, exif=exif)
        same(pixels(data), PIL.ImageOps.exif_transpose(in_pillow(data)))


def test_a_cmyk_jpeg_becomes_rgb_and_loses_its_profile(capsys):
    profile = SRGB_PROFILE[:16] + b"CMYK" + SRGB_PROFILE[20:]
    data = by_pillow(PIL.Image.fromarray(CAT).convert("CMYK"), "JPEG", icc_profile=profile)

    written = in_pillow(convert(data))
    same(written, in_pillow(data).convert("RGB"))
    assert "icc_profile" not in written.info
    (note,) = capsys.readouterr().err.splitlines()
    assert "from CMYK to RGB; the CMYK colour profile was dropped" in note


@pytest.mark.parametrize("bits", [12, 16])
def test_a_deep_jpeg_keeps_its_depth(bits):
    values = noise((20, 30), "u2", bits)
    data = imagecodecs.jpeg8_encode(values, lossless=True, bitspersample=bits)

    page = in_tifffile(convert(data, ".tif")).pages[0]
    same(page.asarray(), values)
    assert page.bitspersample == bits


def test_a_stereo_pair_is_refused_and_a_preview_is_not(capsys):
    def camera_file(second):
        return by_pillow(CAT, "MPO", save_all=True, append_images=[PIL.Image.fromarray(second)])

    same(pixels(camera_file(CAT[::2, ::2])), in_pillow(by_pillow(CAT, "JPEG")))
    assert "previews" in capsys.readouterr().err
    with pytest.raises(ValueError, match="it has 2 frames"):
        decode(camera_file(~CAT))


# Netpbm.


@pytest.mark.parametrize("white", [1, 15, 100, 255, 256, 1000, 1023, 65535])
@pytest.mark.parametrize("channels", [1, 3])
def test_a_pnm_keeps_its_samples_and_its_maxval(white, channels, capsys):
    values = (noise((4, 5, channels), "u4") % (white + 1)).astype(">u2" if white > 255 else "u1")
    binary_kind, text_kind = (5, 2) if channels == 1 else (6, 3)
    binary = b"P%d\n5 4\n%d\n" % (binary_kind, white) + values.tobytes()
    text = f"P{text_kind} # A comment.\n5 4\r\n{white}\n{' '.join(map(str, values.flat))}\n"

    for data in (binary, text.encode()):
        assert pixels(data).tolist() == values.squeeze().tolist()
        assert convert(convert(data), ".pnm") == binary
    assert capsys.readouterr().err == ""


def test_bitmaps_floats_and_pam():
    bitmap = b"P4\n3 2\n\xa0\x40"
    same(pixels(bitmap), np.uint8([[0, 255, 0], [255, 0, 255]]))
    assert convert(b"P1 3 2\n101\n0 1 0\n", ".pbm") == bitmap

    floats = noise((2, 3, 3), "f4")
    same(pixels(b"PF\n3 2\n1.0\n" + floats[::-1].astype(">f4").tobytes()), floats)
    same(pixels(b"Pf\n9 2\n-1\n" + floats[::-1].astype("<f4").tobytes()), floats.reshape(2, 9))

    header = b"P7\nWIDTH 30\nHEIGHT 21\nDEPTH 4\nMAXVAL 255\nTUPLTYPE RGB_ALPHA\nENDHDR\n"
    same(in_pillow(convert(header + RGBA.tobytes())), RGBA)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"P5 1 1 255 aP5 1 1 255 b", "several images"),
        (b"P5 1 1 255 ab", "more samples"),
        (b"P5 1 1 90 a", "from 0 to 90"),
        (b"P2 2 1 9 3 -1", "from 0 to 9"),
        (b"P2 2 1 9 3", "truncated"),
        (b"P5 1 1 70000 ab", "maxval"),
        (b"P5 0 1 255 ", "no samples"),
    ],
)
def test_a_wrong_pnm_is_refused(data, reason):
    with pytest.raises(ValueError, match=reason):
        decode(data)


# BMP.


@pytest.mark.parametrize(
    ("bits", "masks", "word", "expected"),
    [
        (16, (), 0x7C01, [255, 0, 8]),
        (16, (0xF800, 0x7E0, 0x1F, 0), 0x07E1, [0, 255, 8]),
        (16, (0x7C00, 0x3E0, 0x1F, 0x8000), 0x7C01, [255, 0, 8, 0]),
        (16, (0xF00, 0xF0, 0xF, 0xF000), 0x4123, [17, 34, 51, 68]),
        (32, (), 0x00010203, [1, 2, 3]),
        (32, (0xFF, 0xFF00, 0xFF0000, 0xFF000000), 0x04030201, [1, 2, 3, 4]),
        (32, (0x3FF00000, 0xFFC00, 0x3FF, 0), 0x3FF00402, [1023, 1, 2]),
    ],
)
def test_a_bmp_is_read_by_its_masks(bits, masks, word, expected):
    data = bmp_by_hand([word.to_bytes(bits // 8, "little")], 1, bits, masks=masks)
    assert pixels(data).tolist() == [[expected]]
    assert pixels(convert(data)).tolist() == [[expected]]


def test_a_bmp_keeps_an_alpha_that_it_does_not_declare():
    same(in_pillow(convert(by_pillow(RGBA, "BMP"), ".bmp")), RGBA)


@pytest.mark.parametrize(("bits", "greys"), [(8, [0, 255]), (4, range(16)), (1, [0, 255])])
def test_a_bmp_with_a_short_palette_of_greys(bits, greys):
    indices = noise((3, 5), "u1") % len(greys)
    palette = b"".join(bytes([grey, grey, grey, 0]) for grey in greys)
    data = bmp_by_hand(packed_rows(indices, bits), 5, bits, palette=palette)
    assert (np.atleast_3d(pixels(data)) == np.array(greys)[indices][..., None]).all()


# JPEG 2000.


def jp2_by_hand(values, *header_boxes):
    height, width, channels = values.shape
    size = box(b"ihdr", struct.pack(">IIH4B", height, width, channels, 7, 7, 0, 0))
    stream = imagecodecs.jpeg2k_encode(values, codecformat="j2k", planar=False, mct=False)
    start = box(b"jP  ", b"\r\n\x87\n") + box(b"ftyp", b"jp2 \0\0\0\0jp2 ")
    return start + box(b"jp2h", size, *header_boxes) + box(b"jp2c", stream)


@pytest.mark.parametrize(
    ("dtype", "bits"), [("u1", 4), ("u2", 10), ("u2", 12), ("u2", 16), ("i2", 12), ("i1", 8)]
)
@pytest.mark.parametrize("codec", ["jp2", "j2k"])
def test_a_jpeg_2000_keeps_its_depth_and_its_sign(dtype, bits, codec, capsys):
    for shape in [(20, 30), (20, 30, 3)]:
        values = noise(shape, dtype, bits)
        data = imagecodecs.jpeg2k_encode(values, codecformat=codec, bitspersample=bits)
        same(pixels(data), values)

        written = convert(convert(data), ".jp2")
        same(imagecodecs.jpeg2k_decode(written), values)
        depth_code = written[written.index(b"\xff\x4f\xff\x51") + 42]
        assert depth_code == bits - 1 + (128 if dtype[0] == "i" else 0)
    assert capsys.readouterr().err == ""


def test_the_boxes_of_a_jpeg_2000_say_what_its_channels_are():
    profile = box(b"colr", b"\2\0\0", SRGB_PROFILE)
    roles = box(b"cdef", struct.pack(">13H", 4, 0, 1, 0, 1, 0, 3, 2, 0, 2, 3, 0, 1))
    written = in_pillow(convert(jp2_by_hand(RGBA[..., ::-1].copy(), profile, roles)))
    same(written, RGBA)
    assert written.info["icc_profile"] == SRGB_PROFILE

    colors = noise((256, 3), "u1")
    palette = box(b"pclr", struct.pack(">H4B", 256, 3, 7, 7, 7), colors.tobytes())
    mapping = box(b"cmap", *(struct.pack(">HBB", 0, 1, column) for column in range(3)))
    same(pixels(jp2_by_hand(GREY[..., None], profile, palette, mapping)), colors[GREY])

    cmyk = jp2_by_hand(RGBA, box(b"colr", struct.pack(">B2xI", 1, 12)))
    assert in_pillow(convert(cmyk)).mode == "CMYK"


# AVIF.


@pytest.mark.parametrize(("bits", "channels"), [(10, 3), (12, 1), (12, 4)])
def test_a_deep_avif_keeps_its_depth_and_its_colour_space(bits, channels, capsys):
    values = noise((8, 10, channels), "u2", bits).squeeze()
    data = imagecodecs.avif_encode(values, 100, bitspersample=bits, primaries=9, transfer=16)
    same(pixels(data), values)

    written = convert(data)
    same(imagecodecs.avif_decode(written), values)
    assert b"nclx\0\x09\0\x10" in written
    assert capsys.readouterr().err == ""
    assert b"cICP\x09\x10\0\1" in convert(data, ".png")


def test_an_avif_is_cropped_then_turned_and_then_mirrored():
    # avifenc made it of a ramp, with --lossless --crop 2,0,4,2 --irot 1 --imir 1.
    ramp = np.arange(96, dtype=np.uint8).reshape(4, 8, 3)
    same(pixels((DATA / "turned.avif").read_bytes()), np.rot90(ramp[:2, 2:6])[:, ::-1])


# All formats.

EXAMPLES = {
    "PNG": lambda: by_pillow(CAT, "PNG"),
    "JPEG": lambda: by_pillow(CAT, "JPEG"),
    "deep JPEG": lambda: imagecodecs.jpeg8_encode(TEN_BITS, bitspersample=12),
    "GIF": lambda: by_pillow(CAT, "GIF"),
    "WebP": lambda: by_pillow(CAT, "WEBP"),
    "BMP": lambda: by_pillow(CAT, "BMP"),
    "masked BMP": lambda: by_pillow(RGBA, "BMP"),
    "PPM": lambda: by_pillow(CAT, "PPM"),
    "JPEG 2000": lambda: by_pillow(CAT, "JPEG2000"),
    "AVIF": lambda: imagecodecs.avif_encode(CAT, 50, speed=10),
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_truncated_file_is_called_truncated(name):
    data = bytes(EXAMPLES[name]())
    for length in (20, len(data) // 2, len(data) - 30):
        with pytest.raises(ValueError, match="truncated"):
            decode(data[:length])


def test_animations_are_refused():
    frames = {"save_all": True, "append_images": [PIL.Image.fromarray(~CAT)]}
    avif = imagecodecs.avif_encode(np.stack([CAT, ~CAT]), 50, speed=10)
    for data in (by_pillow(CAT, "GIF", **frames), by_pillow(CAT, "WEBP", **frames), avif):
        with pytest.raises(ValueError, match="it has 2 frames"):
            decode(data)


def test_an_image_in_another_format_is_named():
    files = {name: by_pillow(CAT, name) for name in ("TGA", "ICO", "PCX", "SGI")}
    files["JPEG XL"] = imagecodecs.jpegxl_encode(CAT, effort=1)
    files["HEIF"] = box(b"ftyp", b"heic\0\0\0\0mif1heic")
    for name, data in files.items():
        with pytest.raises(ValueError, match=f"an image in {name} format"):
            decode(data)

    for text in (b"BMI,age\n21,30\n" * 3, b"P1,P2\n3,4\n", b"RIFF\0\0\0\0WAVEfmt "):
        assert images.decode(text) is None


@pytest.mark.parametrize("suffix", [".png", ".tif", ".webp", ".gif", ".bmp", ".jp2", ".pnm"])
def test_lossless_formats_hold_what_a_viewer_sees(suffix):
    few_colors = CAT // 64 * 64
    opaque = np.dstack([few_colors, np.full_like(GREY, 255)])
    cut_out = np.where(GREY[..., None] > 100, opaque, np.uint8(0))

    for values in [GREY, few_colors, opaque] + [cut_out] * (suffix != ".pnm"):
        written = in_pillow(convert(by_pillow(values, "PNG"), suffix))
        same(written.convert("RGBA"), np.asarray(PIL.Image.fromarray(values).convert("RGBA")))


@pytest.mark.parametrize("suffix", [".jpg", ".avif"])
def test_lossy_formats_come_close(suffix):
    for values in (GREY, CAT):
        written = convert(by_pillow(values, "PNG"), suffix)
        assert np.abs(imagecodecs.imread(written) - values.astype(int)).mean() < 3


@pytest.mark.parametrize(
    ("values", "suffix", "reason"),
    [
        (RGBA, ".jpg", "no alpha"),
        (RGBA[:9], ".gif", "256 colours|values would change"),
        (CAT, ".gif", "256 colours"),
        (GREY.astype("u2"), ".webp", "only uint8"),
        (GREY.astype("u2"), ".avif", "at most 12 bits"),
        (GREY.astype("f4"), ".png", r"take \.tif"),
    ],
)
def test_a_format_that_would_change_the_samples_is_refused(values, suffix, reason):
    with pytest.raises(ValueError, match=f"cannot hold .*({reason})"):
        convert(by_pillow(values, "TIFF"), suffix)


@pytest.mark.parametrize("suffix", [".png", ".tif", ".jpg", ".jp2", ".bmp", ".webp", ".gif"])
def test_the_profile_and_the_resolution_are_kept_or_missed_aloud(suffix, capsys):
    data = by_pillow(CAT // 64, "PNG", icc_profile=SRGB_PROFILE, dpi=(300, 150))
    written = convert(data, suffix)
    note = capsys.readouterr().err

    assert ("profile" in note) == (suffix in (".bmp", ".gif"))
    assert ("resolution" in note) == (suffix in (".webp", ".gif"))
    if "resolution" not in note:
        assert in_pillow(written).info["dpi"] == pytest.approx((300, 150), rel=1e-3)
    if "profile" not in note and suffix != ".png":
        assert SRGB_PROFILE in written


def test_ten_bits_stay_in_their_range_and_are_scaled_only_aloud(capsys):
    _, metadata = decode(b"P2 2 1 1023 0 1023 ")
    overshoot = torch.tensor([[[512, 1030]]], dtype=torch.uint16)
    for suffix in (".tif", ".pgm", ".jp2", ".avif"):
        assert pixels(images.encode(overshoot, metadata, suffix)).tolist() == [[512, 1023]]
    assert capsys.readouterr().err == ""

    written = images.encode(overshoot, metadata, ".png")
    same(in_pillow(written), np.uint16([[32800, 65535]]))
    assert b"sBIT\x0a" in written
    assert "scaled from 0..1023 to 0..65535" in capsys.readouterr().err
    assert images.array_samples(overshoot, metadata).tolist() == [[[512, 1023]]]
