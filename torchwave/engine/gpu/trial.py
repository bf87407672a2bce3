"""The comparison with ``conv`` that the kernels must pass before they are used on a device."""

import math
from types import ModuleType

import torch
from torch import Tensor

from torchwave.engine import conv
from torchwave.engine.form import Axis, Form
from torchwave.engine.gpu import backend

_SHAPE = (2, 9, 40)
_ALONG_ROWS = Axis(
    dim=-1, size=40, coefficients=21, bands=2, stride=2, length=4, offset=2, mode="symmetric"
)
_ALONG_COLUMNS = _ALONG_ROWS._replace(dim=-2, size=9, coefficients=6, taps=8)
_WIDTH = 16  # Eight weights for each step.
_PLANE = Form(levels=((_ALONG_ROWS, _ALONG_COLUMNS),), width=_WIDTH)
_LINE = Form(levels=((_ALONG_ROWS,),), width=_WIDTH)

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

    weights = noise(1, _WIDTH)
    signal = noise(*_SHAPE)
    plane_bands = [noise(*shape) for shape in _PLANE.band_shapes(_SHAPE)]
    line_bands = [noise(*shape) for shape in _LINE.band_shapes(_SHAPE)]

    def results(module: ModuleType, device: torch.device, dtype: torch.dtype) -> dict[str, Tensor]:
        x = signal.to(device, dtype)
        quarters = [band.to(device, dtype) for band in plane_bands]
        halves = [band.to(device, dtype) for band in line_bands]
        return {
            "analysis": torch.stack(module.analysis(x, weights.to(device), _PLANE)),
            "synthesis": module.synthesis(quarters, weights.to(device), _PLANE),
            "tap gradient": module.tap_gradient(x, halves, _LINE),
        }

    expected = results(conv, signal.device, torch.float64)
    for name, found in results(backend, device, torch.float32).items():
        error = float((found.cpu() - expected[name]).abs().max() / expected[name].abs().max())
        if error > _TOLERANCE or math.isnan(error):
            raise RuntimeError(f"its {name} on {device} differs from conv's by {error:.1e}")
