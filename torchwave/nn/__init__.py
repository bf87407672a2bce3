"""Wavelets as PyTorch modules, of three kinds.

- Layers, such as `DWT`, are the transforms with their options fixed.
- Blocks, such as `WaveletPool` and `WaveletLoss`, are parts of networks.
- Learnable banks, such as `LatticeBank`, hold filters that train. Pass one wherever a wavelet is
  expected. `LearnableBank` is the base of them all, and of any family of your own. `PerLevel` gives
  each level of a transform a bank of its own.
"""

from torchwave.catalog.per_level import PerLevel
from torchwave.functional.discrete.user_steps import LiftingSteps
from torchwave.nn.banks.base import LearnableBank
from torchwave.nn.banks.householder import HouseholderBank
from torchwave.nn.banks.lattice import LatticeBank
from torchwave.nn.banks.lifting import LiftingBank
from torchwave.nn.banks.modulated import CosineModulatedBank, LinearPhaseModulatedBank
from torchwave.nn.banks.multiwavelet import MultiwaveletBank
from torchwave.nn.banks.symmetric import LinearPhaseBank, PairedBank
from torchwave.nn.blocks.convolution import WaveletConv
from torchwave.nn.blocks.loss import WaveletLoss
from torchwave.nn.blocks.pool import WaveletPool
from torchwave.nn.blocks.shrink import Shrink
from torchwave.nn.blocks.shuffle import WaveletShuffle, WaveletUnshuffle
from torchwave.nn.layers.continuous import CWT
from torchwave.nn.layers.discrete import DWT, IDWT, ILWT, ISWT, IWPT, LWT, SWT, WPT
from torchwave.nn.layers.multiwavelet import IMWT, MWT
from torchwave.nn.layers.switching import TVT, Transmultiplexer
from torchwave.nn.layers.w_matrix import IWMT, WMT
from torchwave.nn.learned.denoiser import LearnedDenoiser
from torchwave.nn.learned.transform import LearnedTransform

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
    "LearnableBank",
    "LearnedDenoiser",
    "LearnedTransform",
    "LiftingBank",
    "LiftingSteps",
    "LinearPhaseBank",
    "LinearPhaseModulatedBank",
    "MultiwaveletBank",
    "PairedBank",
    "PerLevel",
    "Shrink",
    "Transmultiplexer",
    "WaveletConv",
    "WaveletLoss",
    "WaveletPool",
    "WaveletShuffle",
    "WaveletUnshuffle",
]
