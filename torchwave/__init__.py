"""Wavelet transforms and filter banks for PyTorch."""

import importlib as _importlib
import typing as _typing

from torchwave import _moved, codec, design, nn, properties, pursuit
from torchwave.banks.filter_bank import FilterBank
from torchwave.catalog.names import wavelets
from torchwave.catalog.resolve import WaveletLike, wavelet
from torchwave.denoising.denoise import denoise
from torchwave.engine.boundary import Mode
from torchwave.engine.dispatch import backend_for, use_backend
from torchwave.fitting.fit import FitResult, fit
from torchwave.functional.continuous.cwt import cwt, icwt
from torchwave.functional.continuous.scales import (
    cone_of_influence,
    frequency_to_scale,
    scale_to_frequency,
)
from torchwave.functional.discrete.approximate_fft import approximate_fft
from torchwave.functional.discrete.compensation import compensate
from torchwave.functional.discrete.dwt import dwt, dwt_adjoint, idwt
from torchwave.functional.discrete.fsdwt import fsdwt, ifsdwt
from torchwave.functional.discrete.lwt import ilwt, lwt
from torchwave.functional.discrete.mra import mra
from torchwave.functional.discrete.streaming import StreamingDWT, StreamingIDWT
from torchwave.functional.discrete.swt import iswt, swt
from torchwave.functional.discrete.wmt import iwmt, wmt
from torchwave.functional.discrete.wpt import best_basis, iwpt, wpt
from torchwave.functional.local_cosine.best_segmentation import best_segmentation
from torchwave.functional.local_cosine.lct import ilct, lct
from torchwave.functional.multiwavelet.joint_threshold import joint_threshold
from torchwave.functional.multiwavelet.mwt import imwt, mwt
from torchwave.functional.results.coefficients import Coefficients
from torchwave.functional.results.packets import Packets
from torchwave.functional.switching.segments import Segment
from torchwave.functional.switching.transmultiplexer import demultiplex, multiplex
from torchwave.functional.switching.tvt import itvt, tvt, tvt_bands
from torchwave.functional.threshold import threshold
from torchwave.learning.denoiser.learn import learn_denoiser
from torchwave.learning.transform.learn import learn_transform
from torchwave.properties.stopband import stopband_energy
from torchwave.runtime.checks import TorchwaveWarning
from torchwave.runtime.version import __version__ as __version__
from torchwave.shards.reading import ShardDataset
from torchwave.shards.writing import transform_dataset

__all__ = [
    "Coefficients",
    "FilterBank",
    "FitResult",
    "Mode",
    "Packets",
    "Segment",
    "ShardDataset",
    "StreamingDWT",
    "StreamingIDWT",
    "TorchwaveWarning",
    "WaveletLike",
    "approximate_fft",
    "backend_for",
    "best_basis",
    "best_segmentation",
    "codec",
    "compensate",
    "cone_of_influence",
    "cwt",
    "demultiplex",
    "denoise",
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
    "itvt",
    "iwmt",
    "iwpt",
    "joint_threshold",
    "lct",
    "learn_denoiser",
    "learn_transform",
    "lwt",
    "mra",
    "multiplex",
    "mwt",
    "nn",
    "properties",
    "pursuit",
    "scale_to_frequency",
    "stopband_energy",
    "swt",
    "threshold",
    "transform_dataset",
    "tvt",
    "tvt_bands",
    "use_backend",
    "wavelet",
    "wavelets",
    "wmt",
    "wpt",
]

_moved.serve_old_paths()


def __getattr__(name: str) -> _typing.Any:
    """These need an extra, or are rarely wanted, so they load when they are first used."""
    if name in ("compat", "plot", "vision"):
        return _importlib.import_module(f"torchwave.{name}")
    raise AttributeError(f"module 'torchwave' has no attribute {name!r}")
