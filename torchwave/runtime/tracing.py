"""Telling ordinary execution from tracing, so that no traced tensor is ever read or cached."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch._C import _is_tracing as _jit_tracing
from torch._C import _len_torch_dispatch_stack as _dispatch_modes
from torch.compiler import is_compiling, is_dynamo_compiling
from torch.utils._python_dispatch import _disable_current_modes

P = ParamSpec("P")
T = TypeVar("T")


def tracing() -> bool:
    """Whether a compiler, an exporter or a dispatch mode (such as fake tensors) is watching."""
    return is_compiling() or _dispatch_modes() > 0 or _jit_tracing()


def is_eager() -> bool:
    """Whether operators simply run: with no `tracing`, ``torch.func`` or forward-mode tangents."""
    return not (
        tracing()
        or torch._C._are_functorch_transforms_active()
        or torch.autograd.forward_ad._current_level >= 0
    )


def recording() -> bool:
    """Whether ``torch.jit.trace`` is at work, under which even sizes are tensors."""
    return not is_dynamo_compiling() and _jit_tracing()


def shape_of(tensor: Tensor) -> tuple[int, ...]:
    """The tensor's sizes as numbers, which they are not while `recording`."""
    return tuple(map(int, tensor.shape)) if recording() else tuple(tensor.shape)


def has_values(tensor: Tensor) -> bool:
    """Whether ``tensor`` is plain memory: not fake, meta, or wrapped by ``torch.func``."""
    return (
        not is_dynamo_compiling()
        and type(tensor).__torch_dispatch__ is Tensor.__torch_dispatch__
        and not tensor.is_meta
        and torch._C._has_storage(tensor)
        and not torch._C._functorch.is_functorch_wrapped_tensor(tensor)
    )


def unwrapped(tensor: Tensor) -> Tensor:
    """The tensor inside the wrappers of ``torch.func``, with the batch dims of any ``vmap``."""
    while torch._C._functorch.is_functorch_wrapped_tensor(tensor):
        tensor = torch._C._functorch.get_unwrapped(tensor)
    return tensor


def is_constant(tensor: Tensor) -> bool:
    """Whether ``tensor`` has values, and no derivative is being taken in them."""
    forward_ad = torch.autograd.forward_ad
    return (
        not tensor.requires_grad
        and has_values(tensor)
        and (forward_ad._current_level < 0 or forward_ad.unpack_dual(tensor).tangent is None)
    )


@contextlib.contextmanager
def untraced() -> Iterator[None]:
    """Step outside every mode, so that tensors made here are ordinary ones and safe to keep."""
    state = torch._C._get_tracing_state()
    if state is not None:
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
        if state is not None:
            torch._C._set_tracing_state(state)  # type: ignore[attr-defined]


def values(tensor: Tensor) -> NDArray[np.float64]:
    """The numbers in a tensor that `has_values`, as an array that must not be written to."""
    if tracing() or torch._C._are_functorch_transforms_active():
        with untraced():
            return _array(tensor)
    return _array(tensor)


def _array(tensor: Tensor) -> NDArray[np.float64]:
    return (tensor if tensor.dtype == torch.float64 else tensor.cpu().double()).numpy(force=True)


def cached(size: int) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """An LRU cache that tracing bypasses: there sizes are symbols, and tensors must not be kept."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @functools.lru_cache(size)
        def remembered(*args: Any, **kwargs: Any) -> T:
            with untraced():
                return function(*args, **kwargs)

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            if tracing():
                return function(*args, **kwargs)
            return remembered(*args, **kwargs)  # type: ignore[arg-type]

        return call

    return decorate


def compile_time(function: Callable[P, T]) -> Callable[P, T]:
    """Have ``torch.compile`` call ``function`` while tracing, and keep its result as a constant.

    This is ``torch.compiler.assume_constant_result`` without its import of the whole compiler,
    which takes seconds.
    """
    function._dynamo_marked_constant = True  # type: ignore[attr-defined]
    return function


def planned(function: Callable[P, T]) -> Callable[P, T]:
    """Have a function from tuples to tuples run once, and outside any traced graph."""
    remembered = functools.lru_cache(128)(function)

    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        return remembered(*args, **kwargs)  # type: ignore[arg-type]

    call.__doc__ = function.__doc__
    return compile_time(call)


def tuples(item: Any) -> Any:
    """Nested lists as nested tuples, which is what a constant of a graph or a pytree must be."""
    return tuple(map(tuples, item)) if isinstance(item, list) else item


def widest_float(device: torch.device) -> torch.dtype:
    """The type in which taps are kept on ``device``."""
    return torch.float32 if device.type == "mps" else torch.float64


def on_cpu() -> contextlib.AbstractContextManager[Any]:
    """Makes the CPU the default device. As that slows every call, it is done only if needed."""
    usual = torch.get_default_device().type == "cpu"
    return contextlib.nullcontext() if usual else torch.device("cpu")
