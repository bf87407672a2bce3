"""What the parts of networks share: tensors with channels, and then spatial dims."""

from typing import ClassVar

from torch import Tensor

from torchwave.catalog.level_sources import DimSource
from torchwave.catalog.resolve import Source, WaveletLike
from torchwave.functional.arguments import Modes, dim_sources_for, modes_for, per_dim, sources_for
from torchwave.nn.layers.base import WaveletLayer
from torchwave.runtime.checks import as_integer


class SpatialLayer(WaveletLayer):
    """A layer for tensors whose last dims are channels and then ``ndim`` spatial ones."""

    _shown: ClassVar[tuple[str, ...]] = ("ndim", "mode")

    # A layer of one level would use only the first bank of a `PerLevel`, so it refuses one.
    _takes_per_level: ClassVar[bool] = False

    def __init__(self, wavelet: WaveletLike, ndim: int, mode: Modes) -> None:
        super().__init__(wavelet)
        self.ndim = as_integer("ndim", ndim, 1)
        self.mode = mode

        # The transform checks these too, but a mistake should show where the layer is made.
        modes_for(mode, self.ndim)
        per_dim("wavelet", wavelet, self.ndim)

    def _sources(self) -> tuple[Source, ...]:
        """The taps along each spatial dim. A learnable bank is called here, once for all uses."""
        return sources_for(self._wavelet_argument(), self.ndim)

    def _dim_sources(self, levels: int) -> tuple[DimSource, ...]:
        """As `_sources`, for a layer of so many levels, each of which may have its own bank."""
        return dim_sources_for(self._wavelet_argument(), self.ndim, levels)

    def _channel_and_spatial_dims(self, x: Tensor) -> tuple[int, tuple[int, ...]]:
        """The dims of ``x``, counted from the end, so that the batch dim is optional."""
        if x.ndim <= self.ndim:
            raise ValueError(
                f"x must have a channel dim before its {self.ndim} spatial ones, got shape "
                f"{list(x.shape)}"
            )
        return -self.ndim - 1, tuple(range(-self.ndim, 0))
