"""Fuzz the file of a ``PerLevel``.

Run it as ``python -m tests.fuzz.per_level -max_total_time=300``.
"""

import tempfile
import warnings
from pathlib import Path

import torch

import torchwave as tw
from tests.fuzz.banks import MOST_TAPS_TO_RUN, mutate
from tests.fuzz.running import fuzz
from torchwave.catalog.per_level_file import parse_per_level, per_level_entries


def seeds(folder):
    """Files whose levels differ in their kind, bands and channels, and that of a single bank."""
    torch.manual_seed(0)
    wavelets = [
        tw.nn.PerLevel("haar", "bior2.2"),
        tw.nn.PerLevel(tw.nn.HouseholderBank(3, 6), tw.nn.LatticeBank(4, channels=2), "db2"),
        tw.nn.PerLevel(tw.nn.LiftingBank(2, 2), tw.nn.LatticeBank(4)),
        tw.wavelet("db2"),
    ]

    found = []
    for wavelet in wavelets:
        wavelet.save(folder / "banks.json")
        found.append((folder / "banks.json").read_bytes())
    return found


def check(data):
    """The bytes must give a ``ValueError``, or banks that are saved whole and that invert."""
    try:
        banks = parse_per_level(data)
    except ValueError:
        return
    if sum(bank.analysis.numel() for bank in banks) > MOST_TAPS_TO_RUN:
        return

    with tempfile.TemporaryDirectory() as folder:
        banks.save(Path(folder) / "banks.json")
        loaded = tw.nn.PerLevel.load(Path(folder) / "banks.json")
    assert per_level_entries(loaded) == per_level_entries(banks)

    channels = max(bank.channels or 1 for bank in banks)
    generator = torch.Generator().manual_seed(0)
    x = torch.randn(1, channels, 37, dtype=torch.float64, generator=generator)
    for mode in ("zero", "interval"):
        with warnings.catch_warnings(record=True) as caught, tw.use_backend("conv"):
            warnings.simplefilter("always")
            try:
                y = tw.idwt(tw.dwt(x, banks, level=len(banks), mode=mode), banks)
            except ValueError:
                continue

        warned = any(issubclass(warning.category, tw.TorchwaveWarning) for warning in caught)
        assert warned or (y - x).abs().max() < 1e-3, mode


def main():
    with tempfile.TemporaryDirectory() as folder:
        corpus = seeds(Path(folder))

    limits = ["-rss_limit_mb=2000", "-max_len=8192"]
    packages = ("torchwave.banks", "torchwave.catalog.per_level")
    fuzz(check, corpus, *packages, limits=limits, custom_mutator=mutate)


if __name__ == "__main__":
    main()
