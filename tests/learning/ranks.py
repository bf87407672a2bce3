"""A script for torchrun: each rank learns from data of its own, and saves what it gets."""

import sys
from pathlib import Path

import torch
import torch.distributed as dist

import torchwave as tw
from torchwave.learning.denoiser import baseline


def main(folder):
    rank = dist.get_rank()
    torch.manual_seed(rank)

    # The ranks differ in the number, the size and the scale of their signals.
    time = torch.arange(128 + 20 * rank) + 100 * torch.rand(9 - 4 * rank, 2, 1)
    options = {"wavelets": ["sym4"], "steps": 10, "orthogonal": True, "progress": False}
    transform = tw.learn_transform(10**rank * torch.sin(0.9 * time), **options)
    transform.save(folder / f"transform{rank}.json")

    baseline._wavelets = lambda ndim: ["db2", "sym4"]  # This saves seconds.
    clean = (1 + 4 * rank) * torch.randn(2 + rank, 256 + 100 * rank).cumsum(-1)
    denoiser = tw.learn_denoiser(clean, sigma=2.0, dim=-1, steps=2, progress=False)
    denoiser.save(folder / f"denoiser{rank}.json")

    try:
        tw.learn_transform(torch.full((1000,), torch.nan) if rank else torch.randn(1000), **options)
    except ValueError as error:
        (folder / f"error{rank}.txt").write_text(str(error))


if __name__ == "__main__":
    dist.init_process_group("gloo")
    main(Path(sys.argv[1]))
    dist.destroy_process_group()
