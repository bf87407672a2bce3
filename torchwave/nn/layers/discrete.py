"""The discrete transforms and their inverses as layers."""

from collections.abc import Iterable, Sequence

from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.functional.arguments import Dims, Modes
from torchwave.functional.discrete.dwt import EDGE_MOMENTS, dwt, idwt
from torchwave.functional.discrete.lwt import Mode as LiftingMode
from torchwave.functional.discrete.lwt import ilwt, lwt
from torchwave.functional.discrete.swt import iswt, swt
from torchwave.functional.discrete.wpt import iwpt, wpt
from torchwave.functional.results.coefficients import Coefficients
from torchwave.functional.results.packet_paths import Path, as_basis
from torchwave.functional.results.packets import Packets, with_options
from torchwave.nn.layers.base import InverseLayer, TransformLayer
from torchwave.runtime.checks import MAX_EDGE_MOMENTS, as_boolean, as_integer


class DWT(TransformLayer[Coefficients]):
    """`torchwave.dwt` as a layer. A learnable bank's angles become its parameters.

    Examples:
        >>> layer = tw.nn.DWT("db4", level=3, dim=(-2, -1))
        >>> layer.inverse(layer(torch.randn(2, 3, 45, 31))).shape
        torch.Size([2, 3, 45, 31])
    """

    _function = dwt
    _inverse_function = idwt
    _arguments = ("level", "dim", "mode", "channel_dim", "edge_moments")
    _recorded = ("channel_dim", "edge_moments")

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
        super().__init__(wavelet, level, dim, mode, channel_dim)
        self.edge_moments = as_integer("edge_moments", edge_moments, 0, MAX_EDGE_MOMENTS)


class IDWT(InverseLayer):
    """`torchwave.idwt` as a layer.

    Examples:
        >>> c = tw.dwt(torch.randn(2, 101), "sym4", level=2)
        >>> tw.nn.IDWT("sym4")(c).shape
        torch.Size([2, 101])
    """

    _function = idwt


class SWT(TransformLayer[Coefficients]):
    """`torchwave.swt` as a layer.

    Examples:
        >>> tw.nn.SWT("db2", level=2, dim=(-2, -1))(torch.randn(2, 3, 45, 31)).approx.shape
        torch.Size([2, 3, 45, 31])
    """

    _function = swt
    _inverse_function = iswt
    _arguments = ("level", "dim", "mode", "channel_dim", "norm")
    _recorded = ("channel_dim", "norm")

    def __init__(
        self,
        wavelet: WaveletLike,
        level: int,
        *,
        dim: Dims = -1,
        mode: Modes = "periodization",
        norm: bool = True,
        channel_dim: int = 1,
    ) -> None:
        super().__init__(wavelet, level, dim, mode, channel_dim)
        self.norm = as_boolean("norm", norm)


class ISWT(InverseLayer):
    """`torchwave.iswt` as a layer.

    Examples:
        >>> tw.nn.ISWT("sym4")(tw.swt(torch.randn(2, 101), "sym4", level=2)).shape
        torch.Size([2, 101])
    """

    _function = iswt


class WPT(TransformLayer[Packets]):
    """`torchwave.wpt` as a layer. With a ``basis``, ``level`` is the depth of its deepest node.

    Examples:
        >>> tw.nn.WPT("db2", level=3, mode="periodization")(torch.randn(5, 64)).level(3).shape
        torch.Size([5, 8, 8])
    """

    _function = wpt
    _arguments = ("level", "dim", "mode", "channel_dim", "basis", "edge_moments")
    _recorded = ("channel_dim", "edge_moments")

    def __init__(
        self,
        wavelet: WaveletLike,
        level: int,
        *,
        dim: Dims = -1,
        mode: Modes = "symmetric",
        basis: int | Iterable[Path] | None = None,
        channel_dim: int = 1,
        edge_moments: int = EDGE_MOMENTS,
    ) -> None:
        super().__init__(wavelet, level, dim, mode, channel_dim)
        self.edge_moments = as_integer("edge_moments", edge_moments, 0, MAX_EDGE_MOMENTS)
        self.basis = as_basis(basis)

    def inverse(self, packets: Packets) -> Tensor:
        """Put together the signal that has these packets."""
        if isinstance(packets, Packets) and not packets.options:  # They were built by hand.
            packets = with_options(packets, tuple(self._attributes(self._recorded).items()))
        return iwpt(packets, self._wavelet_argument())


class IWPT(InverseLayer):
    """`torchwave.iwpt` as a layer.

    Examples:
        >>> tw.nn.IWPT("sym4")(tw.wpt(torch.randn(2, 101), "sym4", level=2)).shape
        torch.Size([2, 101])
    """

    def forward(self, packets: Packets) -> Tensor:  # type: ignore[override]
        """Put together the signal that has these packets."""
        return iwpt(packets, self._wavelet_argument(), channel_dim=self.channel_dim)


class LWT(TransformLayer[Coefficients]):
    """`torchwave.lwt` as a layer. The parameters of `LiftingSteps` or of a bank become its own.

    Examples:
        >>> layer = tw.nn.LWT(tw.nn.LiftingBank.from_bank("bior4.4"), level=2, dim=(-2, -1))
        >>> layer(torch.randn(2, 3, 45, 31)).flatten().shape
        torch.Size([2, 3, 1395])
    """

    _function = lwt
    _inverse_function = ilwt
    _arguments = ("level", "dim", "mode", "channel_dim", "integer")
    _recorded = ("channel_dim", "integer")

    def __init__(
        self,
        wavelet: WaveletLike,
        level: int,
        *,
        dim: Dims = -1,
        mode: LiftingMode | Sequence[LiftingMode] = "interval",
        integer: bool = False,
        channel_dim: int = 1,
    ) -> None:
        super().__init__(wavelet, level, dim, mode, channel_dim)
        self.integer = as_boolean("integer", integer)


class ILWT(InverseLayer):
    """`torchwave.ilwt` as a layer.

    Examples:
        >>> tw.nn.ILWT("bior2.2")(tw.lwt(torch.randn(2, 101), "bior2.2", level=2)).shape
        torch.Size([2, 101])
    """

    _function = ilwt
