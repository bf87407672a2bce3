"""Compare the codec's bytes at equal error: a learned transform against the best named wavelet.

The transform learns on one part of the data, and the streams are of the rest. Every size is that of
the whole stream, with its banks. The named wavelet and its level are chosen for each rate on the
very data that is coded, which favours it.
"""

import argparse
import math
import time
from pathlib import Path
from typing import Any, NamedTuple

import skimage.data
import sleepecg
import torch
from timing import header, machine, row
from torch import Tensor

import torchwave as tw
from torchwave.codec.fields import Reader
from torchwave.codec.layout import Layout

RATES = (0.15, 0.3, 0.6, 1.2)  # Bits a sample, of the named wavelet's stream.

LONGEST_NAMED = 20  # Taps. Longer filters lose on this data, and cost more bytes.
FINALISTS = 3  # So many names are tried at other levels too.
SIZE_FACTOR = 1.12  # Between two streams from whose errors a size is interpolated.


class Coded(NamedTuple):
    """A stream's error in dB below the signal, its bytes, and those of them that hold its banks."""

    snr: float
    size: int
    bank_size: int
    level: int


def code(x: Tensor, size: int, wavelet: Any, level: int | None = None) -> Coded:
    stream = tw.codec.encode(x, size=size, wavelet=wavelet, level=level)
    snr = 10 * math.log10(x.var() / (tw.codec.decode(stream) - x).square().mean())

    layout = Layout.read(Reader(stream))
    no_banks = layout._replace(banks=(), bank=None, rotations=())
    with_banks, without = [len(each.start_header().seal(b"")) for each in (layout, no_banks)]
    return Coded(snr, len(stream), with_banks - without, layout.levels)


def best_named(x: Tensor, size: int) -> tuple[str, Coded]:
    """The name and the level that have the least error in so many bytes."""
    names = [name for name in tw.wavelets() if is_candidate(tw.wavelet(name))]
    by_name = {name: code(x, size, name) for name in names}
    finalists = sorted(names, key=lambda name: -by_name[name].snr)[:FINALISTS]

    results = [
        (name, code(x, size, name, by_name[name].level + change))
        for name in finalists
        for change in range(-4, 3)
    ]
    return max(results, key=lambda result: result[1].snr)


def is_candidate(bank: tw.FilterBank) -> bool:
    return bank.bands == 2 and bank.length <= LONGEST_NAMED


def size_at_equal_error(x: Tensor, transform: Any, named: Coded) -> tuple[float, int]:
    """The bytes with which the transform has the named wavelet's error, and those of its banks."""
    near = code(x, named.size, transform)
    factor = 1 / SIZE_FACTOR if near.snr > named.snr else SIZE_FACTOR

    far = code(x, round(near.size * factor), transform)
    while (far.snr > named.snr) == (near.snr > named.snr):
        near = far
        far = code(x, round(near.size * factor), transform)

    share = (named.snr - near.snr) / (far.snr - near.snr)
    nearest = near if share < 0.5 else far
    return near.size * (far.size / near.size) ** share, nearest.bank_size


def learned_on(training: Tensor, path: Path | None) -> tw.nn.LearnedTransform:
    """The transform of one signal or image, from its file if an earlier run has saved it."""
    if path is not None and path.exists():
        return tw.nn.LearnedTransform.load(path)

    dims = tuple(range(-training.ndim, 0))
    centred = (training - training.mean()).float()
    transform = tw.learn_transform(centred, dim=dims, seed=0, progress=False)
    if path is not None:
        transform.save(path)
    return transform


def compare(title: str, training: Tensor, test: Tensor, path: Path | None) -> None:
    transform = learned_on(training, path)
    report = transform.report
    header(
        f"{title}, {test.numel():,} samples. Learned: {report.winner.name}, {report.gain:+.2f} dB",
        *("bits a sample", "SNR, dB", "best named", "its bytes", "of which bank"),
        *("learned, bytes", "of which banks", "learned over named", "the same, without banks"),
    )

    for rate in RATES:
        name, named = best_named(test, round(rate * test.numel() / 8))
        size, bank_size = size_at_equal_error(test, transform, named)
        row(
            *(rate, f"{named.snr:.1f}", name, named.size, named.bank_size, round(size), bank_size),
            f"{size / named.size:.3f}",
            f"{(size - bank_size) / (named.size - named.bank_size):.3f}",
        )

    start = time.process_time()
    stream = tw.codec.encode(test, test.std().item() / 4, wavelet=transform)
    middle = time.process_time()
    tw.codec.decode(stream)
    end = time.process_time()
    print(f"\nBy step: {middle - start:.2f} s to encode, and {end - middle:.3f} s to decode.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep-in", type=Path, help="a folder for what is learned, to use again")
    folder = parser.parse_args().keep_in
    print(machine(["torch", "numba", "sleepecg", "scikit-image"]))

    ecg, _ = sleepecg.get_toy_ecg()
    ecg = torch.from_numpy(ecg).double()
    brick = torch.from_numpy(skimage.data.brick()).double()
    parts = {
        "ECG": ecg.tensor_split([2 * len(ecg) // 3]),
        "brick": brick.tensor_split(2),
    }
    for name, (training, test) in parts.items():
        compare(name, training, test, folder and folder / f"{name}.json")


if __name__ == "__main__":
    main()
