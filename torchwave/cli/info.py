"""The command ``info``, which shows whether an installation works."""

import importlib.metadata
import platform

import torch
from torch import Tensor

from torchwave.cli.failures import Failure, error_message
from torchwave.engine.dispatch import backend_for, use_backend
from torchwave.functional.discrete.dwt import dwt, idwt
from torchwave.runtime.version import __version__

_PACKAGES = [
    "torch",
    "numpy",
    "numba",
    "triton",
    "torchvision",
    "matplotlib",
    "safetensors",
    "pillow",
    "tifffile",
    "imagecodecs",
    "soundfile",
]
_TOLERANCE = 1e-4


def run_info() -> None:
    """Print versions and back ends, and check the transform on each device of this machine."""
    _print_row("torchwave", __version__)
    _print_row("Python", f"{platform.python_version()} on {platform.system()} {platform.machine()}")
    for package in _PACKAGES:
        _print_row(package, _version_of(package))

    failed = []
    for device, description in _devices().items():
        passed, finding = _check_device(device)
        _print_row(device, f"{description}; {finding}: {'ok' if passed else 'FAILED'}")
        if not passed:
            failed.append(device)

    if failed:
        raise Failure(f"the self-check failed on {', '.join(failed)}")


def _print_row(label: str, text: str) -> None:
    print(f"{label:<13}{text}")


def _version_of(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


def _devices() -> dict[str, str]:
    """A description of each device of this machine, by its name."""
    devices = {"cpu": f"{torch.get_num_threads()} threads"}
    for index in range(torch.cuda.device_count()):
        devices[f"cuda:{index}"] = torch.cuda.get_device_name(index)
    if torch.backends.mps.is_available():
        devices["mps"] = "Apple GPU"
    return devices


def _check_device(device: str) -> tuple[bool, str]:
    """Whether the transform is right on a device, and what was found, in a few words."""
    try:
        x = torch.randn(2, 3, 61, 80, generator=torch.Generator().manual_seed(0))
        error = _largest_error(x, device)
        backend = backend_for(x.to(device))  # Only now is it known whether the kernels compile.
    except Exception as problem:  # Whatever a driver or a compiler raises is the finding.
        first_line, _, _ = error_message(problem).partition("\n")
        return False, first_line

    return error < _TOLERANCE, f"back end {backend}; error {error:.0e}"


def _largest_error(x: Tensor, device: str) -> float:
    """The largest error in the coefficients of ``x``, in their inverse, or in a gradient."""
    # The reference is plain convolutions, in float64 on the CPU. The inverse must give `x` itself.
    with use_backend("conv"):
        coefficients, _, gradient = _transform_results(x.double())
    references = (coefficients, x, gradient)

    results = _transform_results(x.to(device, copy=True))
    errors = [
        (result.cpu() - reference).abs().max().double()
        for result, reference in zip(results, references, strict=True)
    ]
    return torch.stack(errors).max().item()  # Unlike Python's `max`, this never drops a NaN.


def _transform_results(x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The flat coefficients of ``x``, their inverse, and the gradient of a function of them."""
    c = dwt(x.requires_grad_(), "db4", level=2, dim=(-2, -1))
    coefficients = c.flatten()
    restored = idwt(c, "db4")
    (gradient,) = torch.autograd.grad(coefficients.sin().sum(), x)
    return coefficients, restored, gradient
