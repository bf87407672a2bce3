"""What the commands do with arrays, with folders of odd files, and with stored files."""

import shutil
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import pywt
import tifffile

from tests.signals import DATA

ECG = pywt.data.ecg()
PHOTO = pywt.data.camera()[200:264, 200:264]
LEARN = "--length 4 --level 2 --steps 2"


def test_arrays_saved_one_after_another_are_not_cut_to_the_first(run):
    with open("a.npy", "wb") as file:
        np.save(file, ECG)
        np.save(file, ECG)
    run("compress a.npy", fails="several arrays")


def test_an_array_that_is_longer_than_its_header_says_is_refused(run):
    np.save("a.npy", ECG)
    with open("a.npy", "ab") as file:
        file.write(ECG.tobytes())
    run("compress a.npy", fails=f"{ECG.nbytes} bytes more than its shape")


@pytest.mark.parametrize("name", ["a.npy", "a.tif"])
@pytest.mark.parametrize("dtype", ["uint64", "complex64", "complex128"])
def test_types_that_a_stream_lacks_come_back_exactly(run, name, dtype):
    save, load = (np.save, np.load) if name == "a.npy" else (tifffile.imwrite, tifffile.imread)
    x = np.random.default_rng(0).integers(256, size=(9, 160), dtype="uint8").view(dtype)
    save(name, x)
    run(f"compress {name}")
    run(f"decompress {name}.twv b{name}")

    restored = load(f"b{name}")
    assert (restored.dtype, restored.shape, restored.tobytes()) == (x.dtype, x.shape, x.tobytes())


def test_lossy_coding_takes_complex_numbers_and_refuses_uint64(run):
    x = ECG + 1j * ECG[::-1]
    np.save("a.npy", x)
    run("compress a.npy --step 2")
    run("decompress a.npy.twv b.npy")
    assert 0 < (np.load("b.npy") - x).std() < 1

    np.save("c.npy", abs(ECG).astype("uint64"))
    run("compress c.npy --step 2", fails="only be compressed without loss")


def test_colour_of_one_bit_goes_back_to_a_tiff(run):
    bits = np.random.default_rng(0).integers(2, size=(3, 8, 16), dtype="uint8")
    tifffile.imwrite("a.tif", bits.astype(bool), photometric="rgb", planarconfig="separate")
    run("compress a.tif")
    run("decompress a.tif.twv b.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif") > 0, bits > 0)


def test_values_that_overflow_are_not_written_as_nan(run):
    np.save("a.npy", np.float32(3e38) * (-1) ** np.arange(64, dtype="f4"))
    run("denoise a.npy", fails="too large")


def test_a_lossy_image_of_ten_bits_stays_within_them_as_an_array(run):
    squares = (np.indices((32, 32)) // 4).sum(0) % 2 * 1023
    Path("a.pgm").write_bytes(b"P5 32 32 1023\n" + squares.astype(">u2").tobytes())
    run("compress a.pgm --step 300")
    run("decompress a.pgm.twv b.npy")
    assert np.load("b.npy").max() == 1023


def test_lossy_coding_does_not_blur_a_no_data_value(run):
    heights = np.where(PHOTO > 40, PHOTO, np.float32(-9999))
    tifffile.imwrite("a.tif", heights, extratags=[(42113, "s", 0, "-9999")])
    run("compress a.tif --step 1", fails="no-data value")
    run("compress a.tif")


def test_a_note_names_its_file(run):
    PIL.Image.fromarray(PHOTO).convert("CMYK").save("a.jpg")
    assert "torchwave: a.jpg: " in run("compress a.jpg")


def test_show_describes_a_file_of_data_and_a_bank_by_any_name(run):
    PIL.Image.fromarray(PHOTO).save("a.png")
    printed = " ".join(run("show a.png").split())
    assert (
        f"image samples uint8 of shape [1, 64, 64] range {PHOTO.min()} to {PHOTO.max()}" in printed
    )

    shutil.copy(DATA / "bank_format_1.json", "bank.txt")
    assert "vanishing moments" in run("show bank.txt")


def test_a_name_with_a_slash_is_no_path(run):
    assert run("show cdf9/7") == run("show bior4.4")
    run("show banks/97", fails="No such file")


def test_odd_files_in_a_folder_do_not_change_what_is_learned(run):
    Path("in").mkdir()
    image = PIL.Image.fromarray(PHOTO)
    image.save("in/a.png")
    run(f"learn in -o alone.json {LEARN}")

    image.save("in/moving.gif", save_all=True, append_images=[image.rotate(90)])
    Path("in/cut.png").write_bytes(Path("in/a.png").read_bytes()[:300])
    Path("in/empty.jpg").touch()
    PIL.Image.fromarray(PHOTO[:1]).save("in/line.png")
    with open("in/array.png", "wb") as file:
        np.save(file, ECG)

    printed = run(f"learn in {LEARN}")
    assert printed.count("left out") == 5
    assert "from 1 files" in printed
    assert Path("bank.json").read_text() == Path("alone.json").read_text()
    run(f"learn in/a.png in/cut.png --force {LEARN}", fails="cut.png")


def test_a_folder_without_a_usable_file_is_a_failure(run):
    Path("in").mkdir()
    Path("in/a.png").touch()
    run("learn in", fails="a.png: it is empty")


@pytest.mark.parametrize(
    ("tables", "taken"),
    [
        (["a.txt", "b.txt", "c.txt"], "1 image"),
        (["a.csv", "index.csv"], "1 image"),
        (["b.csv", "c.tsv", "notes.txt"], "2 table"),
    ],
)
def test_tables_beside_an_image_are_taken_unless_they_are_its_labels(run, tables, taken):
    Path("in").mkdir()
    PIL.Image.fromarray(PHOTO).save("in/a.png")
    for name in tables:
        np.savetxt(Path("in", name), ECG)
    assert f"took its {taken} files" in run(f"learn in {LEARN}")


def test_an_option_is_still_known_by_the_start_of_its_name(run):
    np.save("a.npy", ECG)
    run(f"learn a.npy --se 1 --de cpu {LEARN}")
    run("denoise a.npy --s 1 --t 3")
    run("compress a.npy --d 1")
    assert {"bank.json", "a.denoised.npy", "a.npy.twv"} < {path.name for path in Path().iterdir()}


STORED_TABLE = "Bed 2;;\r\nZeit;EKG µV;Notiz\r\n" + "".join(
    f"{row / 250:.3f};{'NA' if row == 7 else f'{value / 8:.3f}'};{'ok' * (row % 9 == 0)}\r\n"
    for row, value in enumerate(ECG[:40].tolist())
).replace(".", ",").replace("-11,000", "-11")


def test_a_stored_table_opens(run):
    shutil.copy(DATA / "table_format_2.twv", "a.twv")
    run("decompress a.twv")
    assert Path("a.csv").read_bytes() == STORED_TABLE.encode("latin-1")


def test_every_flipped_bit_of_a_header_is_seen(run):
    data = (DATA / "table_format_2.twv").read_bytes()
    for place in range(40):
        damaged = bytearray(data)
        damaged[place] ^= 1 << place % 8
        Path("a.twv").write_bytes(damaged)
        run("decompress a.twv", fails="a.twv: ")


def test_a_later_format_is_refused_by_its_number(run):
    data = (DATA / "table_format_2.twv").read_bytes()
    Path("a.twv").write_bytes(data[:4] + b"\3" + data[5:])
    run("decompress a.twv", fails="it has format 3")
