"""Wavelet transforms and filter banks for PyTorch."""

from torchwave import design, nn
from torchwave.banks.filter_bank import FilterBank
from torchwave.catalog.names import wavelets
from torchwave.catalog.resolve import wavelet
from torchwave.engine.dispatch import backend_for, use_backend
from torchwave.functional.coefficients import Coefficients
from torchwave.functional.dwt import dwt, dwt_adjoint, idwt
from torchwave.functional.fsdwt import fsdwt, ifsdwt
from torchwave.functional.lwt import ilwt, lwt
from torchwave.functional.mra import mra
from torchwave.functional.packets import Packets
from torchwave.functional.streaming import StreamingDWT, StreamingIDWT
from torchwave.functional.swt import iswt, swt
from torchwave.functional.wpt import best_basis, iwpt, wpt
from torchwave.tasks.fit import fit

__version__ = "0.1.0"
__all__ = [
    "Coefficients",
    "FilterBank",
    "Packets",
    "StreamingDWT",
    "StreamingIDWT",
    "backend_for",
    "best_basis",
    "design",
    "dwt",
    "dwt_adjoint",
    "fit",
    "fsdwt",
    "idwt",
    "ifsdwt",
    "ilwt",
    "iswt",
    "iwpt",
    "lwt",
    "mra",
    "nn",
    "swt",
    "use_backend",
    "wavelet",
    "wavelets",
    "wpt",
]
