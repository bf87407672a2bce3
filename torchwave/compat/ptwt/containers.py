"""The named tuples that ptwt's functions take and return."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchwave.catalog.per_level import refuse_per_level


class WaveletDetailTuple2d(NamedTuple):
    """The details of one level of an image, named by the edges that they respond to.

    Attributes:
        horizontal: The band that is highpass along the first of the two axes only.
        vertical: The band that is highpass along the second only.
        diagonal: The band that is highpass along both.
    """

    horizontal: Tensor
    vertical: Tensor
    diagonal: Tensor


class WaveletTensorTuple(NamedTuple):
    """A wavelet as four vectors of taps, which get a gradient if they require one.

    Attributes:
        dec_lo: The lowpass filter of the decomposition, which is the forward transform.
        dec_hi: The highpass filter of the decomposition.
        rec_lo: The lowpass filter of the reconstruction, which is the inverse.
        rec_hi: The highpass filter of the reconstruction.
    """

    dec_lo: Tensor
    dec_hi: Tensor
    rec_lo: Tensor
    rec_hi: Tensor

    @property
    def dec_len(self) -> int:
        """The number of taps in a decomposition filter."""
        return len(self.dec_lo)

    @property
    def rec_len(self) -> int:
        """The number of taps in a reconstruction filter."""
        return len(self.rec_lo)

    @property
    def filter_bank(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The four filters, under the name by which transforms read any wavelet object."""
        return self

    @classmethod
    def from_wavelet(cls, wavelet: Any, dtype: torch.dtype) -> "WaveletTensorTuple":
        """Copy the ``filter_bank`` of a wavelet object into tensors of this type."""
        refuse_per_level("from_wavelet", wavelet)
        filters = [torch.tensor(taps, dtype=dtype) for taps in wavelet.filter_bank]
        return cls(*filters)
