"""Wavelet transforms and filter banks for PyTorch."""

from torchwave import design, nn
from torchwave.banks.filter_bank import FilterBank
from torchwave.catalog.names import wavelets
from torchwave.catalog.resolve import wavelet
from torchwave.engine.dispatch import backend_for, use_backend
from torchwave.functional.coefficients import Coefficients
from torchwave.functional.dwt import dwt, dwt_adjoint, idwt
from torchwave.tasks.fit import fit

__version__ = "0.1.0"
__all__ = [
    "Coefficients",
    "FilterBank",
    "backend_for",
    "design",
    "dwt",
    "dwt_adjoint",
    "fit",
    "idwt",
    "nn",
    "use_backend",
    "wavelet",
    "wavelets",
]
