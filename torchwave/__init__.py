"""Wavelet transforms and filter banks for PyTorch."""

from torchwave import design, nn, properties
from torchwave.banks.filter_bank import FilterBank
from torchwave.catalog.names import wavelets
from torchwave.catalog.resolve import wavelet
from torchwave.engine.dispatch import backend_for, use_backend
from torchwave.functional.coefficients import Coefficients
from torchwave.functional.cwt import cwt, icwt
from torchwave.functional.dwt import dwt, dwt_adjoint, idwt
from torchwave.functional.fsdwt import fsdwt, ifsdwt
from torchwave.functional.joint import joint_threshold
from torchwave.functional.lct import ilct, lct
from torchwave.functional.lwt import ilwt, lwt
from torchwave.functional.mra import mra
from torchwave.functional.mwt import imwt, mwt
from torchwave.functional.packets import Packets
from torchwave.functional.scales import cone_of_influence, frequency_to_scale, scale_to_frequency
from torchwave.functional.segmentation import best_segmentation
from torchwave.functional.streaming import StreamingDWT, StreamingIDWT
from torchwave.functional.swt import iswt, swt
from torchwave.functional.threshold import threshold
from torchwave.functional.vector_functions import multiwavelet_functions
from torchwave.functional.wpt import best_basis, iwpt, wpt
from torchwave.tasks.fit import fit
from torchwave.tasks.selectivity import stopband_energy

__version__ = "0.1.0"
__all__ = [
    "Coefficients",
    "FilterBank",
    "Packets",
    "StreamingDWT",
    "StreamingIDWT",
    "backend_for",
    "best_basis",
    "best_segmentation",
    "cone_of_influence",
    "cwt",
    "design",
    "dwt",
    "dwt_adjoint",
    "fit",
    "frequency_to_scale",
    "fsdwt",
    "icwt",
    "idwt",
    "ifsdwt",
    "ilct",
    "ilwt",
    "imwt",
    "iswt",
    "iwpt",
    "joint_threshold",
    "lct",
    "lwt",
    "mra",
    "multiwavelet_functions",
    "mwt",
    "nn",
    "properties",
    "scale_to_frequency",
    "stopband_energy",
    "swt",
    "threshold",
    "use_backend",
    "wavelet",
    "wavelets",
    "wpt",
]
