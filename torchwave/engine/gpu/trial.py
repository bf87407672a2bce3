"""The comparison with ``conv`` that the kernels must pass before they are used on a device."""

import math
from types import ModuleType

import torch
from torch import Tensor

from torchwave.engine import conv
from torchwave.engine.form import Axis, Form
from torchwave.engine.gpu import backend

_SHAPE = 2, 9, 40
_PLANE = (
    Axis(-1, 40, 21, 2, 2, 4, 2, "symmetric", taps=0),
    Axis(-2, 9, 6, 2, 2, 4, 2, "symmetric", taps=8),
)
_TOLERANCE = 1e-5  # Of the largest value.


def must_wait(device: torch.device) -> bool:
    """Whether a CUDA graph is being captured, when results cannot be read back."""
    if device.type != "cuda":
        return False
    with torch.cuda.device(device):
        return torch.cuda.is_current_stream_capturing()


def compare(device: torch.device) -> None:
    """Raise unless each kernel gives, in float32, what ``conv`` gives on the CPU in float64."""
    generator = torch.Generator("cpu")  # Its own, so that the user's random numbers stay the same.

    def noise(*shape: int) -> Tensor:
        return torch.randn(shape, generator=generator, dtype=torch.float64, device="cpu")

    plane, line = Form((_PLANE,), 16), Form((_PLANE[:1],), 16)
    weights, signal = noise(1, 16), noise(*_SHAPE)
    quarters, halves = ([noise(*s) for s in form.band_shapes(_SHAPE)] for form in (plane, line))

    def results(module: ModuleType, device: torch.device, dtype: torch.dtype) -> dict[str, Tensor]:
        x, *bands = [tensor.to(device, dtype) for tensor in (signal, *quarters, *halves)]
        return {
            "analysis": torch.stack(module.analysis(x, weights.to(device), plane)),
            "synthesis": module.synthesis(bands[:4], weights.to(device), plane),
            "tap gradient": module.tap_gradient(x, bands[4:], line),
        }

    expected = results(conv, signal.device, torch.float64)
    for name, found in results(backend, device, torch.float32).items():
        error = float((found.cpu() - expected[name]).abs().max() / expected[name].abs().max())
        if error > _TOLERANCE or math.isnan(error):
            raise RuntimeError(f"its {name} on {device} differs from conv's by {error:.1e}")
