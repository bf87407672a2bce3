"""``learn`` without a family, and the files of several banks in the other commands."""

import functools
import json
import shutil
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import pywt
import skimage
import soundfile
import torch

import torchwave as tw
from tests.signals import DATA
from torchwave.cli import learn, stretches
from torchwave.nn import LearnedDenoiser, LearnedTransform, PerLevel

RNG = np.random.default_rng(0)
TONES = 0.3 * np.sin(np.arange(3000)[:, None] * [0.9, 2.1]).sum(1)
ECG = pywt.data.ecg().astype(float)
BRICK = skimage.data.brick()[:40, :56]


@pytest.fixture
def searches(monkeypatch):
    """Cuts the work of ``learn`` short, and lists the arguments of each of its searches."""
    calls = []

    def quick_search(data, **options):
        calls.append((data, options))
        return tw.learn_transform(data, wavelets=["sym4"], steps=0, **options)

    def quick_fit(*arguments, **options):
        return tw.fit(*arguments, **options | {"steps": 2, "level": 1})

    monkeypatch.setattr(learn, "learn_transform", quick_search)
    monkeypatch.setattr(learn, "fit", quick_fit)
    return calls


def size_of(name):
    return Path(name).stat().st_size


def test_the_whole_path_for_a_sound(run, searches):
    soundfile.write("a.wav", TONES, 8000, "PCM_16")
    assert "The winner is a cosine bank" in run("learn a.wav --keep 0.1 --orthogonal --seed 3")

    (((data,), options),) = searches
    assert data.shape == (1, 1, 3000)
    assert (options["keep"], options["orthogonal"], options["seed"]) == (0.1, True, 3)
    assert LearnedTransform.load("bank.json").report.winner.family == "cosine"

    run("compress a.wav learned.twv --step 500 --wavelet bank.json")
    run("compress a.wav named.twv --step 500")
    assert size_of("learned.twv") < size_of("named.twv") / 2
    run("decompress learned.twv b.wav")
    assert (soundfile.read("b.wav")[0] - TONES).std() < 0.3 * 500 / 2**15

    # Many bands cannot be lossless, and a script of the first release must go on working.
    assert "single two-band bank" in run("compress a.wav exact.twv --wavelet bank.json")
    run("decompress exact.twv c.wav")
    np.testing.assert_array_equal(soundfile.read("c.wav")[0], soundfile.read("a.wav")[0])

    soundfile.write("noisy.wav", TONES + 0.05 * RNG.standard_normal(3000), 8000, "PCM_16")
    run("denoise noisy.wav --wavelet bank.json")
    assert (soundfile.read("noisy.denoised.wav")[0] - TONES).std() < 0.025

    # The file also has the bank that the family's options would have given.
    run("learn a.wav -o family.json --bands 2 --seed 3")
    assert len(searches) == 1
    with pytest.warns(UserWarning, match=r"nn\.LearnedTransform\.load reads the transform"):
        single = tw.FilterBank.load("bank.json")
    assert torch.equal(single.analysis, tw.FilterBank.load("family.json").analysis)


@pytest.mark.parametrize("option", ["--length 4", "--level 1", "--loss l1", "--steps 300"])
def test_an_option_of_fit_turns_the_search_off(run, searches, option):
    np.save("a.npy", ECG)
    run(f"learn a.npy --o b.json {option}")
    assert json.loads(Path("b.json").read_text())["kind"] == "torchwave.FilterBank"
    run(f"learn a.npy --keep 0.1 {option}", fails="--keep is for the search")


@pytest.mark.parametrize("keep", ["5", "0", "nan", "5%"])
def test_keep_is_a_share(run, capsys, keep):
    with pytest.raises(SystemExit):
        run(f"learn a.npy --keep {keep}")
    assert "between 0 and 1" in capsys.readouterr().err


def test_too_little_for_a_search_still_gives_a_bank(run, searches):
    np.save("a.npy", ECG[:100])
    assert "there was no search" in run("learn a.npy")
    assert tw.FilterBank.load("bank.json").length == 8


def test_stretches_are_long_and_keep_like_channels_together(monkeypatch):
    def batches(*files):
        chosen = stretches.Stretches(len(files), seed=0)
        for index, signals in enumerate(files):
            chosen.offer(index, signals)
        return chosen.batches(range(len(files)))

    def shapes(*files):
        return [list(batch.shape) for batch in batches(*files)]

    stereo = torch.randn(2, 1, 900)
    assert shapes(stereo, stereo[..., :500]) == [[1, 2, 900], [1, 2, 500]]
    assert shapes(stereo, stereo[:1]) == [[2, 1, 900], [1, 1, 900]]
    assert shapes(stereo * torch.tensor([1, 100]).view(2, 1, 1)) == [[2, 1, 900]]

    monkeypatch.setattr(stretches, "_TOTAL_NUMBERS", 2**18)
    monkeypatch.setattr(stretches, "_MOST_FILES", 2)
    assert shapes(*[torch.randn(1, 1, 600, 900)] * 5) == [[2, 1, 256, 256]] * 2


def test_a_file_of_banks_for_each_level(run):
    PIL.Image.fromarray(BRICK).save("a.png")
    PerLevel("db2", "haar").save("banks.json")

    printed = run("show banks.json")
    assert "level 1                FilterBank('db2'" in printed
    assert "from level 2           FilterBank('haar'" in printed

    run("compress a.png --wavelet banks.json")
    run("decompress a.png.twv b.png")
    np.testing.assert_array_equal(np.asarray(PIL.Image.open("b.png")), BRICK)

    np.save("a.npy", ECG)
    run("denoise a.npy --wavelet banks.json")
    expected = tw.denoise(torch.from_numpy(ECG), PerLevel("db2", "haar"))
    np.testing.assert_allclose(np.load("a.denoised.npy"), expected)


@pytest.mark.parametrize("command", ["compress", "denoise"])
def test_a_transform_for_other_dims_is_refused(run, command):
    PIL.Image.fromarray(BRICK).save("a.png")
    np.save("a.npy", BRICK)
    LearnedTransform("sym4", level=2).save("t.json")

    run(f"{command} a.png --wavelet t.json", fails="t.json: it was learned for 1-D signals")
    run(f"{command} a.npy --wavelet t.json", fails="--dims says")
    run(f"{command} a.npy --wavelet t.json --dims 1")


def test_a_rotation_is_used_where_it_fits_and_else_left_out_with_a_note(run):
    weights = np.array([1.0, -2, 3, 0.5, 2])
    np.savetxt("five.csv", ECG[:, None] * weights, delimiter=",", fmt="%.1f")
    np.savetxt("one.csv", ECG, fmt="%d")
    Path("gaps.csv").write_text("1,2,,4,5\n" + Path("five.csv").read_text())

    transform = LearnedTransform("haar", level=3, channels=5)
    transform.rotation.align_with(torch.from_numpy(np.outer(weights, weights)).expand(4, -1, -1))
    transform.save("t.json")
    assert "rotated channels       5" in run("show t.json --plot t.svg")

    def error_in_900_bytes(wavelet):
        run(f"compress five.csv a.twv --size 900 -f --wavelet {wavelet}")
        run("decompress a.twv a.npy -f")
        return (np.load("a.npy") - ECG[:, None] * weights).std()

    assert error_in_900_bytes("t.json") < error_in_900_bytes("haar") / 2
    assert "only its banks" not in run("denoise five.csv --wavelet t.json")

    assert "cannot be lossless" in run("compress five.csv --wavelet t.json")
    assert "only its banks" in run("compress one.csv --step 9 --wavelet t.json")
    assert "only its banks" in run("denoise gaps.csv --wavelet t.json")


def test_many_bands_without_a_single_bank_need_a_lossy_option(run):
    np.save("a.npy", ECG)
    LearnedTransform(tw.nn.CosineModulatedBank(8, 16), level=1).save("t.json")
    run("compress a.npy --wavelet t.json", fails="8 bands, which needs --step")
    with pytest.raises(ValueError, match=r"read it with nn\.LearnedTransform\.load"):
        tw.FilterBank.load("t.json")


def test_a_learned_denoiser(run):
    denoiser = LearnedDenoiser(10, level=3, passes=1).requires_grad_(False)
    denoiser.save("d.json")
    noisy = ECG + 10 * RNG.standard_normal(len(ECG))
    expected = functools.partial(denoiser, torch.from_numpy(noisy))
    np.save("a.npy", noisy)

    run("denoise a.npy b.npy --wavelet d.json")
    np.testing.assert_allclose(np.load("b.npy"), expected())
    run("denoise a.npy c.npy --wavelet d.json --sigma 3")
    np.testing.assert_allclose(np.load("c.npy"), expected(sigma=3))

    # The file is in other units than those that the denoiser learned on.
    np.save("loud.npy", 1000 * noisy)
    assert "learned for 10; it takes the first" in run("denoise loud.npy e.npy --wavelet d.json")
    assert (np.load("e.npy") / 1000 - ECG).std() < 7

    np.save("louder.npy", 3 * noisy)
    assert "it takes the second" in run("denoise louder.npy --wavelet d.json")

    Path("gaps.csv").write_text("a,b\n1,\n" + "".join(f"{v:.2f},{v:.2f}\n" for v in noisy))
    run("denoise gaps.csv f.npy --wavelet d.json")
    assert (np.load("f.npy")[1:, 1] - ECG).std() < 7

    assert "sigma                  10" in run("show d.json")
    run("show d.json --plot d.png", fails="it has 0")
    run("denoise a.npy --wavelet d.json --level 2", fails="has its own")
    run("compress a.npy --wavelet d.json", fails="holds a denoiser")


def test_a_stored_file_of_the_command_opens_in_both_ways(run):
    shutil.copy(DATA / "learned_by_command_format_1.json", "bank.json")
    assert "The winner is a cosine bank" in run("show bank.json")
    with pytest.warns(UserWarning, match="only the single bank"):
        assert tw.FilterBank.load("bank.json").is_orthogonal
