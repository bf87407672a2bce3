"""The transforms as layers, and banks that learn."""

from torchwave.functional.lifts import LiftingSteps
from torchwave.nn.convolution import WaveletConv
from torchwave.nn.cwt import CWT
from torchwave.nn.householder import HouseholderBank
from torchwave.nn.lattice import LatticeBank
from torchwave.nn.lifting import LiftingBank
from torchwave.nn.loss import WaveletLoss
from torchwave.nn.modulated import CosineModulatedBank, LinearPhaseModulatedBank
from torchwave.nn.multiwavelet import MultiwaveletBank
from torchwave.nn.mwt import IMWT, MWT
from torchwave.nn.pool import WaveletPool
from torchwave.nn.shrink import Shrink
from torchwave.nn.shuffle import WaveletShuffle, WaveletUnshuffle
from torchwave.nn.switching import TVT, Transmultiplexer
from torchwave.nn.symmetric import LinearPhaseBank, PairedBank
from torchwave.nn.transforms import DWT, IDWT, ILWT, ISWT, IWPT, LWT, SWT, WPT
from torchwave.nn.wmt import IWMT, WMT

__all__ = [
    "CWT",
    "DWT",
    "IDWT",
    "ILWT",
    "IMWT",
    "ISWT",
    "IWMT",
    "IWPT",
    "LWT",
    "MWT",
    "SWT",
    "TVT",
    "WMT",
    "WPT",
    "CosineModulatedBank",
    "HouseholderBank",
    "LatticeBank",
    "LiftingBank",
    "LiftingSteps",
    "LinearPhaseBank",
    "LinearPhaseModulatedBank",
    "MultiwaveletBank",
    "PairedBank",
    "Shrink",
    "Transmultiplexer",
    "WaveletConv",
    "WaveletLoss",
    "WaveletPool",
    "WaveletShuffle",
    "WaveletUnshuffle",
]
