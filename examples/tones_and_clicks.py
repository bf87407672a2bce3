"""Separate tones from clicks: each is sparse in a dictionary in which the other is not."""

import argparse
from pathlib import Path

import matplotlib.figure
import torch

import torchwave as tw

SIZE = 4096


def scene() -> tuple[torch.Tensor, torch.Tensor]:
    """Two notes that swell and fade, and a dozen clicks."""
    t, clicks = torch.arange(SIZE, dtype=torch.float64), torch.zeros(SIZE, dtype=torch.float64)
    notes = [(0.11, 1200, 700), (0.47, 2900, 500)]
    tones = sum((w * t).sin() * (-(((t - at) / width) ** 2)).exp() for w, at, width in notes)
    clicks[torch.randperm(SIZE)[:12]] = (1 + torch.rand(12).double()) * torch.randn(12).sign()
    return tones, clicks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out"), help="the folder for the picture")
    out = parser.parse_args().out
    torch.manual_seed(0)
    truth, sigma = scene(), 0.02
    x = sum(truth) + sigma * torch.randn(SIZE)
    dictionary = tw.pursuit.local_cosines(SIZE, 512) + tw.pursuit.impulses(SIZE)
    solutions = {
        "method of frames": tw.pursuit.method_of_frames(x, dictionary),
        "orthogonal matching pursuit": tw.pursuit.orthogonal_matching_pursuit(
            x, dictionary, tolerance=float(sigma * SIZE**0.5 / x.norm()), steps=300
        ),
        "basis pursuit": tw.pursuit.basis_pursuit(x, dictionary, penalty=3 * sigma),
    }
    figure = matplotlib.figure.Figure(figsize=(12, 7), layout="constrained")
    rows = figure.subplots(len(solutions), 2, sharex=True, sharey=True)
    for (name, found), axes in zip(solutions.items(), rows, strict=True):
        parts, ratios = dictionary.components(found.coefficients), []
        for title, part, true, plot in zip(("tones", "clicks"), parts, truth, axes, strict=True):
            ratios.append(f"{title} {20 * (true.norm() / (part - true).norm()).log10():.1f} dB")
            plot.plot(part, linewidth=0.6)
            plot.set_title(f"{name}: {ratios[-1]}")
        state = "converged" if found.converged else "stopped"
        print(f"{name}: {', '.join(ratios)}; {state} after {found.steps} steps")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "tones_and_clicks.png")


if __name__ == "__main__":
    main()
