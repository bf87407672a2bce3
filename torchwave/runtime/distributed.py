"""Agreement among the processes of ``torch.distributed``. Without it there is one rank."""

import os

import torch
import torch.distributed as dist
from torch import Tensor


def position() -> tuple[int, int]:
    """This process's rank, and the number of ranks."""
    if dist.is_available() and dist.is_initialized():
        return dist.get_rank(), dist.get_world_size()
    return 0, 1


def launched() -> tuple[int, int]:
    """As `position`, but without a process group it goes by what ``torchrun`` says."""
    if position()[1] == 1 and "LOCAL_WORLD_SIZE" in os.environ:
        return int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"])
    return position()


def total(x: Tensor) -> Tensor:
    """The sum of ``x`` over all ranks."""
    if position()[1] == 1:
        return x
    shared = x.to("cuda" if dist.get_backend() == "nccl" else "cpu", copy=True)
    dist.all_reduce(shared)
    return shared.to(x.device)


def leading(x: Tensor) -> Tensor:
    """The ``x`` of rank 0."""
    return total(x if position()[0] == 0 else torch.zeros_like(x))
