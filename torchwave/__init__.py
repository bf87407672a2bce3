"""Wavelet transforms and filter banks for PyTorch."""

import importlib as _importlib
import typing as _typing

from torchwave import codec, design, nn, properties, pursuit
from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.version import __version__ as __version__
from torchwave.catalog.names import wavelets
from torchwave.catalog.resolve import wavelet
from torchwave.engine.dispatch import backend_for, use_backend
from torchwave.functional.coefficients import Coefficients
from torchwave.functional.compensation import compensate
from torchwave.functional.cwt import cwt, icwt
from torchwave.functional.dwt import dwt, dwt_adjoint, idwt
from torchwave.functional.fsdwt import fsdwt, ifsdwt
from torchwave.functional.joint import joint_threshold
from torchwave.functional.lct import ilct, lct
from torchwave.functional.lwt import ilwt, lwt
from torchwave.functional.mra import mra
from torchwave.functional.multiplexing import demultiplex, multiplex
from torchwave.functional.mwt import imwt, mwt
from torchwave.functional.packets import Packets
from torchwave.functional.scales import cone_of_influence, frequency_to_scale, scale_to_frequency
from torchwave.functional.schedule import Segment
from torchwave.functional.segmentation import best_segmentation
from torchwave.functional.streaming import StreamingDWT, StreamingIDWT
from torchwave.functional.swt import iswt, swt
from torchwave.functional.threshold import threshold
from torchwave.functional.tvt import itvt, tvt, tvt_bands
from torchwave.functional.wmt import iwmt, wmt
from torchwave.functional.wpt import best_basis, iwpt, wpt
from torchwave.shards.reading import ShardDataset
from torchwave.shards.writing import transform_dataset
from torchwave.tasks.denoise import denoise
from torchwave.tasks.fit import fit
from torchwave.tasks.fourier import approximate_fft
from torchwave.tasks.selectivity import stopband_energy

__all__ = [
    "Coefficients",
    "FilterBank",
    "Packets",
    "Segment",
    "ShardDataset",
    "StreamingDWT",
    "StreamingIDWT",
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


def __getattr__(name: str) -> _typing.Any:
    """These need an extra, or are rarely wanted, so they load when they are first used."""
    if name in ("compat", "plot", "vision"):
        return _importlib.import_module(f"torchwave.{name}")
    raise AttributeError(f"module 'torchwave' has no attribute {name!r}")
