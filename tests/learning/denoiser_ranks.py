"""A script for torchrun: each rank learns a denoiser from data of its own, and saves it."""

import sys

import torch
import torch.distributed as dist

import torchwave as tw
from torchwave.learning import denoiser_baseline

if __name__ == "__main__":
    dist.init_process_group("gloo")
    rank = dist.get_rank()
    torch.manual_seed(rank)

    denoiser_baseline._wavelets = lambda ndim: ["db2", "sym4"]  # This saves seconds.

    # The ranks differ in the number, the size and the scale of their signals.
    clean = (1 + 4 * rank) * torch.randn(2 + rank, 256 + 100 * rank).cumsum(-1)
    d = tw.learn_denoiser(clean, sigma=2.0, dim=-1, steps=2, progress=False)
    d.save(f"{sys.argv[1]}/{rank}.json")
    dist.destroy_process_group()
