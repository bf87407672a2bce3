"""The packet trees that users make, each of which is the root node of its tree.

A root adds to a node the settings that all nodes inherit, and the listing of a whole level.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from torchwave.compat.packet_order import frequency_grid, frequency_order
from torchwave.compat.pywt.arrays import Array, as_array
from torchwave.compat.pywt.axes import check_axes
from torchwave.compat.pywt.nodes import BaseNode, Node, Node2D, NodeND
from torchwave.compat.pywt.sizes import dwtn_max_level
from torchwave.compat.pywt.wavelets import as_wavelet


class _Root(BaseNode):
    """What the roots of trees along one, two and any axes share."""

    def reconstruct(self, update: bool = True) -> Array:
        """Rebuild and return the signal. With ``update``, it also becomes the data."""
        return super().reconstruct(update)

    def _configure(self, wavelet: Any, mode: Any, maxlevel: int | None, axes: Any) -> None:
        """Store the settings that every node of the tree inherits."""
        self.wavelet = as_wavelet(wavelet)
        self.mode = mode
        self.axes = axes
        self.data_size = self._shape
        self._maxlevel = maxlevel

        if self.data is not None:
            self.data = as_array(self.data)
            # This also checks the axes against the data, so it runs even if a level was given.
            deepest = dwtn_max_level(self.data.shape, self.wavelet, axes)
            if maxlevel is None:
                self._maxlevel = deepest

    def _nodes_at(self, level: int, *, decompose: bool) -> dict[str, BaseNode]:
        """The nodes of a level by their paths, in natural order."""
        if self.maxlevel is None or level > self.maxlevel:
            raise ValueError(f"level must be at most maxlevel={self.maxlevel}, got {level}")

        nodes: dict[str, BaseNode] = {}

        def visit(node: BaseNode) -> bool:
            if node.level == level:
                nodes[node.path] = node
            return node.level != level

        self.walk(visit, decompose=decompose)
        return nodes


class WaveletPacket(_Root, Node):
    """A tree that splits every band of a signal again, and not only the lowpass.

    ``tree[path]`` is the `Node` of a band, and its ``data`` are the coefficients. A path has ``a``
    for each lowpass step and ``d`` for each highpass step. Bands are computed when first read.

    Args:
        data: An array or a tensor; or ``None``, to build the tree by assigning to its paths.
        wavelet: A name or a `Wavelet`.
        mode: How each band is extended at its ends.
        maxlevel: The length of the longest path. The default is `dwt_max_level`.
        axis: The axis to transform.

    Examples:
        >>> from torchwave.compat import pywt
        >>> tree = pywt.WaveletPacket([1, 2, 3, 4], "haar")
        >>> tree["ad"].data, [node.path for node in tree.get_level(2, "freq")]
        (array([-2.]), ['aa', 'ad', 'dd', 'da'])
    """

    def __init__(
        self,
        data: Array,
        wavelet: Any,
        mode: Any = "symmetric",
        maxlevel: int | None = None,
        axis: int = -1,
    ) -> None:
        super().__init__(parent=None, data=data, node_name="")

        # Where the data shows how, the axis is stored counted from the start, as PyWavelets does.
        if self._shape is not None:
            ndim = len(self._shape)
            (dim,) = check_axes([axis], ndim)
            axis = dim + ndim
        self._configure(wavelet, mode, maxlevel, axis)

    def get_level(self, level: int, order: str = "natural", decompose: bool = True) -> list[Any]:
        """List the nodes of a level.

        Args:
            level: The length of their paths, up to ``maxlevel``.
            order: ``"natural"`` sorts them by path, and ``"freq"`` from low frequencies to high.
            decompose: Whether to compute missing nodes, or to leave them out.
        """
        _check_order(order)
        nodes = self._nodes_at(level, decompose=decompose)
        if order == "natural":
            return list(nodes.values())
        return [nodes[path] for path in frequency_order(level) if path in nodes]


class WaveletPacket2D(_Root, Node2D):
    """A `WaveletPacket` for images, whose paths are made of ``a``, ``h``, ``v`` and ``d``.

    Args:
        data: An array or a tensor; or ``None``, to build the tree by assigning to its paths.
        wavelet: A name or a `Wavelet`.
        mode: How each band is extended at its borders.
        maxlevel: The length of the longest path. The default is `dwtn_max_level`.
        axes: The two axes to transform.
    """

    def __init__(
        self,
        data: Array,
        wavelet: Any,
        mode: Any = "smooth",
        maxlevel: int | None = None,
        axes: Sequence[int] = (-2, -1),
    ) -> None:
        super().__init__(parent=None, data=data, node_name="")
        if len(set(axes)) != 2 or len(axes) != 2:
            raise ValueError(f"there must be two different axes, got {axes}")
        self._configure(wavelet, mode, maxlevel, tuple(axes))

    def get_level(self, level: int, order: str = "natural", decompose: bool = True) -> list[Any]:
        """List the nodes of a level.

        Args:
            level: The length of their paths, up to ``maxlevel``.
            order: ``"natural"`` gives a flat list. ``"freq"`` gives the rows of a grid that is in
                order of frequency along both axes.
            decompose: Whether to compute missing nodes, or to leave them out.
        """
        _check_order(order)
        nodes = self._nodes_at(level, decompose=decompose)
        if order == "natural":
            return list(nodes.values())

        rows = [[nodes[path] for path in row if path in nodes] for row in frequency_grid(level)]
        return [row for row in rows if row]


class WaveletPacketND(_Root, NodeND):
    """A `WaveletPacket` along any axes, whose paths have a key of `dwtn` for each level.

    Args:
        data: An array or a tensor; or ``None``, to build the tree by assigning to its paths.
        wavelet: A name or a `Wavelet`.
        mode: How each band is extended at its borders.
        maxlevel: The number of levels below the root. The default is `dwtn_max_level`.
        axes: The axes to transform; by default all. A tree without data needs them.
    """

    def __init__(
        self,
        data: Array,
        wavelet: Any,
        mode: Any = "smooth",
        maxlevel: int | None = None,
        axes: Any = None,
    ) -> None:
        if data is None and axes is None:
            raise ValueError("a tree with no data needs its axes")

        data_ndim = 0 if data is None else as_array(data).ndim
        if axes is None:
            axes = range(data_ndim)
        axes = tuple(np.atleast_1d(axes).tolist())
        if len(set(axes)) < len(axes):
            raise ValueError(f"axes={axes} names an axis twice")

        super().__init__(
            parent=None,
            data=data,
            node_name="",
            ndim=data_ndim or len(axes),
            ndim_transform=len(axes),
        )
        self._configure(wavelet, mode, maxlevel, axes)

    def get_level(self, level: int, decompose: bool = True) -> list[Any]:
        """List the nodes of a level by path. Without ``decompose``, missing ones are left out."""
        return list(self._nodes_at(level, decompose=decompose).values())


def _check_order(order: str) -> None:
    if order not in ("natural", "freq"):
        raise ValueError(f"order must be 'natural' or 'freq', got {order!r}")
