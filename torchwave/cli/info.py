"""The command ``info``."""

import importlib.metadata
import platform

import torch
from torch import Tensor

from torchwave.cli.failures import Failure, cause
from torchwave.engine.dispatch import backend_for, use_backend
from torchwave.functional.discrete.dwt import dwt, idwt
from torchwave.runtime.version import __version__

_PACKAGES = "torch numpy numba triton torchvision matplotlib safetensors pillow soundfile"
_TOLERANCE = 1e-4


def info() -> None:
    """Print versions and back ends, and check the transform on each device of this machine."""
    print(f"{'torchwave':<13}{__version__}")
    print(f"{'Python':<13}{platform.python_version()} on {platform.system()} {platform.machine()}")
    for package in _PACKAGES.split():
        try:
            print(f"{package:<13}{importlib.metadata.version(package)}")
        except importlib.metadata.PackageNotFoundError:
            print(f"{package:<13}not installed")
    failed = []
    for device, description in _devices().items():
        try:
            x = torch.randn(2, 3, 61, 80, generator=torch.Generator().manual_seed(0))
            backend, error = backend_for(x.to(device)), _error(x, device)
            verdict = f"back end {backend}; error {error:.0e}"
        except Exception as problem:  # Whatever a driver or a compiler raises is the finding.
            verdict, error = cause(problem).partition("\n")[0], float("inf")
        failed += [] if error < _TOLERANCE else [device]
        print(f"{device:<13}{description}; {verdict}: {'FAILED' if device in failed else 'ok'}")
    if failed:
        raise Failure(f"the self-check failed on {', '.join(failed)}")


def _devices() -> dict[str, str]:
    found = {"cpu": f"{torch.get_num_threads()} threads"}
    found |= {f"cuda:{i}": torch.cuda.get_device_name(i) for i in range(torch.cuda.device_count())}
    return found | ({"mps": "Apple GPU"} if torch.backends.mps.is_available() else {})


def _error(x: Tensor, device: str) -> float:
    """The worst of the bands, the inverse and a gradient, beside the reference in float64."""

    def results(x: Tensor) -> list[Tensor]:
        c = dwt(x.requires_grad_(), "db4", level=2, dim=(-2, -1))
        return [c.flatten(), idwt(c, "db4"), *torch.autograd.grad(c.flatten().sin().sum(), x)]

    with use_backend("conv"):
        expected = results(x.double())
    pairs = zip(results(x.to(device, copy=True)), [expected[0], x, expected[2]], strict=True)
    return torch.stack([(a.cpu() - b).abs().max().double() for a, b in pairs]).max().item()
