"""The transforms as layers."""

from torchwave.nn.dwt import DWT, IDWT
from torchwave.nn.shuffle import WaveletShuffle, WaveletUnshuffle

__all__ = ["DWT", "IDWT", "WaveletShuffle", "WaveletUnshuffle"]
