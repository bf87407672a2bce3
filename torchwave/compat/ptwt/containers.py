"""The named tuples of ptwt."""

from typing import Any, NamedTuple

import torch
from torch import Tensor


class WaveletDetailTuple2d(NamedTuple):
    """An image's details. The horizontal one is highpass along the first of the two axes."""

    horizontal: Tensor
    vertical: Tensor
    diagonal: Tensor


class WaveletTensorTuple(NamedTuple):
    """A wavelet as four tensors, which may require a gradient."""

    dec_lo: Tensor
    dec_hi: Tensor
    rec_lo: Tensor
    rec_hi: Tensor

    @property
    def dec_len(self) -> int:
        """The number of analysis taps."""
        return len(self.dec_lo)

    @property
    def rec_len(self) -> int:
        """The number of synthesis taps."""
        return len(self.rec_lo)

    @property
    def filter_bank(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The four filters."""
        return self

    @classmethod
    def from_wavelet(cls, wavelet: Any, dtype: torch.dtype) -> "WaveletTensorTuple":
        """The filters of an object that has a ``filter_bank``."""
        return cls(*[torch.tensor(taps, dtype=dtype) for taps in wavelet.filter_bank])
