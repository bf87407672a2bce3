"""Compare the denoisers with each other and with scikit-image's, on photographs and signals."""

import argparse
import functools
import statistics

import numpy as np
import pywt
import torch
from photographs import COLOR, GREY, UNSEEN, grey, psnr
from skimage.restoration import denoise_wavelet
from timing import header, machine, race, row

import torchwave as tw

THRESHOLDS = [3, "universal", "sure", "bayes", "local"]
THEIRS = "scikit-image's default"
METHODS = {
    "default": tw.denoise,
    THEIRS: lambda x: denoise_wavelet(x.numpy()),
    "local": functools.partial(tw.denoise, threshold="local"),
    "sym8": functools.partial(tw.denoise, wavelet="sym8"),
    "scikit-image, sym8": lambda x: denoise_wavelet(x.numpy(), wavelet="sym8"),
}


def noisy(clean: np.ndarray, sigma: float) -> torch.Tensor:
    noise = np.random.default_rng(0).standard_normal(clean.shape)
    return torch.from_numpy(clean + sigma * noise).float()


def mean_psnr(method, cleans: list[np.ndarray], sigma: float) -> str:
    return f"{statistics.mean(psnr(method(noisy(x, sigma)), x) for x in cleans):.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    rounds = parser.parse_args().rounds
    print(machine(["torch", "scikit-image"]))
    images, seen = ([grey(name) for name in names] for names in (UNSEEN, GREY + COLOR))
    signals = [(x - x.min()) / np.ptp(x) for x in (pywt.data.ecg(), pywt.data.nino()[1])]
    calls = [
        {name: functools.partial(f, noisy(x, 0.1)) for name, f in METHODS.items()} for x in images
    ]
    times = [race(each, rounds) for each in calls]
    others = "seen images, 0.1", "ECG, 0.1", "Nino, 0.1"
    header("Mean PSNR in dB", "method", "noise 0.05", "0.1", "0.2", *others, "ms an image")
    for name, method in METHODS.items():
        cells = [mean_psnr(method, images, sigma) for sigma in (0.05, 0.1, 0.2)]
        time = 1e3 * statistics.mean(each[name] for each in times)
        cells += [mean_psnr(method, cleans, 0.1) for cleans in (seen, signals[:1], signals[1:])]
        row(name, *cells, f"{time:.1f}")
    header("The default's time over scikit-image's", *UNSEEN)
    row(*[f"{each['default'] / each[THEIRS]:.2f}" for each in times])
    header("Images at noise 0.1, by threshold", "transform", *map(str, THRESHOLDS))
    for transform in ("swt", "dwt", "wpt"):
        methods = [
            functools.partial(tw.denoise, transform=transform, threshold=t) for t in THRESHOLDS
        ]
        row(transform, *[mean_psnr(method, images, 0.1) for method in methods])


if __name__ == "__main__":
    main()
