"""Transmultiplexers and time-varying transforms as layers."""

from collections.abc import Sequence

from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.functional.arguments import Dims, as_dims, as_signal
from torchwave.functional.discrete.dwt import EDGE_MOMENTS
from torchwave.functional.switching.segments import Segment, outline_of
from torchwave.functional.switching.transmultiplexer import Mode, demultiplex, link_modes, multiplex
from torchwave.functional.switching.tvt import run_outline
from torchwave.nn.layers.base import TransformLayer, WaveletLayer
from torchwave.runtime.checks import MAX_EDGE_MOMENTS, as_integer


class Transmultiplexer(TransformLayer[Tensor]):
    """`torchwave.multiplex` as a layer, whose ``inverse`` is `torchwave.demultiplex`.

    Examples:
        >>> link = tw.nn.Transmultiplexer(tw.nn.HouseholderBank(bands=4, length=16))
        >>> x = link(torch.randn(5, 4, 100))
        >>> x.shape, link.inverse(x).shape
        (torch.Size([5, 400]), torch.Size([5, 4, 100]))
    """

    _takes_per_level = False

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
        """Combine the signals into one."""
        return multiplex(signals, self._wavelet_argument(), **self._attributes(self._arguments))

    def inverse(self, x: Tensor) -> Tensor:
        """Separate the signals that ``x`` carries."""
        return demultiplex(x, self._wavelet_argument(), **self._attributes(self._arguments))


class TVT(WaveletLayer):
    """`torchwave.tvt` as a layer. The parameters of the segments' banks become its own.

    The banks are ``wavelet.0``, ``wavelet.1`` and so on, in the order in which they first appear.

    Examples:
        >>> bank = tw.nn.LatticeBank.from_bank("db4")
        >>> layer = tw.nn.TVT([tw.Segment(40, bank, level=2), tw.Segment(None, "haar", level=1)])
        >>> layer.inverse(layer(torch.randn(2, 101))).shape
        torch.Size([2, 101])
    """

    _takes_per_level = False

    def __init__(
        self,
        segments: Sequence[Segment],
        *,
        dim: Dims = -1,
        channel_dim: int = 1,
        edge_moments: int = EDGE_MOMENTS,
    ) -> None:
        outline, wavelets = outline_of(segments)
        super().__init__(wavelets)
        self._entries = outline
        self.dim = as_dims(dim)
        self.channel_dim = as_integer("channel_dim", channel_dim)
        self.edge_moments = as_integer("edge_moments", edge_moments, 0, MAX_EDGE_MOMENTS)

    def forward(self, x: Tensor) -> Tensor:
        """Transform ``x`` into coefficients of the same shape."""
        return self._run(as_signal("x", x), inverse=False)

    def inverse(self, c: Tensor) -> Tensor:
        """Put together the signal that has these coefficients."""
        return self._run(as_signal("c", c), inverse=True)

    def extra_repr(self) -> str:
        return f"segments={len(self._entries)}, dim={self.dim}"

    def _run(self, x: Tensor, *, inverse: bool) -> Tensor:
        return run_outline(
            x,
            self._entries,
            self._wavelet_argument(),
            dim=self.dim,
            channel_dim=self.channel_dim,
            edge_moments=self.edge_moments,
            inverse=inverse,
        )
