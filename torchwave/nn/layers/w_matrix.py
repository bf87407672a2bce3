"""The W-matrix transform and its inverse as layers."""

from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.functional.arguments import Dims
from torchwave.functional.discrete.compensation import compensate
from torchwave.functional.discrete.wmt import iwmt, wmt
from torchwave.functional.results.coefficients import Coefficients
from torchwave.nn.layers.discrete import _Inverse, _Transform


class WMT(_Transform):
    """`torchwave.wmt` as a layer. The parameters of a learnable bank become its own.

    Examples:
        >>> layer = tw.nn.WMT(tw.nn.LiftingBank.from_bank("qs"), level=2, dim=(-2, -1))
        >>> layer.inverse(layer(torch.randn(2, 3, 45, 31))).shape
        torch.Size([2, 3, 45, 31])
    """

    def __init__(
        self, wavelet: WaveletLike, level: int, *, dim: Dims = -1, channel_dim: int = 1
    ) -> None:
        super().__init__(wavelet, level, dim, "interval", channel_dim)

    def extra_repr(self) -> str:
        return self._described("level", "dim")

    def forward(self, x: Tensor) -> Coefficients:
        """The coefficients of ``x``."""
        return wmt(x, self._wavelet(), level=self.level, dim=self.dim, channel_dim=self.channel_dim)

    def inverse(self, c: Coefficients) -> Tensor:
        """The signal that has these coefficients."""
        return iwmt(self._completed(c), self._wavelet())

    def compensate(self, c: Coefficients, kept: Coefficients) -> Coefficients:
        """`torchwave.compensate` with this layer's wavelet."""
        return compensate(self._completed(c), kept, self._wavelet())


class IWMT(_Inverse):
    """`torchwave.iwmt` as a layer.

    Examples:
        >>> tw.nn.IWMT("qs")(tw.wmt(torch.randn(2, 101), "qs", level=2)).shape
        torch.Size([2, 101])
    """

    def forward(self, c: Coefficients) -> Tensor:
        """The signal that has these coefficients."""
        return iwmt(c, self._wavelet(), channel_dim=self.channel_dim)
