import shutil
import sys
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import pywt
import skimage
import soundfile

import torchwave as tw
from tests.signals import DATA, python
from torchwave.cli import info

CAT = skimage.data.chelsea()[100:161, 150:230]
RNG = np.random.default_rng(0)
DEEP = CAT.astype(np.uint16) * 256 + RNG.integers(256, size=CAT.shape, dtype=np.uint16)
SOUND = np.stack([pywt.data.ecg(), pywt.data.ecg()[::-1]], 1) / 301
READING_A_FOLDER = "Permission denied" if sys.platform == "win32" else "Is a directory"


def make_link(name, target):
    try:
        Path(name).symlink_to(target)
    except OSError:
        if sys.platform == "win32":
            pytest.skip("on Windows, making a symbolic link takes a privilege")
        raise


def image(name):
    return np.asarray(PIL.Image.open(name))


def test_info_checks_the_back_end(run, monkeypatch):
    assert "back end numba" in run("info")
    monkeypatch.setattr(info, "idwt", lambda c, _: tw.idwt(c, "sym4"))
    run("info", fails="self-check failed on cpu")


def test_as_a_process():
    assert python("-m", "torchwave", "--version").strip() == tw.__version__


def test_show(run):
    printed = run("show DB2 --plot db2.png")
    assert all(
        text in printed for text in ("+0.4829629131", "moments      2", "exponent       1.000")
    )
    assert image("db2.png").shape[1] == 1400
    assert "synthesis, band 1" in run("show bior2.2")
    assert "multiplicity=2" in run("show ghm --plot ghm.svg")
    run("show bior44", fails="did you mean 'bior4.4'")
    run("show haar --plot haar.doc", fails="haar.doc: Format 'doc'")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_bank_file_survives_an_editor(run, encoding):
    tw.wavelet("sym4").save("bank.json")
    expected = run("show bank.json")
    Path("bank.json").write_text(Path("bank.json").read_text(), encoding, newline="\r\n")
    assert run("show bank.json") == expected


def test_a_name_that_the_terminal_cannot_print(tmp_path):
    tw.FilterBank(tw.wavelet("haar").analysis, name="Zo\xeb").save(tmp_path / "bank.json")
    printed = python("-m", "torchwave", "show", tmp_path / "bank.json", PYTHONIOENCODING="ascii")
    assert r"FilterBank('Zo\xeb'" in printed


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize(
    "subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW"]
)
def test_sound_comes_back_exactly(run, subtype, channels):
    soundfile.write("a.WAV", SOUND[:, :channels], 22050, subtype)
    run("compress a.WAV -o b.twv")
    run("decompress b.twv")
    (expected, _), (found, rate) = soundfile.read("a.WAV"), soundfile.read("b.wav")
    np.testing.assert_array_equal(found, expected)
    assert (rate, soundfile.info("b.wav").subtype) == (22050, subtype.replace("ULAW", "PCM_16"))


@pytest.mark.parametrize("dtype", ["bool", ">i2", "float16", "float64"])
def test_arrays_come_back_exactly(run, dtype):
    np.save("a.npy", x := np.asfortranarray(CAT.astype(dtype)))
    run("compress a.npy --dims 3")
    run("decompress a.npy.twv b.npy")
    np.testing.assert_array_equal(np.load("b.npy"), x)


def test_lossy_sizes(run):
    PIL.Image.fromarray(CAT).save("a.png")
    run("compress a.png --bits 2")
    assert 0.95 < Path("a.png.twv").stat().st_size / (61 * 80 / 4) <= 1
    run("decompress a.png.twv b.webp")
    assert np.abs(image("b.webp") - CAT.astype(float)).mean() < 4
    run("compress a.png b.twv --size 10", fails="a.png: 10 bytes are too few")
    run("compress a.png b.twv --size 900 --step 2", fails="only one of")


def test_denoise(run):
    noisy = (CAT + 20 * RNG.standard_normal(CAT.shape)).clip(0, 255).astype(np.uint8)
    PIL.Image.fromarray(np.dstack([noisy, noisy[..., 0]])).save("a.png")
    run("denoise a.png")
    assert (image("a.denoised.png")[..., :3] - CAT.astype(float)).std() < 11
    np.testing.assert_array_equal(image("a.denoised.png")[..., 3], noisy[..., 0])
    soundfile.write("a.flac", SOUND + 0.03 * RNG.standard_normal(SOUND.shape), 8000, "PCM_24")
    run("denoise a.flac b.flac --wavelet sym4 --threshold 3.1")
    assert (soundfile.read("b.flac")[0] - SOUND).std() < 0.02
    run("denoise a.flac b.ogg")
    run("denoise b.ogg")
    assert soundfile.read("b.denoised.wav")[0].shape == SOUND.shape
    PIL.Image.fromarray(DEEP[..., 0]).save("deep.png")
    run("denoise deep.png --sigma 0")
    np.testing.assert_array_equal(image("deep.denoised.png"), DEEP[..., 0])


def test_learn_from_an_untidy_folder(run):
    Path("in/more").mkdir(parents=True)
    blocks = CAT[::2, ::2].repeat(2, 0).repeat(2, 1)
    for name, part in {
        "A.JPG": blocks,
        "more/b.png": blocks[:50, :, 0],
        "c.bmp": blocks[:, :70],
    }.items():
        PIL.Image.fromarray(part).save(f"in/{name}")
    PIL.Image.fromarray(CAT[:3, :3]).save("in/icon.png")
    for stray in ("notes.txt", "._A.JPG", "Thumbs.db"):
        Path("in", stray).write_text("stray")
    soundfile.write("in/click.wav", SOUND, 8000)
    printed = run("learn in --length 4 --level 2 --steps 10")
    assert "icon.png: left out" in printed
    assert "took its 4 image files, and left 3 others" in printed
    bank = tw.FilterBank.load("bank.json")
    assert (bank.is_orthogonal, bank.length) == (True, 4)
    run("compress in/c.bmp --wavelet bank.json --step 4")
    run("learn in/click.wav -o three.json --bands 3 --length 6 --level 2 --steps 4")
    assert tw.FilterBank.load("three.json").bands == 3
    run("learn in/click.wav in/c.bmp --force", fails="c.bmp: its signals do not")
    run("learn in/more --bands 3 --length 7 --force", fails="length")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("compress missing.png", "missing.png: No such file"),
        ("compress folder", f"folder: {READING_A_FOLDER}"),
        ("compress empty.png", "empty.png: it is empty"),
        ("compress text.png", "text.png: it is no image"),
        ("compress cut.png", "cut.png: "),
        ("compress frames.gif", "frames.gif: it has 2 frames"),
        ("compress objects.npy", "objects.npy: Object arrays"),
        ("denoise gaps.npy", "gaps.npy: it holds NaN"),
        ("denoise a.png ./a.png --force", "a.png: it is an input"),
        ("denoise a.png link.png --force", "link.png: it is an input"),
        ("denoise a.png text.png", "text.png: it exists"),
        ("denoise a.png nowhere/b.png", "nowhere/b.png: its folder"),
        ("denoise a.png b.wav", "b.wav: the name for this image"),
        ("denoise a.png b.gif", "b.gif: GIF cannot hold"),
        ("denoise a.png --wavelet text.png", "cannot load a bank from 'text.png'"),
        ("denoise a.png --device abacus", "device abacus: "),
        ("denoise a.png --dims 1", "a.png: --dims 1"),
        ("decompress a.png b.npy", "a.png: cannot decode"),
        ("learn folder", "folder: it holds no"),
        ("learn a.png cut.png", "cut.png: "),
    ],
)
def test_a_failure_is_one_line_and_changes_nothing(run, line, words):
    (picture := PIL.Image.fromarray(CAT)).save("a.png")
    picture.save("frames.gif", append_images=[picture.rotate(180)], save_all=True)
    Path("folder").mkdir()
    if "link.png" in line:
        make_link("link.png", "a.png")
    for name, data in {
        "empty": b"",
        "text": b"some text" * 9,
        "cut": Path("a.png").read_bytes()[:999],
    }.items():
        Path(f"{name}.png").write_bytes(data)
    np.save("objects.npy", np.array([{}]))
    np.save("gaps.npy", [1, np.nan])
    run(line, fails=words)


def test_a_full_disk_leaves_nothing(run, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    np.save("a.npy", CAT)
    monkeypatch.setattr("os.fsync", full)
    run("compress a.npy", fails="a.npy.twv: No space left")


def test_a_stored_file_opens_and_damage_is_found(run):
    shutil.copy(DATA / "sound_format_1.twv", "a.twv")
    run("decompress a.twv")
    found, rate = soundfile.read("a.wav", dtype="int16")
    assert (rate, found.T.tolist()) == (360, [pywt.data.ecg()[:200].tolist()] * 2)
    data = Path("a.twv").read_bytes()
    for damaged in (
        data[:7],
        data[:-1],
        data.replace(b"360", b"361"),
        data[:99] + b"!" + data[100:],
    ):
        Path("b.twv").write_bytes(damaged)
        run("decompress b.twv", fails="b.twv: ")
    Path("b.twv").write_bytes(data[:4] + b"\2" + data[5:])
    run("decompress b.twv", fails="format 2")
    run("decompress a.twv c.wav --max-samples 10", fails="max_samples=10")
