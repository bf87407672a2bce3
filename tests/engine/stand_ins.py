"""Stand-ins for what a test cannot count on: a GPU, and a compiler that fails."""

import contextlib
from unittest import mock

import torch

from torchwave.engine import dispatch
from torchwave.engine.cpu import backend, builder, lifting
from torchwave.engine.cpu.loading import sheltered

REASON = "MemoryError: LLVM has run out"


class OnCuda(torch.Tensor):
    """Enough of a CUDA tensor for the choice of a back end."""

    is_cpu, device = False, torch.device("cuda", 1)


@sheltered
def _fail(*_, **__):
    raise MemoryError("LLVM has run out")


@contextlib.contextmanager
def failing_compiler():
    """A context in which no new plan gets its kernels. The failure is forgotten afterwards."""
    backend._phases.cache_clear()
    with (
        mock.patch.object(builder, "kernel_pointer", _fail),
        mock.patch.object(lifting, "compile_lifting", _fail),
        mock.patch.object(dispatch, "_failures", {}),
        mock.patch.object(dispatch, "_warned", set()),
    ):
        yield
