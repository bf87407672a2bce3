"""Learn a transform for an ECG and one for a texture, and draw what they have learned.

A transform builds a signal from *atoms*, one for each coefficient. The pictures show some atoms,
each beside the average of the signal around the places where that atom is strongest.
"""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.figure
import skimage.data
import sleepecg
import torch
from torch import Tensor

import torchwave as tw

KEEP = 0.05
PLANE = (-2, -1)
PLACES = 40  # The signal is averaged over so many places for each atom.


@torch.no_grad()
def error_in_db(transform: tw.nn.LearnedTransform, x: Tensor) -> float:
    """The mean squared error of keeping only the largest coefficients of ``x``."""
    c = transform(x)
    flat = c.flatten()
    least = flat.abs().topk(round(KEEP * flat.numel())).values[-1]
    restored = transform.inverse(c.unflatten(flat * (flat.abs() >= least)))
    return 10 * math.log10((restored - x).square().mean())


def best_named(transform: tw.nn.LearnedTransform) -> tw.nn.LearnedTransform:
    """The transform of the named wavelet that this one had to beat."""
    assert transform.report is not None
    return tw.nn.LearnedTransform(**transform.report.named, dim=transform.dim)


def learn(title: str, seen: Tensor, unseen: Tensor, **options: Any) -> tw.nn.LearnedTransform:
    """Learn from one part of a signal, print the report, and check it on another part."""
    print(f"\n{title}\n")
    dim = tuple(range(-seen.ndim, 0))
    transform = tw.learn_transform(seen, dim=dim, keep=KEEP, seed=0, **options)
    print(transform.report)

    gain = error_in_db(best_named(transform), unseen) - error_in_db(transform, unseen)
    with torch.no_grad():
        round_trip = (transform.inverse(transform(unseen)) - unseen).abs().max()
    print(f"\n  gain on the unseen part  {gain:+.2f} dB")
    print(f"  round-trip error         {round_trip:.1e}")
    return transform


@torch.no_grad()
def atom_and_shape(
    transform: tw.nn.LearnedTransform, x: Tensor, level: int, number: int, radius: int
) -> tuple[Tensor, Tensor]:
    """The atom of one detail band, and the signal's average where that band is strongest."""
    c = transform(x)
    band = c.details[level][number]
    strides = [size // length for size, length in zip(x.shape, band.shape, strict=True)]

    def window(signal: Tensor, place: list[int]) -> Tensor:
        centres = [at * stride + stride // 2 for at, stride in zip(place, strides, strict=True)]
        return signal[tuple(slice(max(at - radius, 0), at + radius) for at in centres)]

    impulse = c.map(torch.zeros_like)
    middle = [length // 2 for length in band.shape]
    impulse.details[level][number][tuple(middle)] = 1
    atom = window(transform.inverse(impulse), middle)

    # A negative coefficient means that the signal there is the atom upside down.
    shapes = [band[tuple(at)].sign() * window(x, at) for at in strongest_places(band)]
    shape = torch.stack([each for each in shapes if each.shape == atom.shape]).mean(0)
    return atom.cpu(), (shape - shape.mean()).cpu()


def strongest_places(band: Tensor) -> Iterator[list[int]]:
    flat_places = band.abs().flatten().topk(min(PLACES, band.numel())).indices
    yield from torch.stack(torch.unravel_index(flat_places, band.shape), 1).tolist()


def draw_ecg(transform: tw.nn.LearnedTransform, ecg: Tensor, rate: int, path: Path) -> None:
    figure = matplotlib.figure.Figure(figsize=(12, 5.5), layout="constrained")
    top, bottom = figure.subfigures(2, 1, height_ratios=[1, 1.5])

    axes = top.subplots()
    axes.plot(torch.arange(6 * rate) / rate, ecg[-6 * rate :].cpu(), color="0.4")
    axes.set(title="An ECG (MIT-BIH record 208)", xlabel="seconds", ylabel="mV")

    named = best_named(transform)
    levels = range(2, min(6, transform.level, named.level))
    for level, axes in zip(levels, bottom.subplots(1, len(levels), squeeze=False)[0], strict=True):
        radius = 4 * 2**level + 8
        atom, shape = atom_and_shape(transform, ecg, level, 0, radius)
        named_atom, _ = atom_and_shape(named, ecg, level, 0, radius)

        time = 1000 * torch.arange(-radius, radius) / rate
        sign = shape[shape.abs().argmax()].sign()
        axes.plot(time, sign * shape / shape.norm(), color="0.7", lw=4, label="the ECG there")
        axes.plot(time, sign * atom, label="learned")
        axes.plot(time, named_atom * (named_atom @ atom).sign() * sign, ":", label=named.wavelet)
        axes.set(title=f"level {level + 1}", xlabel="ms", yticks=[])
    figure.legend(*bottom.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path)


def draw_texture(transform: tw.nn.LearnedTransform, image: Tensor, path: Path) -> None:
    figure = matplotlib.figure.Figure(figsize=(12, 3.6), layout="constrained")
    left, right = figure.subfigures(1, 2, width_ratios=[1, 3])

    axes = left.subplots()
    axes.imshow(image[:128, :128].cpu(), cmap="gray")
    axes.set(title="A brick wall", xticks=[], yticks=[])

    with torch.no_grad():
        energies = torch.stack([band.square().sum() for band in transform(image).details[0]])
    numbers = energies.topk(min(7, len(energies))).indices.tolist()

    grid = right.subplots(2, len(numbers), squeeze=False)
    for number, column in zip(numbers, grid.T, strict=True):
        pictures = atom_and_shape(transform, image, 0, number, radius=16)
        for picture, axes in zip(pictures, column, strict=True):
            most = picture.abs().max().item()
            axes.imshow(picture, cmap="gray", vmin=-most, vmax=most)
            axes.set(xticks=[], yticks=[])
    grid[0, 0].set_ylabel("learned")
    grid[1, 0].set_ylabel("the wall there")
    right.suptitle("The atoms of level 1 that carry most energy")
    figure.savefig(path)


def learn_and_draw(folder: Path, device: str, **options: Any) -> None:
    """Run both examples. The options are those of `torchwave.learn_transform`."""
    samples, rate = sleepecg.get_toy_ecg()
    ecg = torch.tensor(samples, dtype=torch.float32, device=device)
    seen, unseen = ecg[:65536], ecg[-32768:]
    transform = learn("Learning on the first three minutes of an ECG", seen, unseen, **options)
    draw_ecg(transform, unseen, rate, folder / "ecg.png")
    print(f"  picture                  {folder / 'ecg.png'}")

    seen, unseen = (torch.tensor(skimage.data.brick(), device=device) / 255).chunk(2)
    transform = learn("Learning on the top half of a brick wall", seen, unseen, **options)
    draw_texture(transform, unseen, folder / "brick.png")
    print(f"  picture                  {folder / 'brick.png'}")


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--out", type=Path, default=Path("out"), help="the folder for pictures")
    parser.add_argument("--steps", type=int, default=400, help="of learning")
    parser.add_argument("--wavelets", nargs="+", help="the names to beat; default: all")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser)
    options = parser.parse_args()

    options.out.mkdir(parents=True, exist_ok=True)
    learn_and_draw(options.out, options.device, steps=options.steps, wavelets=options.wavelets)


if __name__ == "__main__":
    main()
