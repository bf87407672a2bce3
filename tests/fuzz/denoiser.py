"""Fuzz the file of a ``LearnedDenoiser``.

Run it as ``python -m tests.fuzz.denoiser -max_total_time=300``.
"""

import tempfile
from pathlib import Path

import torch

import torchwave as tw
from tests.fuzz.banks import mutate
from tests.fuzz.running import fuzz
from tests.signals import DATA
from torchwave.nn.learned.denoiser import FORMAT, KIND
from torchwave.nn.learned.file import parse_module

# The dims of the input. A denoiser that needs more must refuse it.
INPUT_DIMS = 4


def seeds(folder):
    """The stored file, which has a fallback and a report, and a small one that has neither."""
    tw.nn.LearnedDenoiser(0.5, level=1, bands=2, length=2, passes=1).save(folder / "small.json")
    return [(folder / "small.json").read_bytes(), (DATA / "denoiser_format_1.json").read_bytes()]


def check(data):
    """The bytes must give a ``ValueError``, or a denoiser that is saved whole and that runs."""
    try:
        d = parse_module(data, kind=KIND, version=FORMAT, build=tw.nn.LearnedDenoiser._build)
    except ValueError:
        return

    with tempfile.TemporaryDirectory() as folder:
        d.save(Path(folder) / "d.json")
        loaded = tw.nn.LearnedDenoiser.load(Path(folder) / "d.json")
    assert (repr(loaded), repr(loaded.report)) == (repr(d), repr(d.report))
    torch.testing.assert_close(loaded.state_dict(), d.state_dict(), rtol=0, atol=0)

    x = torch.arange(2.0**INPUT_DIMS).sin().reshape([2] * INPUT_DIMS)
    with tw.use_backend("conv"), torch.no_grad():
        try:
            y = d(x)
        except ValueError as error:
            assert "dim" in str(error)  # noqa: PT017
            return
    assert y.shape == x.shape


def main():
    with tempfile.TemporaryDirectory() as folder:
        corpus = seeds(Path(folder))

    limits = ["-rss_limit_mb=2000", "-max_len=8192"]
    fuzz(check, corpus, "torchwave.nn.learned", limits=limits, custom_mutator=mutate)


if __name__ == "__main__":
    main()
