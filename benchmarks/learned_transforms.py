"""What `learn_transform` gains over the best named wavelet, on data that it has not seen.

The named wavelet is found here anew, by trying every name, level and mode with the plain `dwt`. The
gain is over that one, or over the one of the report if that does better on the unseen data.
"""

import argparse
import itertools
import time
import warnings
from collections.abc import Callable

import pywt
import sleepecg
import torch
from photographs import grey
from timing import header, machine, row
from torch import Tensor

import torchwave as tw

KEEP = 0.05
LEVELS = range(3, 9)
MODES = ("interval", "periodization")

Parts = tuple[Tensor, Tensor]  # What is seen, and what is not. Dim 0 counts the signals.
Transform = tw.nn.DWT | tw.nn.LearnedTransform


def long_ecg() -> Parts:
    ecg = torch.tensor(sleepecg.get_toy_ecg()[0], dtype=torch.float32)
    return ecg[:65536].view(-1, 8192), ecg[-32768:].view(-1, 8192)


def short_ecg() -> Parts:
    ecg = torch.tensor(pywt.data.ecg(), dtype=torch.float32)
    return ecg[None, :512], ecg[None, 512:]


def halves(name: str) -> Callable[[], Parts]:
    def load() -> Parts:
        image = torch.tensor(grey(name), dtype=torch.float32)[None]
        middle = image.shape[1] // 2
        return image[:, :middle], image[:, middle:]

    return load


IMAGES = ["brick", "grass", "gravel", "camera", "astronaut"]
DATA = {"ecg": long_ecg, "short-ecg": short_ecg} | {name: halves(name) for name in IMAGES}


@torch.no_grad()
def error_in_db(transform: Transform, x: Tensor) -> float:
    """The error of keeping the largest coefficients of each signal, as a mean of decibels."""
    c = transform(x)
    flat = c.flatten()
    places = flat.abs().topk(round(KEEP * x[0].numel()), sorted=False).indices
    kept = torch.zeros_like(flat).scatter(-1, places, flat.gather(-1, places))

    errors = (transform.inverse(c.unflatten(kept)) - x).square().flatten(1).mean(1)
    return 10 * errors.log10().mean().item()


def best_plain_wavelet(x: Tensor, dim: tuple[int, ...], *, orthogonal: bool) -> Transform:
    names = [name for name in tw.wavelets() if name != "dmey"]
    if orthogonal:
        names = [name for name in names if tw.wavelet(name).is_orthogonal]

    choices = itertools.product(names, LEVELS, MODES)
    layers = [tw.nn.DWT(name, level, dim=dim, mode=mode) for name, level, mode in choices]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tw.TorchwaveWarning)  # Some are ill-conditioned, and lose.
        return min(layers, key=lambda layer: error_in_db(layer, x))


def measure(name: str, *, orthogonal: bool) -> None:
    seen, unseen = DATA[name]()
    dim = tuple(range(1 - seen.ndim, 0))

    start = time.perf_counter()
    learned = tw.learn_transform(seen, dim=dim, orthogonal=orthogonal, seed=0, progress=False)
    seconds = time.perf_counter() - start
    report = learned.report

    rivals = [
        tw.nn.LearnedTransform(**report.named, dim=dim),
        best_plain_wavelet(seen, dim, orthogonal=orthogonal),
    ]
    rival = min(rivals, key=lambda each: error_in_db(each, unseen))
    gain = error_in_db(rival, unseen) - error_in_db(learned, unseen)

    winner = "the named wavelet" if report.gain == 0 else report.winner.name
    shares = f"{report.gain:.1f}", f"{report.learned_gain:.1f}"
    row(name, rival.wavelet, winner, f"{gain:+.1f}", *shares, f"{seconds:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", nargs="+", choices=DATA, default=list(DATA))
    parser.add_argument("--orthogonal", action="store_true")
    options = parser.parse_args()

    print(machine(["torch", "torchwave"]))
    gains = "gain on unseen data, dB", "gain in the report", "of that, learned"
    header(f"With {KEEP:.0%} kept", "data", "best name", "winner", *gains, "seconds")
    for name in options.data:
        measure(name, orthogonal=options.orthogonal)


if __name__ == "__main__":
    main()
