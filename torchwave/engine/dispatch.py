"""Which back end runs."""

import contextlib
import functools
import importlib
import os
import threading
from collections.abc import Iterator, Sequence
from typing import Literal, Protocol, get_args

import torch
from torch import Tensor
from torch._C._functorch import TransformType

from torchwave.engine.form import Form
from torchwave.runtime.caching import constant_when_compiled
from torchwave.runtime.checks import did_you_mean, warn
from torchwave.runtime.tracing import is_jit_tracing, untraced

Name = Literal["conv", "numba", "triton"]
_MODULES = {
    "conv": "torchwave.engine.conv",
    "numba": "torchwave.engine.cpu.backend",
    "triton": "torchwave.engine.gpu.backend",
}
_KERNELS = {"cpu": "numba", "cuda": "triton"}


class Backend(Protocol):
    """A back end's module. It is given contiguous, real tensors that are not empty."""

    def analysis(self, signal: Tensor, weights: Tensor, form: Form) -> list[Tensor]: ...
    def synthesis(self, bands: Sequence[Tensor], weights: Tensor, form: Form) -> Tensor: ...
    def tap_gradient(self, signal: Tensor, bands: Sequence[Tensor], form: Form) -> Tensor: ...


class _Choice(threading.local):
    forced: str | None = None


_choice = _Choice()


@contextlib.contextmanager
def use_backend(name: Name) -> Iterator[None]:
    """Run this thread's transforms, and their backward passes, on one back end or raise.

    ``"conv"`` takes any tensor, ``"numba"`` CPU tensors and ``"triton"`` CUDA tensors. In a process
    started with ``TRITON_INTERPRET=1``, ``"triton"`` takes CPU tensors too.

    Examples:
        >>> with tw.use_backend("conv"):
        ...     tw.backend_for(torch.zeros(8))
        'conv'
    """
    if name not in get_args(Name):
        hint = did_you_mean(str(name), _MODULES)
        raise ValueError(f"unknown back end {name!r}{hint} The back ends are {list(_MODULES)}")
    before, _choice.forced = _choice.forced, name
    try:
        yield
    finally:
        _choice.forced = before


def backend_for(x: Tensor) -> str:
    """The name of the back end that `dwt` would use for ``x``.

    Examples:
        >>> tw.backend_for(torch.zeros(8)), tw.backend_for(torch.zeros(8, device="meta"))
        ('numba', 'conv')
    """
    if not isinstance(x, Tensor):
        raise TypeError(f"x must be a torch.Tensor, got {type(x).__name__}")
    forced = _choice.forced
    device, index = ("cpu", None) if x.is_cpu else (x.device.type, x.device.index)
    if forced is None:
        name = _KERNELS.get(device)
        return "conv" if name is None or _obstacle(x) or not _available(name, index) else name
    if forced != "conv":
        interpretable = forced == "triton" and device == "cpu"
        if forced != _KERNELS.get(device) and not (interpretable and _interpreting()):
            unless = " without TRITON_INTERPRET=1" if interpretable else ""
            raise ValueError(
                f"the back end {forced!r} cannot take a tensor on {device}{unless}; 'conv' can"
            )
        if reason := _obstacle(x) or _failure(forced, index):
            raise RuntimeError(f"the back end {forced!r} cannot run: {reason}")
    return forced


def is_forced() -> bool:
    """Whether `use_backend` has chosen for this thread."""
    return _choice.forced is not None


@functools.cache
def load(name: str) -> Backend:
    """The module of a back end, imported at first use."""
    return importlib.import_module(_MODULES[name])


def _obstacle(x: Tensor) -> str | None:
    """Why only standard operators will do here, if that is so."""
    if torch.compiler.is_exporting() or is_jit_tracing():
        return "an exported graph holds standard operators only"
    transforming = torch._C._are_functorch_transforms_active()
    if torch.compiler.is_compiling():
        if transforming or torch.autograd.forward_ad._current_level >= 0:
            return "torch.func and forward-mode derivatives cannot be compiled through a kernel"
    elif (
        torch._C._len_torch_dispatch_stack()
        or type(x).__torch_dispatch__ is not Tensor.__torch_dispatch__
    ):
        return "a dispatch mode or a tensor subclass must see every operator"
    elif transforming:
        kinds = [layer.key() for layer in torch._C._functorch.get_interpreter_stack()]
        # PyTorch does not differentiate a custom jvp in forward mode: the result would be zero.
        if TransformType.Functionalize in kinds or kinds.count(TransformType.Jvp) > 1:
            return "functionalize and nested jvp need standard operators"
    return None


@constant_when_compiled
def _interpreting() -> bool:
    return os.environ.get("TRITON_INTERPRET") == "1"


# By back end and the index of the CUDA device, which is None for the CPU.
_failures: dict[tuple[str, int | None], str | None] = {}
_warned: set[str] = set()


@constant_when_compiled
def _failure(name: str, index: int | None) -> str | None:
    """What went wrong at the first use of the back end on a device, if anything did."""
    if (name, index) not in _failures:
        try:
            with untraced():
                load(name)
                if name == "triton":
                    from torchwave.engine.gpu import trial

                    device = torch.device("cpu") if index is None else torch.device("cuda", index)
                    if trial.must_wait(device):
                        return None
                    trial.compare(device)
            _failures[name, index] = None
        except Exception as error:  # A broken install can raise anything.
            _failures[name, index] = f"{type(error).__name__}: {error}"
    return _failures[name, index]


@constant_when_compiled
def _available(name: str, index: int | None) -> bool:
    """Whether the back end may be the default: not while its trial has to wait."""
    failure = _failure(name, index)
    if failure and name not in _warned:
        _warned.add(name)
        warn(f"the back end {name!r} cannot load ({failure}); using the slower 'conv'")
    return failure is None and (name, index) in _failures
