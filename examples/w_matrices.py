"""The experiments of Kwong and Tang (1994): their Tables 1 to 3, and a quantised photograph."""

import argparse
from pathlib import Path

import skimage.data
import skimage.io
import torch
from torch import Tensor

import torchwave as tw

QS = tw.design.w_pair([-1, 3, 3, -1], [-1, 3, -3, 1], norm=False)  # The paper's integer taps.
D4 = tw.design.w_orthogonal(3**0.5)
KEPT = (3, 5, 8, 10, 13, 15, 18, 20, 23, 25)
STEPS = (800, 5000, 20000)  # Finest level first. The band "dd" has four times the step.
PLANE = (0, 1)


def cubes() -> None:
    print("Table 1: two levels of the cubes of 1 to 10")
    low = torch.arange(1, 11, dtype=torch.float64) ** 3
    for level in (1, 2):
        c = tw.wmt(low, QS, level=1)
        low = c.approx
        print(f"low{level} ", low.long().tolist())
        print(f"high{level}", c.band(1, "d").long().tolist())


def error(x: Tensor, bank: tw.FilterBank, count: int, compensated: bool = False) -> float:
    """The relative error with the whole lowpass and the ``count`` largest details."""
    c = tw.wmt(x, bank, level=1)
    kept = c.map_details(lambda d: d.scatter(0, d.abs().argsort(descending=True)[count:], 0))
    if compensated:
        kept = tw.compensate(c, kept, bank)
    return float((tw.iwmt(kept, bank) - x).norm() / x.norm())


def sines(table: int, frequency: float) -> None:
    print(f"\nTable {table}: sin(n / 10) + 0.2 sin({frequency} n)")
    print("kept  compensated        QS        D4")
    n = torch.arange(1, 101, dtype=torch.float64)
    x = (n / 10).sin() + 0.2 * (frequency * n).sin()
    for count in KEPT:
        errors = error(x, QS, count, compensated=True), error(x, QS, count), error(x, D4, count)
        print(f"{count:4}   " + "".join(f"{value:10.6f}" for value in errors))


def rounded(band: Tensor, step: float) -> Tensor:
    return step * (band / step).round()


def quantised(image: Tensor, compensated: bool) -> tw.Coefficients:
    """Level by level, so that each lowpass can make up for its details before it is split."""
    low, details = image, []
    for step in STEPS:
        c = tw.wmt(low, QS, level=1, dim=PLANE)
        details.append(list(map(rounded, c.details[0], (step, step, 4 * step))))
        kept = c.replace(details=details[-1:])
        low = (tw.compensate(c, kept, QS) if compensated else kept).approx
    approx = rounded(low, STEPS[-1])
    return tw.Coefficients(approx, details, PLANE, "interval", image.shape, transform="wmt")


def entropy(band: Tensor) -> float:
    """The bits that a band takes if each value is coded by its frequency there."""
    counts = band.unique(return_counts=True)[1]
    return float(-(counts * (counts / band.numel()).log2()).sum())


def photograph(out: Path | None) -> None:
    image = torch.tensor(skimage.data.camera(), dtype=torch.float64)
    print(f"\nA photograph of {image.numel()} pixels, in three levels with the steps {STEPS}")
    for name in ("plain", "compensated"):
        c = quantised(image, compensated=name == "compensated")
        restored = tw.iwmt(c, QS).round().clamp(0, 255)
        counts = [sum(int(band.count_nonzero()) for band in bands) for bands in c.details]
        bits = entropy(c.approx) + sum(entropy(band) for bands in c.details for band in bands)
        psnr = 10 * (255**2 / (restored - image).square().mean()).log10()
        print(
            f"{name:12}nonzero details {counts}, ratio {8 * image.numel() / bits:.1f} by "
            f"entropy, {psnr:.2f} dB"
        )
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
            skimage.io.imsave(out / f"{name}.png", restored.byte().numpy())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="a folder for the restored photographs")
    out = parser.parse_args().out
    cubes()
    sines(2, 0.5)
    sines(3, 1.0)
    photograph(out)


if __name__ == "__main__":
    main()
