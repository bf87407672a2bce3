"""The names and conventions of PyWavelets 1.9, for NumPy arrays and for tensors.

Arrays and lists give NumPy arrays. Tensors give differentiable tensors, on their own device.
These arguments mean the same everywhere:

- ``data`` has any shape. Axes that are not among ``axis`` or ``axes`` are batch axes, and
  ``axes=None`` transforms them all.
- ``wavelet`` is a name from `wavelist`, a `Wavelet`, or any two-band bank of torchwave's own.
- ``mode`` says how the data is extended at its ends, by a name or a number from `Modes`. A function
  with ``axes`` also takes a wavelet or a mode for each axis.
- ``level`` is the number of scales. Results list them coarsest first.

In results, ``cA`` is an approximation and ``cD`` a detail; ``cD_1`` is that of the finest level. An
image's details are ``cH``, ``cV`` and ``cD``, for its horizontal, vertical and diagonal edges. In
any number of dims, a band has a *key* with a letter for each axis: ``a`` where it is lowpass, and
``d`` where it is highpass. So ``cH`` is ``"da"``.
"""

from torchwave.compat.pywt.continuous import (
    ContinuousWavelet,
    DiscreteContinuousWavelet,
    central_frequency,
    frequency2scale,
    integrate_wavelet,
    scale2frequency,
)
from torchwave.compat.pywt.modes import Modes, pad
from torchwave.compat.pywt.multilevel import (
    wavedec,
    wavedec2,
    wavedecn,
    waverec,
    waverec2,
    waverecn,
)
from torchwave.compat.pywt.multiresolution import imra, imra2, imran, mra, mra2, mran
from torchwave.compat.pywt.names import families, wavelist
from torchwave.compat.pywt.nodes import BaseNode, Node, Node2D, NodeND
from torchwave.compat.pywt.packets import WaveletPacket, WaveletPacket2D, WaveletPacketND
from torchwave.compat.pywt.packing import (
    array_to_coeffs,
    coeffs_to_array,
    ravel_coeffs,
    unravel_coeffs,
)
from torchwave.compat.pywt.renamed import centrfrq, intwave, orthfilt, scal2frq
from torchwave.compat.pywt.scalogram import cwt
from torchwave.compat.pywt.separable import FswavedecnResult, fswavedecn, fswaverecn
from torchwave.compat.pywt.single import downcoef, dwt, dwt2, dwtn, idwt, idwt2, idwtn, upcoef
from torchwave.compat.pywt.sizes import (
    dwt_coeff_len,
    dwt_max_level,
    dwtn_max_level,
    swt_max_level,
    wavedecn_shapes,
    wavedecn_size,
)
from torchwave.compat.pywt.stationary import iswt, iswt2, iswtn, swt, swt2, swtn
from torchwave.compat.pywt.thresholds import threshold, threshold_firm
from torchwave.compat.pywt.wavelets import Wavelet, orthogonal_filter_bank, qmf

__all__ = [
    "BaseNode",
    "ContinuousWavelet",
    "DiscreteContinuousWavelet",
    "FswavedecnResult",
    "Modes",
    "Node",
    "Node2D",
    "NodeND",
    "Wavelet",
    "WaveletPacket",
    "WaveletPacket2D",
    "WaveletPacketND",
    "array_to_coeffs",
    "central_frequency",
    "centrfrq",
    "coeffs_to_array",
    "cwt",
    "downcoef",
    "dwt",
    "dwt2",
    "dwt_coeff_len",
    "dwt_max_level",
    "dwtn",
    "dwtn_max_level",
    "families",
    "frequency2scale",
    "fswavedecn",
    "fswaverecn",
    "idwt",
    "idwt2",
    "idwtn",
    "imra",
    "imra2",
    "imran",
    "integrate_wavelet",
    "intwave",
    "iswt",
    "iswt2",
    "iswtn",
    "mra",
    "mra2",
    "mran",
    "orthfilt",
    "orthogonal_filter_bank",
    "pad",
    "qmf",
    "ravel_coeffs",
    "scal2frq",
    "scale2frequency",
    "swt",
    "swt2",
    "swt_max_level",
    "swtn",
    "threshold",
    "threshold_firm",
    "unravel_coeffs",
    "upcoef",
    "wavedec",
    "wavedec2",
    "wavedecn",
    "wavedecn_shapes",
    "wavedecn_size",
    "wavelist",
    "waverec",
    "waverec2",
    "waverecn",
]
