"""The multiwavelet transform and its inverse as layers."""

from torchwave.catalog.resolve import WaveletLike
from torchwave.functional.arguments import Dims, Modes, modes_for
from torchwave.functional.multiwavelet.mwt import check_modes, imwt, mwt
from torchwave.functional.multiwavelet.prefilters import Prefilters, prefilters_for
from torchwave.functional.results.coefficients import Coefficients
from torchwave.nn.layers.base import InverseLayer, TransformLayer


class MWT(TransformLayer[Coefficients]):
    """`torchwave.mwt` as a layer. A learnable bank's angles become its parameters.

    Examples:
        >>> layer = tw.nn.MWT("ghm", level=2, dim=(-2, -1))
        >>> layer.inverse(layer(torch.randn(2, 3, 45, 31))).shape
        torch.Size([2, 3, 45, 31])
    """

    _function = mwt
    _inverse_function = imwt
    _arguments = ("level", "dim", "mode", "channel_dim", "prefilter")
    _recorded = ("channel_dim", "prefilter")
    _shown = ("level", "dim", "mode", "prefilter")
    _takes_per_level = False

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


class IMWT(InverseLayer):
    """`torchwave.imwt` as a layer.

    Examples:
        >>> tw.nn.IMWT("cl2")(tw.mwt(torch.randn(2, 101), "cl2", level=2)).shape
        torch.Size([2, 101])
    """

    _function = imwt
    _takes_per_level = False
