"""The transforms and their inverses as layers."""

from collections.abc import Iterable, Sequence
from typing import Any

from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.functional.arguments import Dims, Modes, as_dims, modes_for, per_dim
from torchwave.functional.discrete import lwt
from torchwave.functional.discrete.dwt import (
    EDGE_MOMENTS,
    dwt,
    idwt,
)
from torchwave.functional.discrete.swt import iswt, swt
from torchwave.functional.discrete.wpt import iwpt, wpt
from torchwave.functional.results.coefficients import Coefficients
from torchwave.functional.results.packet_paths import Path
from torchwave.functional.results.packets import Packets, with_options
from torchwave.nn.layers.base import WaveletLayer
from torchwave.runtime.checks import MAX_EDGE_MOMENTS, MAX_LEVELS, as_boolean, as_integer


class _Transform(WaveletLayer):
    """A layer whose attributes are the keyword arguments of a transform."""

    def __init__(
        self, wavelet: WaveletLike, level: int, dim: Dims, mode: Any, channel_dim: int
    ) -> None:
        super().__init__(wavelet)
        self.level = as_integer("level", level, 0, MAX_LEVELS)
        self.dim, self.mode = as_dims(dim), mode
        self.channel_dim = as_integer("channel_dim", channel_dim)
        modes_for(mode, len(self.dim))
        per_dim("wavelet", wavelet, len(self.dim))

    def extra_repr(self) -> str:
        return self._described("level", "dim", "mode")

    def _options(self, *names: str) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in ("level", "dim", "mode", "channel_dim", *names)
        }

    def _completed(self, c: Coefficients, *names: str) -> Coefficients:
        """Coefficients that were built by hand, with the options that this layer would record."""
        if not isinstance(c, Coefficients) or c.options:
            return c
        return c.replace(options={name: getattr(self, name) for name in ("channel_dim", *names)})


class _Inverse(WaveletLayer):
    def __init__(self, wavelet: WaveletLike, *, channel_dim: int | None = None) -> None:
        super().__init__(wavelet)
        self.channel_dim = None if channel_dim is None else as_integer("channel_dim", channel_dim)


class DWT(_Transform):
    """`torchwave.dwt` as a layer. A learnable bank's angles become its parameters.

    Examples:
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
        super().__init__(wavelet, level, dim, mode, channel_dim)
        self.edge_moments = as_integer("edge_moments", edge_moments, 0, MAX_EDGE_MOMENTS)

    def forward(self, x: Tensor) -> Coefficients:
        """The coefficients of ``x``."""
        return dwt(x, self._wavelet(), **self._options("edge_moments"))

    def inverse(self, c: Coefficients) -> Tensor:
        """The signal that has these coefficients."""
        return idwt(self._completed(c, "edge_moments"), self._wavelet())


class IDWT(_Inverse):
    """`torchwave.idwt` as a layer.

    Examples:
        >>> c = tw.dwt(torch.randn(2, 101), "sym4", level=2)
        >>> tw.nn.IDWT("sym4")(c).shape
        torch.Size([2, 101])
    """

    def forward(self, c: Coefficients) -> Tensor:
        """The signal that has these coefficients."""
        return idwt(c, self._wavelet(), channel_dim=self.channel_dim)


class SWT(_Transform):
    """`torchwave.swt` as a layer.

    Examples:
        >>> tw.nn.SWT("db2", level=2, dim=(-2, -1))(torch.randn(2, 3, 45, 31)).approx.shape
        torch.Size([2, 3, 45, 31])
    """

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

    def forward(self, x: Tensor) -> Coefficients:
        """The coefficients of ``x``."""
        return swt(x, self._wavelet(), **self._options("norm"))

    def inverse(self, c: Coefficients) -> Tensor:
        """The signal that has these coefficients."""
        return iswt(self._completed(c, "norm"), self._wavelet())


class ISWT(_Inverse):
    """`torchwave.iswt` as a layer.

    Examples:
        >>> tw.nn.ISWT("sym4")(tw.swt(torch.randn(2, 101), "sym4", level=2)).shape
        torch.Size([2, 101])
    """

    def forward(self, c: Coefficients) -> Tensor:
        """The signal that has these coefficients."""
        return iswt(c, self._wavelet(), channel_dim=self.channel_dim)


class WPT(_Transform):
    """`torchwave.wpt` as a layer. With a ``basis``, ``level`` is the depth of its deepest node.

    Examples:
        >>> tw.nn.WPT("db2", level=3, mode="periodization")(torch.randn(5, 64)).level(3).shape
        torch.Size([5, 8, 8])
    """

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
        several = isinstance(basis, Iterable) and not isinstance(basis, str)
        self.basis = tuple(basis) if several else basis  # type: ignore[arg-type]
        self.edge_moments = as_integer("edge_moments", edge_moments, 0, MAX_EDGE_MOMENTS)

    def forward(self, x: Tensor) -> Packets:
        """The packets of ``x``."""
        return wpt(x, self._wavelet(), **self._options("basis", "edge_moments"))

    def inverse(self, packets: Packets) -> Tensor:
        """The signal that has these packets."""
        if isinstance(packets, Packets) and not packets.options:  # Built by hand.
            own = ("channel_dim", self.channel_dim), ("edge_moments", self.edge_moments)
            packets = with_options(packets, own)
        return iwpt(packets, self._wavelet())


class IWPT(_Inverse):
    """`torchwave.iwpt` as a layer.

    Examples:
        >>> tw.nn.IWPT("sym4")(tw.wpt(torch.randn(2, 101), "sym4", level=2)).shape
        torch.Size([2, 101])
    """

    def forward(self, packets: Packets) -> Tensor:
        """The signal that has these packets."""
        return iwpt(packets, self._wavelet(), channel_dim=self.channel_dim)


class LWT(_Transform):
    """`torchwave.lwt` as a layer. The parameters of `LiftingSteps` or of a bank become its own.

    Examples:
        >>> layer = tw.nn.LWT(tw.nn.LiftingBank.from_bank("bior4.4"), level=2, dim=(-2, -1))
        >>> layer(torch.randn(2, 3, 45, 31)).flatten().shape
        torch.Size([2, 3, 1395])
    """

    def __init__(
        self,
        wavelet: WaveletLike,
        level: int,
        *,
        dim: Dims = -1,
        mode: lwt.Mode | Sequence[lwt.Mode] = "interval",
        integer: bool = False,
        channel_dim: int = 1,
    ) -> None:
        super().__init__(wavelet, level, dim, mode, channel_dim)
        self.integer = as_boolean("integer", integer)

    def forward(self, x: Tensor) -> Coefficients:
        """The coefficients of ``x``."""
        return lwt.lwt(x, self._wavelet(), **self._options("integer"))

    def inverse(self, c: Coefficients) -> Tensor:
        """The signal that has these coefficients."""
        return lwt.ilwt(self._completed(c, "integer"), self._wavelet())


class ILWT(_Inverse):
    """`torchwave.ilwt` as a layer.

    Examples:
        >>> tw.nn.ILWT("bior2.2")(tw.lwt(torch.randn(2, 101), "bior2.2", level=2)).shape
        torch.Size([2, 101])
    """

    def forward(self, c: Coefficients) -> Tensor:
        """The signal that has these coefficients."""
        return lwt.ilwt(c, self._wavelet(), channel_dim=self.channel_dim)
