"""Transmultiplexers and time-varying transforms as layers."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.functional.arguments import Dims, as_dims, as_signal
from torchwave.functional.discrete.dwt import EDGE_MOMENTS
from torchwave.functional.switching.segments import Segment, outline
from torchwave.functional.switching.transmultiplexer import Mode, demultiplex, link_modes, multiplex
from torchwave.functional.switching.tvt import switched
from torchwave.nn.layers.base import WaveletLayer
from torchwave.nn.layers.discrete import _Transform
from torchwave.runtime.checks import MAX_EDGE_MOMENTS, as_integer


class Transmultiplexer(_Transform):
    """`torchwave.multiplex` as a layer, whose ``inverse`` is `torchwave.demultiplex`.

    Examples:
        >>> link = tw.nn.Transmultiplexer(tw.nn.HouseholderBank(bands=4, length=16))
        >>> x = link(torch.randn(5, 4, 100))
        >>> x.shape, link.inverse(x).shape
        (torch.Size([5, 400]), torch.Size([5, 4, 100]))
    """

    def __init__(
        self,
        wavelet: WaveletLike,
        level: int = 1,
        *,
        dim: Dims = -1,
        mode: Mode | Sequence[Mode] = "periodization",
        channel_dim: int = 1,
    ) -> None:
        super().__init__(wavelet, level, dim, mode, channel_dim)
        link_modes(mode, len(self.dim))

    def forward(self, signals: Tensor | Sequence[Tensor]) -> Tensor:
        """The one signal that carries these."""
        return multiplex(signals, self._wavelet(), **self._options())

    def inverse(self, x: Tensor) -> Tensor:
        """The signals that ``x`` carries."""
        return demultiplex(x, self._wavelet(), **self._options())


class TVT(WaveletLayer):
    """`torchwave.tvt` as a layer. The parameters of the segments' banks become its own.

    The banks are ``wavelet.0``, ``wavelet.1`` and so on, in the order in which they first appear.

    Examples:
        >>> bank = tw.nn.LatticeBank.from_bank("db4")
        >>> layer = tw.nn.TVT([tw.Segment(40, bank, level=2), tw.Segment(None, "haar", level=1)])
        >>> layer.inverse(layer(torch.randn(2, 101))).shape
        torch.Size([2, 101])
    """

    def __init__(
        self,
        segments: Sequence[Segment],
        *,
        dim: Dims = -1,
        channel_dim: int = 1,
        edge_moments: int = EDGE_MOMENTS,
    ) -> None:
        wavelets: list[Any] = []
        entries = outline(segments, wavelets)
        super().__init__(wavelets)
        self._entries, self.dim = entries, as_dims(dim)
        self.channel_dim = as_integer("channel_dim", channel_dim)
        self.edge_moments = as_integer("edge_moments", edge_moments, 0, MAX_EDGE_MOMENTS)

    def extra_repr(self) -> str:
        return f"segments={len(self._entries)}, dim={self.dim}"

    def forward(self, x: Tensor) -> Tensor:
        """The coefficients of ``x``."""
        return self._run(as_signal("x", x), inverse=False)

    def inverse(self, c: Tensor) -> Tensor:
        """The signal that has these coefficients."""
        return self._run(as_signal("c", c), inverse=True)

    def _run(self, x: Tensor, inverse: bool) -> Tensor:
        options = self.dim, self.channel_dim, self.edge_moments
        return switched(x, self._entries, self._wavelet(), *options, inverse)
