"""Depthwise convolutions on subbands (Finder, Amoyal, Treister and Freifeld 2024)."""

import math
from typing import Any

import torch
from torch import Tensor

from torchwave.catalog.level_sources import sources_at
from torchwave.catalog.resolve import Source, WaveletLike, bank_on
from torchwave.functional.arguments import Modes, as_signal
from torchwave.nn.blocks.shuffle import Shuffling
from torchwave.nn.versioned import Versioned
from torchwave.runtime.checks import MAX_LEVELS, as_boolean, as_integer
from torchwave.runtime.tracing import shape_of

_CONVOLUTIONS = torch.conv1d, torch.conv2d, torch.conv3d

# The subbands' first weights are this much smaller, so that the layer starts as an ordinary one.
_DAMPING = 0.1


class WaveletConv(Shuffling, Versioned):
    """A depthwise convolution that sees ``2^level`` times as far as its kernel, at the same size.

    It convolves the input, and every band of every level of its transform, and adds the inverse
    transform of those to the first.

    Args:
        channels: Of the input, and of the output.
        kernel_size: An odd number.
        wavelet: As for `torchwave.dwt`.
        level: The number of levels.
        ndim: The number of spatial dims: 1, 2 or 3.
        mode: The transform's boundary mode. The convolutions pad with zeros.
        bias: Whether each channel has one.
        device: Of the weights.
        dtype: Of the weights.

    Examples:
        >>> layer = tw.nn.WaveletConv(16, kernel_size=5, level=3)
        >>> layer(torch.randn(2, 16, 56, 45)).shape, layer.subband_weights[2].shape
        (torch.Size([2, 16, 56, 45]), torch.Size([64, 1, 5, 5]))
    """

    _shown = ("channels", "kernel_size", "level", "ndim", "mode")
    _takes_per_level = True

    def __init__(
        self,
        channels: int,
        kernel_size: int = 5,
        wavelet: WaveletLike = "haar",
        *,
        level: int = 2,
        ndim: int = 2,
        mode: Modes = "symmetric",
        bias: bool = True,
        device: Any = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__(wavelet, as_integer("ndim", ndim, 1, 3), mode=mode)
        self.channels = as_integer("channels", channels, 1)
        self.kernel_size = as_integer("kernel_size", kernel_size, 1)
        self.level = as_integer("level", level, 1, MAX_LEVELS)
        if self.kernel_size % 2 == 0:
            raise ValueError(f"kernel_size must be odd, got {kernel_size}")

        def parameter(*shape: int) -> torch.nn.Parameter:
            return torch.nn.Parameter(torch.empty(shape, device=device, dtype=dtype))

        sources = self._dim_sources(self.level)
        band_counts = [_band_count(sources_at(sources, level)) for level in range(self.level)]
        kernel_shape = 1, *[self.kernel_size] * self.ndim
        self.weight = parameter(self.channels, *kernel_shape)
        self.subband_weights = torch.nn.ParameterList(
            [parameter(self.channels * bands, *kernel_shape) for bands in band_counts]
        )
        self.bias = parameter(self.channels) if as_boolean("bias", bias) else None

        self._stamp(device)
        self.reset_parameters()

    def reset_parameters(self) -> None:
        """Draw the weights as PyTorch's convolutions do, but smaller for the subbands."""
        bound = self.kernel_size ** (-self.ndim / 2)
        torch.nn.init.uniform_(self.weight, -bound, bound)
        for weight in self.subband_weights:
            torch.nn.init.uniform_(weight, -_DAMPING * bound, _DAMPING * bound)
        if self.bias is not None:
            torch.nn.init.uniform_(self.bias, -bound, bound)
        self.format.fill_(1)

    def forward(self, x: Tensor) -> Tensor:
        """Convolve ``x``. The result has its shape."""
        x = as_signal("x", x)
        channel, _ = self._channel_and_spatial_dims(x)
        if x.shape[channel] != self.channels or x.ndim > self.ndim + 2:
            raise ValueError(
                f"x must have {self.channels} channels and then {self.ndim} dims, after at most "
                f"one batch dim; got shape {list(x.shape)}"
            )
        sources = self._dim_sources(self.level)

        # On the way down, each level's bands are convolved. The next level splits the lowpass as
        # it was before that.
        lowpass = x
        levels = []
        for level, weight in enumerate(self.subband_weights):
            banks = sources_at(sources, level)
            bands = self._bands_to_channels(lowpass, banks)
            levels.append((self._depthwise(bands, weight), banks, shape_of(lowpass)[-self.ndim :]))

            band_count = shape_of(weight)[0] // self.channels
            lowpass = bands.unflatten(channel, (self.channels, band_count)).select(channel, 0)

        # On the way up, what the coarser levels have made is added to each level's lowpass.
        merged = None
        for bands, banks, size in levels[::-1]:
            merged = self._channels_to_signal(bands, banks, size, added_lowpass=merged)

        assert merged is not None
        return self._depthwise(x, self.weight, self.bias) + merged

    def _depthwise(self, x: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
        """Convolve each channel with a kernel of its own, at the same size and in its type."""
        return _CONVOLUTIONS[self.ndim - 1](
            x,
            weight.to(x.dtype),
            None if bias is None else bias.to(x.dtype),
            padding=self.kernel_size // 2,
            groups=shape_of(weight)[0],
        )


def _band_count(sources: tuple[Source, ...]) -> int:
    """The number of bands in a level that has these banks along its dims."""
    return math.prod(bank_on(source, torch.device("cpu")).bands for source in sources)
