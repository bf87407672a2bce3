"""Telling ordinary execution from tracing.

``torch.compile``, ``torch.export`` and ``torch.func`` run our Python on stand-ins for tensors. A
stand-in has no numbers to read, and one that is cached breaks every later call. The functions here
say when that is happening, and `untraced` steps outside it.

PyTorch has no public way to ask most of this. Its private names are looked up when they are
called, so that a release which moves one does not stop ``import torchwave``.
"""

import contextlib
from collections.abc import Iterator

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.autograd import forward_ad
from torch.compiler import is_compiling, is_dynamo_compiling

# What is running.


def is_tracing() -> bool:
    """Whether a compiler, an exporter or a dispatch mode (such as fake tensors) is watching."""
    return is_compiling() or torch._C._len_torch_dispatch_stack() > 0 or torch._C._is_tracing()


def is_eager() -> bool:
    """Whether operators simply run: with no tracing, ``torch.func`` or forward-mode tangents."""
    return not (is_tracing() or in_func_transform() or in_forward_ad())


def is_jit_tracing() -> bool:
    """Whether ``torch.jit.trace`` is at work, under which even sizes are tensors."""
    return not is_dynamo_compiling() and torch._C._is_tracing()


def in_dispatch_mode() -> bool:
    """Whether a ``TorchDispatchMode``, such as a counter of FLOPs, sees every operator."""
    return torch._C._len_torch_dispatch_stack() > 0


def in_forward_ad() -> bool:
    """Whether tensors may carry the tangents of forward-mode differentiation."""
    return forward_ad._current_level >= 0


def in_func_transform() -> bool:
    """Whether a transform of ``torch.func``, such as ``vmap`` or ``grad``, is running."""
    return torch._C._are_functorch_transforms_active()


def func_transforms() -> list[str]:
    """The running transforms of ``torch.func``: "Vmap", "Grad", "Jvp" or "Functionalize"."""
    return [layer.key().name for layer in torch._C._functorch.get_interpreter_stack() or []]


# What a tensor is.


def shape_of(tensor: Tensor) -> tuple[int, ...]:
    """The tensor's sizes as numbers, which they are not under ``torch.jit.trace``."""
    if is_jit_tracing():
        return tuple(map(int, tensor.shape))
    return tuple(tensor.shape)


def has_own_dispatch(tensor: Tensor) -> bool:
    """Whether ``tensor`` is of a subclass, such as a fake tensor, that runs operators itself."""
    return type(tensor).__torch_dispatch__ is not Tensor.__torch_dispatch__


def has_values(tensor: Tensor) -> bool:
    """Whether ``tensor`` is plain memory: not fake, meta, or wrapped by ``torch.func``."""
    return (
        not is_dynamo_compiling()
        and type(tensor).__torch_dispatch__ is Tensor.__torch_dispatch__
        and not tensor.is_meta
        and torch._C._has_storage(tensor)
        and not torch._C._functorch.is_functorch_wrapped_tensor(tensor)
    )


def is_readable(tensor: Tensor) -> bool:
    """Whether a check of the values neither breaks a traced graph nor waits for a GPU."""
    return not is_tracing() and tensor.is_cpu and has_values(tensor)


def is_constant(tensor: Tensor) -> bool:
    """Whether ``tensor`` has values, and no derivative is being taken in them."""
    if tensor.requires_grad or not has_values(tensor):
        return False
    return not in_forward_ad() or forward_ad.unpack_dual(tensor).tangent is None


def unwrap(tensor: Tensor) -> Tensor:
    """The tensor inside the wrappers of ``torch.func``, with the batch dims of any ``vmap``."""
    while torch._C._functorch.is_functorch_wrapped_tensor(tensor):
        tensor = torch._C._functorch.get_unwrapped(tensor)
    return tensor


# Stepping outside.


@contextlib.contextmanager
def untraced() -> Iterator[None]:
    """Step outside every mode, so that tensors made here are ordinary ones and safe to keep."""
    from torch.utils._python_dispatch import _disable_current_modes

    jit_state = torch._C._get_tracing_state()
    if jit_state is not None:
        torch._C._set_tracing_state(None)  # type: ignore[attr-defined]

    try:
        with (
            _disable_current_modes(),
            torch._C.DisableTorchFunction(),
            torch._C._DisableFuncTorch(),
            torch.inference_mode(False),
        ):
            yield
    finally:
        if jit_state is not None:
            torch._C._set_tracing_state(jit_state)  # type: ignore[attr-defined]


def to_numpy(tensor: Tensor) -> NDArray[np.float64]:
    """The numbers of a tensor that `has_values`, in float64. They must not be written to."""
    if is_tracing() or in_func_transform():
        with untraced():
            return _float64_array(tensor)
    return _float64_array(tensor)


def _float64_array(tensor: Tensor) -> NDArray[np.float64]:
    if tensor.dtype != torch.float64:
        tensor = tensor.cpu().double()  # In this order, since some devices have no float64.
    return tensor.numpy(force=True)
