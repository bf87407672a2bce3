"""The W-matrix transform and its inverse as layers."""

from torchwave.catalog.resolve import WaveletLike
from torchwave.functional.arguments import Dims
from torchwave.functional.discrete.compensation import compensate
from torchwave.functional.discrete.wmt import iwmt, wmt
from torchwave.functional.results.coefficients import Coefficients
from torchwave.nn.layers.base import InverseLayer, TransformLayer


class WMT(TransformLayer[Coefficients]):
    """`torchwave.wmt` as a layer. The parameters of a learnable bank become its own.

    Examples:
        >>> layer = tw.nn.WMT(tw.nn.LiftingBank.from_bank("qs"), level=2, dim=(-2, -1))
        >>> layer.inverse(layer(torch.randn(2, 3, 45, 31))).shape
        torch.Size([2, 3, 45, 31])
    """

    _function = wmt
    _inverse_function = iwmt
    _arguments = ("level", "dim", "channel_dim")
    _shown = ("level", "dim")
    _takes_per_level = False

    def __init__(
        self, wavelet: WaveletLike, level: int, *, dim: Dims = -1, channel_dim: int = 1
    ) -> None:
        super().__init__(wavelet, level, dim, "interval", channel_dim)

    def compensate(self, c: Coefficients, kept: Coefficients) -> Coefficients:
        """`torchwave.compensate` with this layer's wavelet."""
        return compensate(self._with_options(c), kept, self._wavelet_argument())


class IWMT(InverseLayer):
    """`torchwave.iwmt` as a layer.

    Examples:
        >>> tw.nn.IWMT("qs")(tw.wmt(torch.randn(2, 101), "qs", level=2)).shape
        torch.Size([2, 101])
    """

    _function = iwmt
    _takes_per_level = False
