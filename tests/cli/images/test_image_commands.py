"""Image files through the commands themselves."""

import shutil
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile

from tests.cli.images.files import CAT, GREY, by_tifffile, noise, same, tiff_by_hand
from tests.fuzz import images as fuzz_target
from tests.signals import DATA

DEEP = CAT.astype(np.uint16) * 256 + noise(CAT.shape, "u1")


def image(name):
    return np.asarray(PIL.Image.open(name))


@pytest.mark.parametrize(
    ("mode", "name", "result"),
    [
        *[(mode, "a.PNG", mode) for mode in ("L", "LA", "RGB", "RGBA", "I;16")],
        ("P", "a.png", "RGB"),
        ("1", "a.png", "L"),
        ("P", "a.gif", "RGB"),
        ("RGB", "a.JPG", "RGB"),
        ("CMYK", "a.jpg", "RGB"),
        ("F", "a.tif", "F"),
        ("I;16", "a.pgm", "I;16"),
    ],
)
def test_images_come_back_exactly(run, mode, name, result):
    source = PIL.Image.fromarray(DEEP[..., 0] if mode in ("I;16", "F") else CAT).convert(mode)
    if mode.endswith("A"):
        source.putalpha(PIL.Image.fromarray(CAT[..., 2]))
    source.save(name)

    run(f"compress {name}")
    run(f"decompress {name}.twv b.tif")
    assert PIL.Image.open("b.tif").mode == result
    np.testing.assert_array_equal(image("b.tif"), PIL.Image.open(name).convert(result))


def test_rotation_profile_and_a_palettes_transparency(run):
    exif = PIL.Image.Exif()
    exif[0x0112] = 6
    palette = PIL.Image.fromarray(CAT).convert("P")
    palette.save("a.png", exif=exif, icc_profile=b"colours", transparency=palette.getpixel((0, 0)))

    run("compress a.png b.twv")
    run("decompress b.twv")
    expected = np.rot90(PIL.Image.open("a.png").convert("RGBA"), -1)
    same(image("b.png"), expected)
    assert expected[0, -1, 3] == 0
    assert PIL.Image.open("b.png").info["icc_profile"] == b"colours"


def test_sixteen_bits_of_colour(run):
    tifffile.imwrite("a.tif", DEEP, photometric="rgb", byteorder=">", compression="zlib")
    run("denoise a.tif --sigma 0")
    same(tifffile.imread("a.denoised.tif"), DEEP)

    run("compress a.tif")
    run("decompress a.tif.twv b.jpg", fails="b.jpg: JPEG cannot hold")
    run("decompress a.tif.twv b.png")
    same(image("b.png"), CAT)

    run("compress b.png")
    run("decompress b.png.twv c.npy")
    same(np.load("c.npy"), DEEP)


def test_a_stack_is_compressed_and_denoised_as_a_volume(run):
    clean = np.stack([GREY] * 8).astype(np.float32)
    noisy = clean + 20 * noise(clean.shape, "f4")
    tifffile.imwrite("a.tif", noisy, imagej=True, metadata={"axes": "ZYX", "spacing": 0.5})

    run("compress a.tif b.twv --dims 3")
    run("decompress b.twv")
    same(tifffile.imread("b.tif"), noisy)

    run("denoise a.tif --dims 3")
    with tifffile.TiffFile("a.denoised.tif") as file:
        assert (file.asarray() - clean).std() < 10
        assert file.imagej_metadata["spacing"] == 0.5


def test_a_lossy_or_denoised_result_stays_within_ten_bits(run):
    edges = np.where(GREY > 100, 1023, 0).astype(">u2")
    Path("a.pgm").write_bytes(b"P5\n30 21\n1023\n" + edges.tobytes())
    run("compress a.pgm --step 200")
    run("decompress a.pgm.twv lossy.pgm")
    run("denoise a.pgm --sigma 200")

    for name in ("lossy.pgm", "a.denoised.pgm"):
        header, _, body = Path(name).read_bytes().partition(b"1023\n")
        assert header == b"P5\n30 21\n"
        assert np.frombuffer(body, ">u2").max() == 1023


def test_the_first_releases_file_opens_without_its_foreign_profile(run):
    # That release turned a Lab TIFF of this colour into RGB, and kept the profile for Lab.
    shutil.copy(DATA / "image_format_1.twv", "a.twv")
    assert "Lab colour profile was dropped" in run("decompress a.twv")

    found = PIL.Image.open("a.png")
    same(found, PIL.Image.new("LAB", (3, 2), (99, 150, 100)).convert("RGB"))
    assert "icc_profile" not in found.info


def test_a_stored_map_opens_with_all_its_meaning(run):
    shutil.copy(DATA / "image_format_2.twv", "a.twv")
    run("decompress a.twv")

    with tifffile.TiffFile("a.tif") as file:
        same(file.asarray(), np.arange(24, dtype=np.uint16).reshape(2, 2, 6))
        page = file.pages[0]
        assert (file.series[0].axes, page.bitspersample, page.photometric) == ("TYX", 12, 0)
        assert (page.resolution, page.nodata) == ((30, 40), 7)
        assert page.tags["ModelPixelScaleTag"].value == (0.5, 0.25, 0)


def test_the_fuzz_target_holds_on_its_seeds_and_on_what_once_broke_it():
    lab_of_one_bit = tiff_by_hand(bytes(2), 2, 2, 1, {262: [8], 277: [3]})
    numbers_for_a_description = tiff_by_hand(bytes(4), 2, 2, 8, {270: list(b'{"shape":')})
    turned = {"metadata": None, "extratags": [(274, "H", 1, 6)]}
    half_a_shape = by_tifffile(GREY, description=b'{\1\0\0\0G\xbfC"shape":', **turned)
    for data in [*fuzz_target.seeds(), lab_of_one_bit, numbers_for_a_description, half_a_shape]:
        fuzz_target.check(data)
