"""Draw every picture of torchwave.plot."""

import argparse
from pathlib import Path

import matplotlib.figure
import pywt.data
import skimage.data
import torch

import torchwave as tw


def transforms(figure: matplotlib.figure.Figure) -> None:
    first, second, third = figure.subplots(1, 3)
    image = torch.tensor(skimage.data.astronaut()) / 255
    c = tw.dwt(image, "bior4.4", level=3, dim=(0, 1), mode="interval")
    tw.plot.subbands(c, ax=first).set_title("subbands")

    t = torch.arange(1024.0)
    x = (t.square() / 1200).sin() + (0.25 * t).sin() + 8 * (t == 300)
    scales = tw.frequency_to_scale("morse", torch.logspace(-2.2, -0.4, 96))
    tw.plot.scalogram(tw.cwt(x, "morse", scales), "morse", scales, ax=second)
    second.set_title("a chirp, a tone and a click")
    best = tw.best_basis(tw.wpt(x, "sym8", level=6, mode="interval"))
    tw.plot.tiling(best, ax=third).set_title("their best packet basis")


def banks(figure: matplotlib.figure.Figure) -> None:
    panels = figure.subplots(2, 3).ravel()
    ecg, bank = torch.tensor(pywt.data.ecg()).float(), tw.nn.HouseholderBank(bands=3, length=9)
    tw.plot.coefficients(tw.dwt(ecg, "sym4", level=4, mode="interval"), ax=panels[0])
    tw.plot.learning_curve(tw.fit(bank, ecg, level=3, steps=40, seed=0), ax=panels[1])
    tw.plot.filters(bank, ax=panels[2])
    tw.plot.frequency_response("db8", decibels=True, ax=panels[3])
    tw.plot.functions("db4", ax=panels[4])
    tw.plot.functions("ghm", ax=panels[5])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out"), help="the folder for pictures")
    folder = parser.parse_args().out
    folder.mkdir(parents=True, exist_ok=True)
    for draw, height in [(transforms, 4), (banks, 7.5)]:
        draw(figure := matplotlib.figure.Figure((13, height), 80, layout="constrained"))
        figure.savefig(path := folder / f"{draw.__name__}.png")
        print(path)


if __name__ == "__main__":
    main()
