"""Time the continuous transform beside PyWavelets' and ptwt's, and the local cosine transform."""

import argparse
import functools
import math

import numpy as np
import ptwt
import pywt
import torch
from timing import header, machine, race, row

import torchwave as tw

# Signals, samples, wavelet, the number of scales, and the largest of them. The least is 2.
WORKLOADS = [
    (1, 1024, "morl", 64, 128),
    (1, 2048, "cmor1.5-1.0", 64, 256),
    (32, 2048, "mexh", 64, 128),
    (16, 4096, "cmor1.5-1.0", 64, 256),
    (256, 500, "gaus2", 32, 32),
    (1, 131072, "cmor1.5-1.0", 64, 1024),
    (8, 10007, "morl", 48, 512),  # A prime length, which is the worst for a periodic FFT.
]


def milliseconds(times: dict[str, float]) -> list[str]:
    return [f"{1e3 * seconds:.2f}" for seconds in times.values()]


def continuous(rounds: int, device: str) -> None:
    """The peers extend a signal by zeros. PyWavelets has two methods, and runs on the CPU."""
    header(
        "cwt of float32, in ms; the ratios are of the quickest peer to mode zero and to periodic",
        *["signals", "wavelet", "scales", "zero", "periodic", "icwt"],
        *["PyWavelets conv", "PyWavelets fft", "ptwt", "ratios"],
    )
    for batch, size, name, count, largest in WORKLOADS:
        x, scales = torch.randn(batch, size, device=device), np.geomspace(2, largest, count)
        peer = functools.partial(pywt.cwt, x.numpy(force=True), scales, name)
        calls = {
            "zero": functools.partial(tw.cwt, x, name, scales, mode="zero"),
            "periodic": functools.partial(tw.cwt, x, name, scales),
            "icwt": functools.partial(tw.icwt, tw.cwt(x, name, scales), name, scales),
            "conv": functools.partial(peer, method="conv"),
            "fft": functools.partial(peer, method="fft"),
            "ptwt": functools.partial(ptwt.cwt, x, scales, name),
        }
        times = race(calls, rounds, device)
        best = min(times["conv"], times["fft"], times["ptwt"])
        ratios = f"{best / times['zero']:.1f}, {best / times['periodic']:.1f}"
        row(f"{batch}x{size}", name, f"{count} to {largest}", *milliseconds(times), ratios)


def local_cosines(rounds: int, device: str) -> None:
    header("lct of float32, in ms", "signals", "segments", "lct", "ilct", "dyadic search", "copy")
    for shape, length in [((16, 65536), 32), ((16, 65536), 1024), ((1, 100003), 250)]:
        x = torch.randn(shape, device=device)
        calls = {
            "lct": functools.partial(tw.lct, x, length),
            "ilct": functools.partial(tw.ilct, x, length),
            "search": functools.partial(tw.best_segmentation, x, shortest=length),
            "copy": x.clone,
        }
        times = race(calls, math.ceil(rounds / 2), device)
        row("x".join(map(str, shape)), length, *milliseconds(times))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    print(machine(["torch", "PyWavelets", "ptwt"], options.device))
    continuous(options.rounds, options.device)
    local_cosines(options.rounds, options.device)


if __name__ == "__main__":
    main()
