"""The transforms as layers, and banks that learn."""

from torchwave.nn.dwt import DWT, IDWT
from torchwave.nn.householder import HouseholderBank
from torchwave.nn.lattice import LatticeBank
from torchwave.nn.shuffle import WaveletShuffle, WaveletUnshuffle

__all__ = ["DWT", "IDWT", "HouseholderBank", "LatticeBank", "WaveletShuffle", "WaveletUnshuffle"]
