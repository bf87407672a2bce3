"""Down- and upsampling layers that lose nothing: the bands of one level, as channels."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchwave.catalog.resolve import Source, WaveletLike
from torchwave.engine.layout import is_channels_last
from torchwave.functional.arguments import Modes, as_signal, modes_for, per_dim
from torchwave.functional.discrete.dwt import (
    dwt,
    idwt,
)
from torchwave.functional.planning.lines import sizings_of
from torchwave.functional.results.band_lists import resize_band
from torchwave.functional.results.band_sizes import band_sizes
from torchwave.functional.results.coefficients import Coefficients, band_list
from torchwave.nn.layers.base import SpatialLayer
from torchwave.runtime.checks import as_integer
from torchwave.runtime.tracing import shape_of


class Shuffling(SpatialLayer):
    """A layer that turns bands into channels, or back."""

    def __init__(
        self, wavelet: WaveletLike = "haar", ndim: int = 2, *, mode: Modes = "periodization"
    ) -> None:
        super().__init__(wavelet, ndim, mode)

    def _down(self, x: Tensor, sources: tuple[Source, ...]) -> Tensor:
        channel, dims = self._dims(as_signal("x", x))
        c = dwt(x, sources, level=1, dim=dims, mode=self.mode, channel_dim=channel)
        bands = [resize_band(band, dims, c.approx.shape[-self.ndim :]) for band in band_list(c)]
        if _channels_last(c.approx, channel):
            stacked = torch.stack([band.movedim(channel, -1) for band in bands], -1)
            return stacked.flatten(-2).movedim(-1, channel)
        return torch.stack(bands, channel).flatten(channel - 1, channel)

    def _up(
        self,
        x: Tensor,
        sources: tuple[Source, ...],
        output_size: Any,
        lowpass: Tensor | None = None,
    ) -> Tensor:
        """The inverse of `_down`. A ``lowpass`` is added to that in ``x``."""
        x = as_signal("x", x)
        channel, dims = self._dims(x)
        modes = modes_for(self.mode, self.ndim)
        sizings = sizings_of(sources, modes, x.device)
        count = math.prod([sizing.bands for sizing in sizings])
        if x.shape[channel] % count:
            raise ValueError(
                f"x must have a multiple of {count} channels, one for each band; got shape "
                f"{list(x.shape)}"
            )
        largest = [s.largest(shape_of(x)[dim]) for s, dim in zip(sizings, dims, strict=True)]
        if isinstance(output_size, Sequence) and len(output_size) == x.ndim:
            output_size = output_size[-self.ndim :]
        sizes = largest if output_size is None else per_dim("output_size", output_size, self.ndim)
        sizes = [as_integer("output_size", size, 1) for size in sizes]
        wanted = band_sizes([s.lengths(n, 1) for s, n in zip(sizings, sizes, strict=True)], sizes)
        if wanted[0] != list(x.shape[-self.ndim :]):
            raise ValueError(
                f"output_size={tuple(sizes)} does not fit x of shape {list(x.shape)}; the largest "
                f"that does is {tuple(largest)}"
            )
        parts = x.unflatten(channel, (x.shape[channel] // count, count)).unbind(channel)
        bands = [resize_band(part, dims, size) for part, size in zip(parts, wanted, strict=True)]
        if _channels_last(x, channel):
            bands = [b.movedim(1, -1).contiguous().movedim(-1, 1) for b in bands]
        c = Coefficients(
            bands[0] if lowpass is None else bands[0] + lowpass, [bands[1:]], dims, modes, sizes
        )
        return idwt(c, sources, channel_dim=channel)


class WaveletUnshuffle(Shuffling):
    """Like ``torch.nn.PixelUnshuffle``: ``(B, C, H, W)`` to ``(B, 4C, H/2, W/2)`` for two bands.

    Output channel ``4c + band`` holds a band of input channel ``c``, in the order aa, da, ad, dd.
    A size that the stride does not divide is rounded up; in mode ``interval`` zeros then fill the
    shorter bands.

    Args:
        wavelet: As for `torchwave.dwt`.
        ndim: The number of spatial dims, which are the last ones.
        mode: The boundary mode.

    Examples:
        >>> tw.nn.WaveletUnshuffle("db4", ndim=2)(torch.randn(8, 3, 32, 32)).shape
        torch.Size([8, 12, 16, 16])
    """

    def forward(self, x: Tensor) -> Tensor:
        """The bands of ``x`` as channels."""
        return self._down(x, self._sources())


class WaveletShuffle(Shuffling):
    """The inverse of `WaveletUnshuffle`, with the same arguments.

    Examples:
        >>> x = torch.randn(8, 3, 31, 33)
        >>> y = tw.nn.WaveletShuffle("db2")(tw.nn.WaveletUnshuffle("db2")(x), output_size=(31, 33))
        >>> torch.allclose(y, x, atol=1e-5)
        True
    """

    def forward(self, x: Tensor, output_size: Sequence[int] | int | None = None) -> Tensor:
        """The signal whose bands are the channels of ``x``.

        ``output_size``, its spatial sizes or its whole shape, restores sizes that were rounded up.
        """
        return self._up(x, self._sources(), output_size)


def _channels_last(x: Tensor, channel: int) -> bool:
    return x.ndim + channel == 1 and is_channels_last(x)
