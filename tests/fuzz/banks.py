"""Fuzz the two encodings of a bank: its JSON file, and the snapshot that a layer's pickle holds.

Run it as ``python -m tests.fuzz.banks -max_total_time=300``.
"""

import json
import random
import tempfile
import warnings
from pathlib import Path

import torch

import torchwave as tw
from tests.fuzz.running import fuzz
from torchwave.banks.file import parse_bank
from torchwave.banks.snapshot import freeze_angles, freeze_detached, thaw

# A larger bank is only read, since transforming with it would take most of the fuzzer's time.
MOST_TAPS_TO_RUN = 400

ODD_VALUES = [
    *[None, True, "", "\ud800", [], {}, [[]], [[[1]]], {"shape": []}, {"shape": [0, 2]}],
    *[0, 1, -1, 2, 3, 64, 2047, 4096, 65_536, 2**31, -(2**63), 2**64, 10**400],
    *[0.5, 1e-320, 1e154, 1e308, float("inf"), float("nan")],
]


def seeds(folder):
    """The files and the snapshots of banks of every sort."""
    torch.manual_seed(0)
    with torch.no_grad():
        cosine = tw.nn.CosineModulatedBank(4, 16)()
        banks = [
            tw.wavelet("bior2.2"),
            tw.wavelet("ghm"),
            tw.FilterBank(torch.randn(2, 3, 4), stride=2, name="frame"),
            tw.nn.LatticeBank(6)(),
            tw.nn.LatticeBank(4, channels=2)(),
            tw.nn.HouseholderBank(3, 6)(),
            tw.nn.LiftingBank()(),
            tw.nn.LiftingBank(channels=2)(),
            cosine,
        ]

    found = [freeze_angles(cosine)]
    for bank in banks:
        bank.save(folder / "bank.json")
        found += [(folder / "bank.json").read_bytes(), freeze_detached(bank)]
    return found


def check(data):
    """Read the bytes in both ways. Each must give a bank that works, or a ``ValueError``."""
    readers = [parse_bank]
    if data.startswith((b'{"name"', b"cosine")):
        readers.append(thaw)

    for read in readers:
        try:
            bank = read(data)
        except ValueError:
            continue
        if bank.bands * bank.length * (bank.channels or 1) <= MOST_TAPS_TO_RUN:
            check_bank(bank)


def check_bank(bank):
    """The bank must be saved whole, and every inverse must be right, warn or refuse."""
    assert bank.analysis.isfinite().all()
    assert bank.synthesis.isfinite().all()

    with tempfile.TemporaryDirectory() as folder:
        bank.save(Path(folder) / "bank.json")
        loaded = tw.FilterBank.load(Path(folder) / "bank.json")
    assert torch.equal(loaded.analysis, bank.analysis)
    assert torch.equal(loaded.synthesis, bank.synthesis)

    generator = torch.Generator().manual_seed(0)
    x = torch.randn(1, bank.channels or 1, 37, dtype=torch.float64, generator=generator)
    for forward, inverse, mode in [
        (tw.dwt, tw.idwt, "zero"),
        (tw.dwt, tw.idwt, "interval"),
        (tw.lwt, tw.ilwt, "interval"),
    ]:
        with warnings.catch_warnings(record=True) as caught, tw.use_backend("conv"):
            warnings.simplefilter("always")
            try:
                y = inverse(forward(x, bank, level=1, mode=mode), bank)
            except ValueError:
                continue

        warned = any(issubclass(warning.category, tw.TorchwaveWarning) for warning in caught)
        assert warned or (y - x).abs().max() < 1e-3, (forward.__name__, mode)


def with_odd_value(data, rng):
    """Change one value of the JSON part, which a change of random bytes would seldom survive."""
    tag = b"cosine\0" if data.startswith(b"cosine\0") else b""
    header, zero, numbers = data.removeprefix(tag).partition(b"\0")
    root = [json.loads(header)]

    parent, key = root, 0
    while isinstance(parent[key], (list, dict)) and parent[key] and rng.random() < 0.85:
        parent = parent[key]
        key = rng.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))

    choice = rng.random()
    if choice < 0.15 and parent is not root:
        del parent[key]
    elif choice < 0.3 and isinstance(parent, list):
        parent.insert(key, parent[key])
    elif choice < 0.5 and type(parent[key]) is int:
        parent[key] += rng.choice([-2, -1, 1, 2])
    else:
        parent[key] = rng.choice(ODD_VALUES)
    return tag + json.dumps(root[0]).encode() + zero + numbers


def mutate(data, most_bytes, seed):
    import atheris

    rng = random.Random(seed)
    if rng.random() < 0.6:
        try:
            return with_odd_value(data, rng)[:most_bytes]
        except (ValueError, RecursionError):
            pass
    return atheris.Mutate(data, most_bytes)


def main():
    with tempfile.TemporaryDirectory() as folder:
        corpus = list(seeds(Path(folder)))

    limits = ["-rss_limit_mb=2000", "-max_len=8192"]
    fuzz(check, corpus, "torchwave.banks", limits=limits, custom_mutator=mutate)


if __name__ == "__main__":
    main()
