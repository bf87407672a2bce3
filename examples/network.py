"""Train a bank inside a small network, which takes the noise out of patches of a photograph."""

import argparse

import skimage.data
import torch
from torch import Tensor

import torchwave as tw

NOISE, PATCH = 0.1, 32


class Denoiser(torch.nn.Module):
    """An orthogonal transform, a gate on each coefficient that sees its neighbours, and back."""

    def __init__(self) -> None:
        super().__init__()
        self.bank = tw.nn.HouseholderBank(bands=4, length=8)
        self.down = tw.nn.WaveletUnshuffle(self.bank, mode="interval")
        self.gate = torch.nn.Sequential(
            torch.nn.Conv2d(16, 32, 3, padding=1),
            torch.nn.ReLU(),
            torch.nn.Conv2d(32, 16, 1),
            torch.nn.Sigmoid(),
        )
        self.up = tw.nn.WaveletShuffle(self.bank, mode="interval")

    def forward(self, x: Tensor) -> Tensor:
        bands = self.down(x)
        return self.up(bands * self.gate(bands.abs()), x.shape[-2:])


def patches(image: Tensor) -> Tensor:
    tiles = image.unfold(0, PATCH, PATCH).unfold(1, PATCH, PATCH)
    return tiles.reshape(-1, 1, PATCH, PATCH) / 255 - 0.5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=400)
    steps = parser.parse_args().steps
    for learning in (False, True):
        torch.manual_seed(0)
        clean = patches(torch.tensor(skimage.data.camera()))
        seen, unseen = clean[torch.randperm(len(clean))].chunk(2)
        model = Denoiser()
        model.bank.requires_grad_(learning)
        optimiser = torch.optim.Adam(model.parameters(), lr=0.02)
        for _ in range(steps):
            x = seen[torch.randint(len(seen), (32,))]
            optimiser.zero_grad()
            (model(x + NOISE * torch.randn_like(x)) - x).square().mean().backward()
            optimiser.step()
        with torch.no_grad():
            error = (model(unseen + NOISE * torch.randn_like(unseen)) - unseen).square().mean()
            drift = (model.up(model.down(unseen)) - unseen).abs().max()
        kind = "learned" if learning else "fixed"
        print(
            f"{kind} bank: {-10 * error.log10():.2f} dB on unseen patches, round trip {drift:.0e}"
        )


if __name__ == "__main__":
    main()
