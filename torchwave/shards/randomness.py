"""Making a random dataset or transform repeat itself, and finding out whether one is random.

The *global generators* are those of PyTorch, NumPy and Python's ``random``. They can be seeded, and
a draw from them can be seen. A generator that the user's code keeps to itself allows neither, and
shows only in results that vary.
"""

import contextlib
import pickle
import random
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch

# A slow function is tried no more often once this time has passed, but at least a few times.
_MOST_SECONDS = 5
_FEWEST_TRIES = 8

# The state of NumPy's global generator is reached through the module's legacy functions.
_numpy_generator: Any = np.random


@contextlib.contextmanager
def generators_restored(device: torch.device) -> Iterator[None]:
    """Put the global generators back as they were afterwards, and that of ``device`` too."""
    python_state = random.getstate()
    numpy_state = _numpy_generator.get_state(legacy=False)
    torch_state = torch.get_rng_state()
    device_module = _module_with_generator(device)
    if device_module is not None:
        device_state = device_module.get_rng_state(device)

    try:
        yield
    finally:
        random.setstate(python_state)
        _numpy_generator.set_state(numpy_state)
        torch.set_rng_state(torch_state)
        if device_module is not None:
            device_module.set_rng_state(device_state, device)


@contextlib.contextmanager
def fixed_seed(device: torch.device, seed: int = 0) -> Iterator[None]:
    """Seed those same generators for a while."""
    with generators_restored(device):
        random.seed(seed)
        _numpy_generator.seed(seed % 2**32)
        torch.default_generator.manual_seed(seed)

        device_module = _module_with_generator(device)
        if device_module is not None:
            seeded = torch.Generator(device).manual_seed(seed)
            device_module.set_rng_state(seeded.get_state(), device)
        yield


def draws_random_numbers(function: Callable[[], Any], device: torch.device) -> bool:
    """Whether a call of ``function`` draws from a global generator."""
    before = _generator_states(device)
    function()
    return _generator_states(device) != before


def varies(function: Callable[[], Any], are_alike: Callable[[Any, Any], bool], tries: int) -> bool:
    """Whether ``function`` gives another result in so many calls. An augmentation may be rare.

    This seeds PyTorch's generator anew for each call, since a dataset may derive a generator of its
    own from ``torch.initial_seed()``. So it belongs inside `generators_restored`.
    """
    deadline = time.monotonic() + _MOST_SECONDS
    first = function()
    for done in range(tries):
        if done >= _FEWEST_TRIES and time.monotonic() > deadline:
            break

        torch.default_generator.manual_seed(done + 1)
        if not are_alike(first, function()):
            return True
    return False


def _module_with_generator(device: torch.device) -> Any:
    """The module of an accelerator, such as ``torch.cuda``, if it is one of PyTorch's own."""
    if device.type in ("cuda", "mps", "xpu"):
        return torch.get_device_module(device)
    return None


def _generator_states(device: torch.device) -> list[Any]:
    numpy_state = _numpy_generator.get_state(legacy=False)
    states = [random.getstate(), pickle.dumps(numpy_state), torch.get_rng_state().tolist()]

    device_module = _module_with_generator(device)
    if device_module is not None:
        states.append(device_module.get_rng_state(device).tolist())
    return states
