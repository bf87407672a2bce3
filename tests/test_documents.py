"""The code in the documents runs, and so do the examples."""

import functools
import re

import PIL.Image
import pytest
import pywt
import skimage

import torchwave as tw
from tests.signals import ROOT, python, run_example
from torchwave.cli.main import main

PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    # With its defaults, this call takes a minute.
    hurried = functools.partial(tw.learn_transform, steps=10, wavelets=["bior4.4"])
    monkeypatch.setattr(tw, "learn_transform", hurried)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)), {})


def run_commands_of(page):
    """The exit status of each command on a page."""
    lines = re.findall(r"^torchwave (.*)", (ROOT / "docs" / page).read_text("utf-8"), re.MULTILINE)
    return [main(line.split()) for line in lines]


def test_the_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "photos").mkdir()
    PIL.Image.fromarray(skimage.data.chelsea()[:90, :120]).save("photos/cat.png")
    assert run_commands_of("command.md") == [0] * 6
    assert PIL.Image.open("restored.png").size == (120, 90)


def test_the_commands_for_tables_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"{row / 360:.3f},{value},{-value}\n" for row, value in enumerate(pywt.data.ecg())]
    (tmp_path / "ecg.csv").write_text("time,MLII,V5\n" + "".join(rows))
    assert run_commands_of("tables.md") == [0] * 4


def test_the_demo(tmp_path):
    printed = python("examples/demo.py", "--out", tmp_path, "--steps", 10, "--wavelets", "sym4")
    assert "back end          numba" in printed
    assert printed.count("The winner is") == 2

    errors = [float(error) for error in re.findall(r"round-trip error +(\S+)", printed)]
    assert [error < 1e-5 for error in errors] == [True] * 3
    gains = [float(gain) for gain in re.findall(r"unseen part +(\S+)", printed)]
    assert [gain > 0.5 for gain in gains] == [True] * 2
    assert {file.name for file in tmp_path.iterdir()} == {"subbands.png", "ecg.png", "brick.png"}


def test_the_resnet_learns():
    printed = run_example("resnet.py", "--steps", 12)
    first, last = (map(float, losses) for losses in re.findall(r"entropy (\S+), .* (\S+)", printed))
    assert all(after < before for before, after in zip(first, last, strict=True))


def test_the_gallery(tmp_path):
    run_example("gallery.py", "--out", tmp_path)
    assert {file.name for file in tmp_path.iterdir()} == {"transforms.png", "banks.png"}


def test_the_network_denoises():
    printed = run_example("network.py", "--steps", 30)
    assert [float(db) > 24 for db in re.findall(r"(\S+) dB", printed)] == [True, True]  # Noisy: 20.
