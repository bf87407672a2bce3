"""The multiwavelet transform and its inverse as layers."""

from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.functional.arguments import Dims, Modes, modes_for
from torchwave.functional.multiwavelet.mwt import check_modes, imwt, mwt
from torchwave.functional.multiwavelet.prefilters import Prefilters, prefilters_for
from torchwave.functional.results.coefficients import Coefficients
from torchwave.nn.layers.discrete import _Inverse, _Transform


class MWT(_Transform):
    """`torchwave.mwt` as a layer. A learnable bank's angles become its parameters.

    Examples:
        >>> layer = tw.nn.MWT("ghm", level=2, dim=(-2, -1))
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
        prefilter: Prefilters = "auto",
        channel_dim: int = 1,
    ) -> None:
        super().__init__(wavelet, level, dim, mode, channel_dim)
        check_modes(modes_for(mode, len(self.dim)))
        prefilters_for(prefilter, wavelet, len(self.dim))
        self.prefilter = prefilter

    def forward(self, x: Tensor) -> Coefficients:
        """The coefficients of ``x``."""
        return mwt(x, self._wavelet(), **self._options("prefilter"))

    def inverse(self, c: Coefficients) -> Tensor:
        """The signal that has these coefficients."""
        return imwt(self._completed(c, "prefilter"), self._wavelet())

    def extra_repr(self) -> str:
        return self._described("level", "dim", "mode", "prefilter")


class IMWT(_Inverse):
    """`torchwave.imwt` as a layer.

    Examples:
        >>> tw.nn.IMWT("cl2")(tw.mwt(torch.randn(2, 101), "cl2", level=2)).shape
        torch.Size([2, 101])
    """

    def forward(self, c: Coefficients) -> Tensor:
        """The signal that has these coefficients."""
        return imwt(c, self._wavelet(), channel_dim=self.channel_dim)
