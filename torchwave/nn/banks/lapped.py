"""A learnable bank of many bands whose filters are two blocks long, and keep constants at the ends.

It is two rotations of M samples. The first acts across each border between two blocks, and the
second on the blocks themselves. They start as the lapped orthogonal transform, in the form of Tran,
Liang and Tu (2003): a prefilter that hides the borders, and then the DCT.

`HouseholderBank` holds the same taps. But here each rotation by itself leaves a constant whole. So
at the ends of a signal, where the first has no border to act on, the second is still a good
transform.
"""

from typing import Any

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank, attach_stages
from torchwave.banks.orthogonal.reflections import orthogonal_matrix
from torchwave.banks.orthogonal.rotations import angle_count
from torchwave.banks.stages import Stages
from torchwave.nn.banks.base import LearnableBank, check_parameter_dtype
from torchwave.nn.banks.structured import checked_even_bands
from torchwave.numerics.bases import dct_matrix
from torchwave.runtime.devices import widest_float

_MOST_BANDS = 128


class LappedBank(LearnableBank):
    """An orthogonal wavelet bank of ``bands`` filters, an even number, with twice as many taps."""

    def __init__(self, bands: int, *, device: Any = None, dtype: torch.dtype | None = None) -> None:
        check_parameter_dtype(dtype)
        super().__init__()
        self.bands = checked_even_bands(bands, 4, _MOST_BANDS)

        weights = torch.zeros(2, angle_count(self.bands - 1), device=device, dtype=dtype)
        self.weights = torch.nn.Parameter(weights)

    def forward(self) -> FilterBank:
        """Make the bank at the present weights, differentiably in them. It carries its stages."""
        weights = self.weights.to(widest_float(self.weights.device))
        dct = dct_matrix(self.bands, weights)

        # Each rotation turns the rows of the DCT among themselves, except for the constant one.
        turned = orthogonal_matrix(weights, self.bands - 1) @ dct[1:]
        across, within = torch.cat([dct[:1].expand(2, -1, -1), turned], 1).unbind()

        layers = torch.stack([dct.mT @ across @ _prefilter(self.bands, weights), within])
        stages = Stages(layers, shifts=(self.bands // 2,))
        return attach_stages(FilterBank(stages.taps()), stages)

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Start again from the lapped orthogonal transform."""
        self.weights.zero_()

    def extra_repr(self) -> str:
        return f"bands={self.bands}"


def _prefilter(bands: int, like: Tensor) -> Tensor:
    """The rotation across a border. It changes only the signal's odd part about that border."""
    half = bands // 2
    identity = torch.eye(half, dtype=like.dtype, device=like.device)

    # Row k is the difference of sample k and its mirror image in the border.
    differences = torch.cat([identity, -identity.flip(1)], 1) / 2**0.5
    turn = dct_matrix(half, like).mT @ dct_matrix(half, like, kind=4)

    unchanged = torch.eye(bands, dtype=like.dtype, device=like.device)
    return unchanged + differences.mT @ (turn - identity) @ differences
