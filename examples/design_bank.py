"""Design 8-band orthogonal banks that keep frequencies apart, by gradient descent and no data."""

import argparse
import math
from pathlib import Path

import matplotlib.axes
import matplotlib.figure
import torch

import torchwave as tw

BANDS = 8


def decibels(energy: float) -> str:
    return f"{10 * math.log10(energy):.1f} dB"


def design(name: str, bank: torch.nn.Module, steps: int, row: list[matplotlib.axes.Axes]) -> None:
    """Update the bank, and draw it before and after."""
    with torch.no_grad():
        before = bank()
    result = tw.fit(bank, loss="stopband", steps=steps, seed=0)
    with torch.no_grad():
        after = bank()
    x = torch.randn(1000, dtype=torch.float64)
    error = (tw.idwt(tw.dwt(x, after, mode="interval"), after) - x).abs().max()
    print(f"{name}, {bank.bands} bands of {bank.length} taps")
    print(f"  stopband energy   {decibels(result.initial_loss)} -> {decibels(result.loss)}")
    print(f"  round-trip error  {error:.1e}")

    tw.plot.frequency_response(before, decibels=True, ax=row[0]).set_title(f"{name}: as it starts")
    tw.plot.frequency_response(after, decibels=True, ax=row[1]).set_title("designed")
    tw.plot.filters(after, ax=row[2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out"), help="the folder for the results")
    parser.add_argument("--steps", type=int, default=600, help="of descent")
    options = parser.parse_args()
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(str(error))

    banks = {
        "cosine-modulated": tw.nn.CosineModulatedBank(BANDS, length=64),
        "linear-phase": tw.nn.LinearPhaseBank(BANDS, length=40),
    }
    figure = matplotlib.figure.Figure(figsize=(15, 8), layout="constrained")
    for (name, bank), row in zip(banks.items(), figure.subplots(len(banks), 3), strict=True):
        design(name, bank, options.steps, list(row))
        bank().save(options.out / f"{name}.json")
    figure.savefig(options.out / "design.png")
    print(f"The picture and the banks are in {options.out}")


if __name__ == "__main__":
    main()
