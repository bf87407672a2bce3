"""Agreement among the processes of ``torch.distributed``. Without it there is one rank."""

import os

import torch
import torch.distributed as dist
from torch import Tensor


def rank_and_world_size() -> tuple[int, int]:
    """This process's rank, and the number of ranks."""
    if dist.is_available() and dist.is_initialized():
        return dist.get_rank(), dist.get_world_size()
    return 0, 1


def launched_rank_and_world_size() -> tuple[int, int]:
    """As `rank_and_world_size`, but without a process group it goes by what ``torchrun`` says."""
    if rank_and_world_size()[1] == 1 and "LOCAL_WORLD_SIZE" in os.environ:
        return int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"])
    return rank_and_world_size()


def sum_over_ranks(x: Tensor) -> Tensor:
    """The sum of ``x`` over all ranks."""
    if rank_and_world_size()[1] == 1:
        return x
    shared = x.to("cuda" if dist.get_backend() == "nccl" else "cpu", copy=True)
    dist.all_reduce(shared)
    return shared.to(x.device)


def from_first_rank(x: Tensor) -> Tensor:
    """The ``x`` of rank 0."""
    return sum_over_ranks(x if rank_and_world_size()[0] == 0 else torch.zeros_like(x))
