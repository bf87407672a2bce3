"""The roots of packet trees."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from torchwave.compat.pyramids import gray_code, image_paths
from torchwave.compat.pywt.arrays import Array, as_array, checked_axes
from torchwave.compat.pywt.nodes import BaseNode, Node, Node2D, NodeND
from torchwave.compat.pywt.sizes import dwtn_max_level
from torchwave.compat.pywt.wavelets import as_wavelet


class _Root(BaseNode):
    def reconstruct(self, update: bool = True) -> Array:
        """The signal of the leaves. With ``update`` it becomes the data."""
        return super().reconstruct(update)

    def _plant(self, wavelet: Any, mode: Any, maxlevel: int | None, axes: Any) -> None:
        self.wavelet, self.mode, self.axes = as_wavelet(wavelet), mode, axes
        self._maxlevel, self.data_size = maxlevel, self._shape
        if self.data is not None:
            self.data = as_array(self.data)
            deepest = dwtn_max_level(self.data.shape, self.wavelet, axes)
            self._maxlevel = deepest if maxlevel is None else maxlevel

    def _level(self, level: int, order: str, decompose: bool) -> dict[str, BaseNode]:
        """The nodes of a level by their paths."""
        if order not in ("natural", "freq"):
            raise ValueError(f"order must be 'natural' or 'freq', got {order!r}")
        if self.maxlevel is None or level > self.maxlevel:
            raise ValueError(f"level must be at most maxlevel={self.maxlevel}, got {level}")
        found: dict[str, BaseNode] = {}

        def visit(node: BaseNode) -> bool:
            if node.level == level:
                found[node.path] = node
            return node.level != level

        self.walk(visit, decompose=decompose)
        return found


class WaveletPacket(_Root, Node):
    """A packet tree along one axis. With no data, it is built by assigning to its paths.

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
        super().__init__(None, data, "")
        if self._shape is not None:
            axis = checked_axes([axis], len(self._shape))[0] + len(self._shape)
        self._plant(wavelet, mode, maxlevel, axis)

    def get_level(self, level: int, order: str = "natural", decompose: bool = True) -> list[Any]:
        """The nodes of a level, by path or by frequency (``"freq"``)."""
        found = self._level(level, order, decompose)
        return [found[p] for p in (found if order == "natural" else gray_code(level)) if p in found]


class WaveletPacket2D(_Root, Node2D):
    """A packet tree along two axes."""

    def __init__(
        self,
        data: Array,
        wavelet: Any,
        mode: Any = "smooth",
        maxlevel: int | None = None,
        axes: Sequence[int] = (-2, -1),
    ) -> None:
        super().__init__(None, data, "")
        if len(set(axes)) != 2 or len(axes) != 2:
            raise ValueError(f"there must be two different axes, got {axes}")
        self._plant(wavelet, mode, maxlevel, tuple(axes))

    def get_level(self, level: int, order: str = "natural", decompose: bool = True) -> list[Any]:
        """The nodes of a level by path, or as rows of a grid by frequency (``"freq"``)."""
        found = self._level(level, order, decompose)
        if order == "natural":
            return list(found.values())
        rows = [[found[path] for path in row if path in found] for row in image_paths(level)]
        return [row for row in rows if row]


class WaveletPacketND(_Root, NodeND):
    """A packet tree along any axes; by default all."""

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
        ndim = None if data is None else as_array(data).ndim
        axes = tuple(np.atleast_1d(range(ndim or 0) if axes is None else axes).tolist())
        if len(set(axes)) < len(axes):
            raise ValueError(f"axes={axes} names an axis twice")
        super().__init__(None, data, "", ndim or len(axes), len(axes))
        self._plant(wavelet, mode, maxlevel, axes)

    def get_level(self, level: int, decompose: bool = True) -> list[Any]:
        """The nodes of a level, by path."""
        return list(self._level(level, "natural", decompose).values())
