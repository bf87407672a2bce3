"""Fuzz the file of a ``LearnedTransform``.

Run it as ``python -m tests.fuzz.learned_transform -max_total_time=300``.
"""

import tempfile
import warnings
from pathlib import Path

import torch

import torchwave as tw
from tests.fuzz.banks import mutate
from tests.fuzz.running import fuzz
from torchwave.nn.banks.lapped import LappedBank


def seeds(folder):
    """Files with every family, with a rotation, and with a report."""
    torch.manual_seed(0)
    cosine = tw.nn.CosineModulatedBank(4, 8, vanishing_moments=0)
    lifting = tw.nn.PerLevel(tw.nn.LiftingBank(2, 2), tw.nn.LatticeBank(4))
    transforms = [
        tw.nn.LearnedTransform(lifting, level=2, channels=2),
        tw.nn.LearnedTransform((LappedBank(4), cosine), level=1, dim=(-2, -1)),
        tw.learn_transform(torch.randn(32, 16), wavelets="db2", steps=0, progress=False),
    ]

    found = []
    for transform in transforms:
        transform.save(folder / "transform.json")
        found.append((folder / "transform.json").read_bytes())
    return found


def check(data):
    """The bytes must give a ``ValueError``, or a transform that is saved whole and that runs."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "transform.json"
        path.write_bytes(data)
        try:
            transform = tw.nn.LearnedTransform.load(path)
        except ValueError:
            return
        transform.save(path)
        loaded = tw.nn.LearnedTransform.load(path)

    torch.testing.assert_close(loaded.state_dict(), transform.state_dict(), rtol=0, atol=0)
    assert str(loaded.report) == str(transform.report)

    x = torch.ones(1, 2, 9, 11, dtype=torch.float64)
    with warnings.catch_warnings(), tw.use_backend("conv"), torch.no_grad():
        warnings.simplefilter("ignore", tw.TorchwaveWarning)
        try:
            c = transform(x)
        except ValueError:
            return
        assert c.flatten().numel() == x.numel()


def main():
    with tempfile.TemporaryDirectory() as folder:
        corpus = seeds(Path(folder))

    limits = ["-rss_limit_mb=2000", "-max_len=8192"]
    fuzz(check, corpus, "torchwave.nn.learned", limits=limits, custom_mutator=mutate)


if __name__ == "__main__":
    main()
