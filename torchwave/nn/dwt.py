"""The decimated transform and its inverse as layers."""

from torch import Tensor

from torchwave.banks.checks import MAX_EDGE_MOMENTS, MAX_LEVELS, integer
from torchwave.catalog.resolve import WaveletLike
from torchwave.functional.arguments import Dims, Modes, listed_dims, modes_for, per_dim
from torchwave.functional.coefficients import Coefficients
from torchwave.functional.dwt import EDGE_MOMENTS, dwt, idwt
from torchwave.nn.layer import WaveletLayer


class DWT(WaveletLayer):
    """`torchwave.dwt` as a layer. A learnable bank's angles become its parameters.

    Example:
        >>> layer = tw.nn.DWT("db4", level=3, dim=(-2, -1))
        >>> layer.inverse(layer(torch.randn(2, 3, 45, 31))).shape
        torch.Size([2, 3, 45, 31])
    """

    def __init__(
        self,
        wavelet: WaveletLike,
        level: int,
        *,
        dim: Dims = -1,
        mode: Modes = "symmetric",
        channel_dim: int = 1,
        edge_moments: int = EDGE_MOMENTS,
    ) -> None:
        super().__init__(wavelet)
        self.level = integer("level", level, 0, MAX_LEVELS)
        self.dim, self.mode = listed_dims(dim), mode
        self.channel_dim = integer("channel_dim", channel_dim)
        self.edge_moments = integer("edge_moments", edge_moments, 0, MAX_EDGE_MOMENTS)
        modes_for(mode, len(self.dim))
        per_dim("wavelet", wavelet, len(self.dim))

    def forward(self, x: Tensor) -> Coefficients:
        """The coefficients of ``x``."""
        return dwt(
            x,
            self._wavelet(),
            level=self.level,
            dim=self.dim,
            mode=self.mode,
            channel_dim=self.channel_dim,
            edge_moments=self.edge_moments,
        )

    def inverse(self, c: Coefficients) -> Tensor:
        """The signal that has these coefficients."""
        if isinstance(c, Coefficients) and not c.options:  # Built by hand.
            own = {"channel_dim": self.channel_dim, "edge_moments": self.edge_moments}
            c = c.replace(options=own)
        return idwt(c, self._wavelet())

    def extra_repr(self) -> str:
        return self._described("level", "dim", "mode")


class IDWT(WaveletLayer):
    """`torchwave.idwt` as a layer.

    Example:
        >>> c = tw.dwt(torch.randn(2, 101), "sym4", level=2)
        >>> tw.nn.IDWT("sym4")(c).shape
        torch.Size([2, 101])
    """

    def __init__(self, wavelet: WaveletLike, *, channel_dim: int | None = None) -> None:
        super().__init__(wavelet)
        self.channel_dim = None if channel_dim is None else integer("channel_dim", channel_dim)

    def forward(self, c: Coefficients) -> Tensor:
        """The signal that has these coefficients."""
        return idwt(c, self._wavelet(), channel_dim=self.channel_dim)
