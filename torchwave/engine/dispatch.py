"""Choosing the back end that runs a call.

A tensor gets the kernels of its device: ``numba`` on the CPU and ``triton`` on CUDA. It gets
``conv``, which is made of PyTorch's standard operators, if its device has no kernels, if they fail
to load or to compile, if they lack the boundary mode, or if one of PyTorch's tools has to see every
operator. The variable ``TORCHWAVE_BACKEND`` changes that default, and `use_backend` overrides both.
"""

import contextlib
import functools
import importlib
import os
import threading
from collections.abc import Iterator, Sequence
from typing import Any, Literal, Protocol, get_args

import torch
from torch import Tensor

from torchwave.engine.cpu.loading import NumbaFailure, import_with_numba
from torchwave.engine.form import Form
from torchwave.engine.gpu import modes as triton_modes
from torchwave.runtime.caching import constant_when_compiled
from torchwave.runtime.checks import did_you_mean, warn
from torchwave.runtime.tracing import (
    func_transforms,
    has_own_dispatch,
    has_values,
    in_dispatch_mode,
    in_forward_ad,
    in_func_transform,
    is_eager,
    is_jit_tracing,
    untraced,
)

Name = Literal["conv", "numba", "triton"]

_MODULES = {
    "conv": "torchwave.engine.conv",
    "numba": "torchwave.engine.cpu.backend",
    "triton": "torchwave.engine.gpu.backend",
}
_KERNELS_BY_DEVICE = {"cpu": "numba", "cuda": "triton"}

_VARIABLE = "TORCHWAVE_BACKEND"
_AUTOMATIC = "auto"

# A back end that is not listed here works from `boundary.BOUNDARIES`, and so has every mode.
_DECLARED_MODES = {"triton": triton_modes.MODES}


class Backend(Protocol):
    """A back end's module. It is given contiguous, real tensors that are not empty."""

    def analysis(self, signal: Tensor, weights: Tensor, form: Form) -> list[Tensor]:
        """The bands of ``signal``."""

    def synthesis(self, bands: Sequence[Tensor], weights: Tensor, form: Form) -> Tensor:
        """The transpose of `analysis`."""

    def tap_gradient(self, signal: Tensor, bands: Sequence[Tensor], form: Form) -> Tensor:
        """The derivative of ``<bands, analysis(signal)>`` in the weights, for a single step."""


class _Choice(threading.local):
    """The back end that `use_backend` has forced on each thread."""

    forced: str | None = None


_choice = _Choice()


@contextlib.contextmanager
def use_backend(name: Name) -> Iterator[None]:
    """Run this thread's transforms, and their backward passes, on one back end or raise.

    ``"conv"`` takes any tensor, ``"numba"`` CPU tensors and ``"triton"`` CUDA tensors. In a process
    started with ``TRITON_INTERPRET=1``, ``"triton"`` takes CPU tensors too. This overrides the
    environment variable ``TORCHWAVE_BACKEND``, which sets the default for all threads.

    Examples:
        >>> with tw.use_backend("conv"):
        ...     tw.backend_for(torch.zeros(8))
        'conv'
    """
    if name not in get_args(Name):
        hint = did_you_mean(str(name), _MODULES)
        raise ValueError(f"unknown back end {name!r}{hint} The back ends are {list(_MODULES)}")

    before = _choice.forced
    _choice.forced = name
    try:
        yield
    finally:
        _choice.forced = before


def is_forced() -> bool:
    """Whether `use_backend` has chosen for this thread."""
    return _choice.forced is not None


def backend_for(x: Tensor) -> str:
    """The name of the back end that `dwt` would use for ``x``.

    The CPU's kernels are compiled as they are first needed. If that ever fails, the answer is
    ``"conv"`` from then on.

    Examples:
        >>> tw.backend_for(torch.zeros(8)), tw.backend_for(torch.zeros(8, device="meta"))
        ('numba', 'conv')
    """
    if not isinstance(x, Tensor):
        raise TypeError(f"x must be a torch.Tensor, got {type(x).__name__}")

    # `is_cpu` is several times as quick as making a `torch.device`.
    device, index = ("cpu", None) if x.is_cpu else (x.device.type, x.device.index)
    if _choice.forced is not None:
        _check_forced(_choice.forced, x, device, index)
        return _choice.forced

    default = _default_backend()
    if default == "conv" or _obstacle_to_kernels(x):
        return "conv"

    # Kernels that the variable names must run wherever they apply. Other tensors are not its
    # concern, since one process has tensors on several devices.
    if default != _AUTOMATIC and _takes_device(default, device):
        _require(default, _failure_to_load(default, index))
        return default

    name = _KERNELS_BY_DEVICE.get(device)
    if name is None or not _is_available(name, index):
        return "conv"
    return name


def choose_backend(x: Tensor, form: Form) -> str:
    """The back end for ``x``, or ``conv`` if that one lacks a boundary mode of ``form``."""
    name = backend_for(x)
    modes = _DECLARED_MODES.get(name)
    if modes is not None and any(axis.mode not in modes for level in form.levels for axis in level):
        return "conv"
    return name


@functools.cache
def load(name: str) -> Backend:
    """The module of a back end. It is imported at first use, since Numba and Triton are slow to.

    Raises:
        NumbaFailure: If it is ``numba``, and that fails now or has been given up.
    """
    if name != "numba":
        return importlib.import_module(_MODULES[name])

    if reason := _failures.get(("numba", None)):
        raise NumbaFailure(reason)
    return import_with_numba(_MODULES[name])  # type: ignore[no-any-return]


def give_up_numba(failure: NumbaFailure, *, was_forced: bool) -> None:
    """Stop using the CPU's kernels after one has failed to compile, and warn that ``conv`` runs.

    Raises:
        RuntimeError: If the user has asked for the kernels by name.
    """
    reason = str(failure)
    _failures["numba", None] = reason
    load.cache_clear()

    if was_forced or _default_backend() == "numba":
        _require("numba", reason)
    _warn_once("numba", reason)


def integer_lifting_kernel(tensors: Sequence[Tensor]) -> Any | None:
    """The module whose ``split`` and ``merge`` can lift these int64 tensors, if there is one."""
    if not (is_eager() and all(has_values(x) and backend_for(x) == "numba" for x in tensors)):
        return None

    try:
        lifting = import_with_numba("torchwave.engine.cpu.lifting")
        lifting.compile_lifting()
    except NumbaFailure as failure:
        give_up_numba(failure, was_forced=is_forced())
        return None
    return lifting


@constant_when_compiled
def _default_backend() -> str:
    """The name of the back end that the environment asks for, or ``"auto"``."""
    return _read_variable()


@functools.cache
def _read_variable() -> str:
    """Read the variable once, at the first transform. A look-up would slow down every small one."""
    value = os.environ.get(_VARIABLE, "")
    name = value.strip().lower() or _AUTOMATIC

    names = [_AUTOMATIC, *_MODULES]
    if name not in names:
        raise ValueError(
            f"the environment variable {_VARIABLE} names an unknown back end "
            f"{value!r}{did_you_mean(name, names)} It can be one of {names}"
        )
    return name


def _takes_device(name: str, device: str) -> bool:
    """Whether the kernels of this name take tensors on this type of device."""
    if name == "triton" and device == "cpu":
        return _triton_interprets()
    return name == _KERNELS_BY_DEVICE.get(device)


def _check_forced(name: str, x: Tensor, device: str, index: int | None) -> None:
    """Raise unless the forced back end can take ``x``, which is on this device."""
    if name == "conv":
        return

    if not _takes_device(name, device):
        interpretable = name == "triton" and device == "cpu"
        unless = " without TRITON_INTERPRET=1" if interpretable else ""
        raise ValueError(
            f"the back end {name!r} cannot take a tensor on {device}{unless}; 'conv' can"
        )

    _require(name, _obstacle_to_kernels(x) or _failure_to_load(name, index))


def _require(name: str, reason: str | None) -> None:
    """Raise if there is a reason why a back end that the user has asked for cannot run."""
    if not reason:
        return

    message = f"the back end {name!r} cannot run: {reason}"
    if not is_forced() and _default_backend() == name:
        message += f". Without {_VARIABLE}={name}, the slower 'conv' would run"
    raise RuntimeError(message)


def _obstacle_to_kernels(x: Tensor) -> str | None:
    """The reason why only standard operators will do for ``x`` now, if there is one."""
    if torch.compiler.is_exporting() or is_jit_tracing():
        return "an exported graph holds standard operators only"

    if torch.compiler.is_compiling():
        if in_func_transform() or in_forward_ad():
            return "torch.func and forward-mode derivatives cannot be compiled through a kernel"
        return None

    if in_dispatch_mode() or has_own_dispatch(x):
        return "a dispatch mode or a tensor subclass must see every operator"

    if in_func_transform():
        # PyTorch does not differentiate a custom jvp in forward mode: the result would be zero.
        transforms = func_transforms()
        if "Functionalize" in transforms or transforms.count("Jvp") > 1:
            return "functionalize and nested jvp need standard operators"
    return None


@constant_when_compiled
def _triton_interprets() -> bool:
    return os.environ.get("TRITON_INTERPRET") == "1"


# What has gone wrong since the first use, or None if nothing has. The key is the back end's name
# and the index of the CUDA device, which is None for the CPU.
_failures: dict[tuple[str, int | None], str | None] = {}
_warned: set[str] = set()


@constant_when_compiled
def _is_available(name: str, index: int | None) -> bool:
    """Whether the back end is known to work on this device. If it has failed, warn once."""
    failure = _failure_to_load(name, index)
    if failure:
        _warn_once(name, failure)

    was_tried = (name, index) in _failures
    return was_tried and failure is None


def _warn_once(name: str, reason: str) -> None:
    if name not in _warned:
        _warned.add(name)
        warn(f"the back end {name!r} cannot load ({reason}); using the slower 'conv'")


@constant_when_compiled
def _failure_to_load(name: str, index: int | None) -> str | None:
    """What has gone wrong with the back end on a device, if anything. The first call tries it."""
    if (name, index) not in _failures:
        try:
            with untraced():
                if _try_backend(name, index):
                    _failures.setdefault((name, index), None)
        except NumbaFailure as failure:
            _failures[name, index] = str(failure)
        except Exception as error:  # A broken install can raise anything.
            _failures[name, index] = f"{type(error).__name__}: {error}"

    return _failures.get((name, index))


def _try_backend(name: str, index: int | None) -> bool:
    """Import a back end, and compare Triton's kernels with ``conv``. Raise if either fails.

    The result is False if the comparison has to wait for a later call.
    """
    load(name)
    if name != "triton":
        return True

    from torchwave.engine.gpu import trial

    device = torch.device("cpu") if index is None else torch.device("cuda", index)
    if trial.must_wait(device):
        return False
    trial.compare(device)
    return True
