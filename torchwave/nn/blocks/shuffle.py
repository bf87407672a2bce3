"""Down- and upsampling layers that lose nothing: the bands of one level, as channels."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchwave.catalog.resolve import Source, WaveletLike
from torchwave.engine.layout import is_channels_last
from torchwave.functional.arguments import Modes, as_signal, modes_for, per_dim
from torchwave.functional.discrete.dwt import dwt, idwt
from torchwave.functional.planning.lines import sizings_of
from torchwave.functional.results.band_lists import resize_band
from torchwave.functional.results.band_sizes import Sizing, band_sizes
from torchwave.functional.results.coefficients import Coefficients, band_list
from torchwave.nn.blocks.base import SpatialLayer
from torchwave.runtime.checks import as_integer
from torchwave.runtime.tracing import shape_of


class Shuffling(SpatialLayer):
    """A layer that turns bands into channels, or back."""

    def __init__(
        self, wavelet: WaveletLike = "haar", ndim: int = 2, *, mode: Modes = "periodization"
    ) -> None:
        super().__init__(wavelet, ndim, mode)

    def _bands_to_channels(self, x: Tensor, sources: tuple[Source, ...]) -> Tensor:
        """Run one level, and put the bands of each channel side by side as channels."""
        channel, dims = self._channel_and_spatial_dims(as_signal("x", x))
        c = dwt(x, sources, level=1, dim=dims, mode=self.mode, channel_dim=channel)

        # In mode "interval", some bands of an odd size are one shorter than the lowpass.
        sizes = c.approx.shape[-self.ndim :]
        bands = [resize_band(band, dims, sizes) for band in band_list(c)]

        if _is_channels_last_batch(c.approx, channel):
            stacked = torch.stack([band.movedim(channel, -1) for band in bands], -1)
            return stacked.flatten(-2).movedim(-1, channel)
        return torch.stack(bands, channel).flatten(channel - 1, channel)

    def _channels_to_signal(
        self,
        x: Tensor,
        sources: tuple[Source, ...],
        output_size: Any,
        added_lowpass: Tensor | None = None,
    ) -> Tensor:
        """The inverse of `_bands_to_channels`, with ``added_lowpass`` added to that in ``x``."""
        x = as_signal("x", x)
        channel, dims = self._channel_and_spatial_dims(x)
        modes = modes_for(self.mode, self.ndim)
        sizings = sizings_of(sources, modes, x.device)

        count = math.prod([sizing.bands for sizing in sizings])
        if x.shape[channel] % count:
            raise ValueError(
                f"x must have a multiple of {count} channels, one for each band; got shape "
                f"{list(x.shape)}"
            )
        sizes, sizes_of_bands = self._output_sizes(x, sizings, output_size)

        parts = x.unflatten(channel, (x.shape[channel] // count, count)).unbind(channel)
        bands = [
            resize_band(part, dims, size) for part, size in zip(parts, sizes_of_bands, strict=True)
        ]
        if _is_channels_last_batch(x, channel):
            bands = [band.movedim(1, -1).contiguous().movedim(-1, 1) for band in bands]

        lowpass, *details = bands
        if added_lowpass is not None:
            lowpass = lowpass + added_lowpass
        c = Coefficients(lowpass, [details], dims, modes, sizes)
        return idwt(c, sources, channel_dim=channel)

    def _output_sizes(
        self, x: Tensor, sizings: list[Sizing], output_size: Any
    ) -> tuple[list[int], list[list[int]]]:
        """The spatial sizes of the signal whose bands are in ``x``, and those of each band."""
        lowpass_sizes = shape_of(x)[-self.ndim :]
        largest = [
            sizing.largest(size) for sizing, size in zip(sizings, lowpass_sizes, strict=True)
        ]

        if output_size is None:
            output_size = largest
        elif isinstance(output_size, Sequence) and len(output_size) == x.ndim:
            output_size = output_size[-self.ndim :]
        sizes = [
            as_integer("output_size", size, 1)
            for size in per_dim("output_size", output_size, self.ndim)
        ]

        lengths = [sizing.lengths(size, 1) for sizing, size in zip(sizings, sizes, strict=True)]
        sizes_of_bands = band_sizes(lengths, sizes)
        if sizes_of_bands[0] != list(lowpass_sizes):
            raise ValueError(
                f"output_size={tuple(sizes)} does not fit x of shape {list(x.shape)}; the largest "
                f"that does is {tuple(largest)}"
            )
        return sizes, sizes_of_bands


class WaveletUnshuffle(Shuffling):
    """Like ``torch.nn.PixelUnshuffle``: ``(B, C, H, W)`` to ``(B, 4C, H/2, W/2)`` for two bands.

    Output channel ``4c + band`` holds a band of input channel ``c``, in the order aa, da, ad, dd.
    A size that the stride does not divide is rounded up; in mode ``interval`` zeros then fill the
    shorter bands.

    Args:
        wavelet: As for `torchwave.dwt`, but no `PerLevel`, since there is only one level.
        ndim: The number of spatial dims, which are the last ones.
        mode: The boundary mode.

    Examples:
        >>> tw.nn.WaveletUnshuffle("db4", ndim=2)(torch.randn(8, 3, 32, 32)).shape
        torch.Size([8, 12, 16, 16])
    """

    def forward(self, x: Tensor) -> Tensor:
        """Split ``x`` into its bands, and return them as channels."""
        return self._bands_to_channels(x, self._sources())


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
        return self._channels_to_signal(x, self._sources(), output_size)


def _is_channels_last_batch(x: Tensor, channel: int) -> bool:
    """Whether the channels are dim 1 and innermost in memory, a layout that results keep."""
    return x.ndim + channel == 1 and is_channels_last(x)
