"""Packet trees as dicts from paths to tensors, which fill as they are read.

A packet tree splits every band again, and not only the lowpass. A node's *path* has a letter for
each split on the way to it, so the root, which holds the data, has the path ``""``.
"""

import collections
import itertools
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self

from torch import Tensor

from torchwave.compat.packet_order import IMAGE_BANDS, frequency_grid, frequency_order
from torchwave.compat.ptwt import levels
from torchwave.compat.pywt.sizes import dwt_max_level
from torchwave.compat.pywt.wavelets import as_wavelet
from torchwave.engine.boundary import Mode
from torchwave.functional.arguments import negative_dims
from torchwave.functional.results.band_lists import resize_band


class _Tree(collections.UserDict[str, Tensor]):
    """A packet tree along any axes. ``self.data`` holds the nodes that are known so far."""

    # For each letter of a path, the key of its band. The letter of the lowpass is "a".
    _BANDS: ClassVar[dict[str, str]]

    def __init__(
        self, data: Tensor | None, wavelet: Any, mode: Mode, maxlevel: int | None, axes: Any
    ) -> None:
        super().__init__()
        self.wavelet = as_wavelet(wavelet)
        self.mode = mode
        self._axes = tuple(axes)
        self.maxlevel: int | None = None
        if data is not None:
            self.transform(data, maxlevel)

    def transform(self, data: Tensor, maxlevel: int | None = None) -> Self:
        """Forget all nodes, and make ``data`` the root. Return the tree.

        By default ``maxlevel`` is as deep as the shortest of the axes bears.
        """
        sizes = [data.shape[dim] for dim in negative_dims(self._axes, data.ndim, "axes")]
        if maxlevel is None:
            maxlevel = dwt_max_level(min(sizes), self.wavelet)

        self.maxlevel = maxlevel
        self.data = {"": data}
        return self

    def initialize(self, keys: Iterable[str]) -> None:
        """Compute the nodes with these paths now, and not when they are first read."""
        for key in keys:
            self[key]

    def reconstruct(self) -> Self:
        """Recompute all nodes from those of the deepest level, which must all be known.

        Returns:
            The tree, whose node ``""`` is then the rebuilt signal.
        """
        for level in reversed(range(self._deepest_level())):
            for path in self._natural_order(level):
                self.data[path] = self._merge_children(path)
        return self

    def __getitem__(self, key: str) -> Tensor:
        if len(key) > self._deepest_level():
            raise KeyError(f"the path {key!r} goes below maxlevel={self.maxlevel}")

        if key not in self.data:
            if not key or set(key) - set(self._BANDS):
                raise ValueError(f"a path is made of the letters {list(self._BANDS)}, got {key!r}")
            self._split(key[:-1])
        return self.data[key]

    def _split(self, path: str) -> None:
        """Compute and store all children of a node, and first the node itself if it is missing."""
        approx, (bands,) = levels.decompose(
            self[path], self.wavelet, self.mode, 1, self._axes, axis_count=len(self._axes)
        )
        bands[self._BANDS["a"]] = approx
        for letter, key in self._BANDS.items():
            self.data[path + letter] = bands[key]

    def _merge_children(self, path: str) -> Tensor:
        """Rebuild a node from its children."""
        bands = {key: self.data[path + letter] for letter, key in self._BANDS.items()}
        approx = bands.pop(self._BANDS["a"])
        x = levels.reconstruct(
            [approx, bands], self.wavelet, self._axes, axis_count=len(self._axes)
        )

        # An odd size comes back one longer. An inner node is cut to the size that it had, so that
        # it fits its parent. The root keeps the extra sample, as it does in ptwt.
        if path and path in self.data:
            dims = negative_dims(self._axes, x.ndim)
            x = resize_band(x, dims, [self.data[path].shape[dim] for dim in dims])
        return x

    def _deepest_level(self) -> int:
        if self.maxlevel is None:
            raise ValueError("the tree has no data; give it some with transform()")
        return self.maxlevel

    @classmethod
    def _natural_order(cls, level: int) -> list[str]:
        """The paths of a level, with the last letter varying fastest."""
        return ["".join(path) for path in itertools.product(cls._BANDS, repeat=level)]


class WaveletPacket(_Tree):
    """A packet tree along one axis, as a dict that computes a band when its path is read.

    A path has ``a`` for each lowpass step and ``d`` for each highpass step.

    Args:
        data: The signals; or ``None``, to give them to `transform` later.
        wavelet: A name, or an object with a ``filter_bank``.
        mode: How each node is extended at its ends.
        maxlevel: The length of the longest path. By default, as long as the data bears.
        axis: The axis to transform.
        orthogonalization: Kept as an attribute, and without effect.

    Examples:
        >>> from torchwave.compat import ptwt
        >>> ptwt.WaveletPacket(torch.tensor([1.0, 2, 3, 4]), "haar")["ad"]
        tensor([-2.0000])
    """

    _BANDS: ClassVar = {"a": "a", "d": "d"}

    def __init__(
        self,
        data: Tensor | None,
        wavelet: Any,
        mode: Mode = "reflect",
        maxlevel: int | None = None,
        axis: int = -1,
        orthogonalization: str = "qr",
    ) -> None:
        super().__init__(data, wavelet, mode, maxlevel, [axis])
        self.axis = axis
        self.orthogonalization = orthogonalization

    @classmethod
    def get_level(cls, level: int, order: str = "freq") -> list[str]:
        """List the paths of a level, by frequency or in ``"natural"``, alphabetical order."""
        _check_order(order)
        if order == "freq":
            return frequency_order(level)
        return cls._natural_order(level)


class WaveletPacket2D(_Tree):
    """A packet tree along two axes, as a dict that computes a band when its path is read.

    The letters of a path are ``a`` for the approximation, and ``h``, ``v`` and ``d`` for the
    horizontal, vertical and diagonal details.

    Args:
        data: The images; or ``None``, to give them to `transform` later.
        wavelet: A name, or an object with a ``filter_bank``.
        mode: How each node is extended at its borders.
        maxlevel: The length of the longest path. By default, as long as the data bears.
        axes: The two axes to transform.
        orthogonalization: Kept as an attribute, and without effect.
        separable: Kept as an attribute, and without effect.
    """

    _BANDS: ClassVar = IMAGE_BANDS

    def __init__(
        self,
        data: Tensor | None,
        wavelet: Any,
        mode: Mode = "reflect",
        maxlevel: int | None = None,
        axes: Sequence[int] = (-2, -1),
        orthogonalization: str = "qr",
        separable: bool = False,
    ) -> None:
        if len(axes) != 2:
            raise ValueError(f"there must be 2 axes, got {axes}")

        super().__init__(data, wavelet, mode, maxlevel, axes)
        self.axes = axes
        self.orthogonalization = orthogonalization
        self.separable = separable

    @classmethod
    def get_level(cls, level: int, order: str = "freq") -> list[Any]:
        """List the paths of a level, as `get_freq_order` or as `get_natural_order` does."""
        _check_order(order)
        if order == "freq":
            return cls.get_freq_order(level)
        return cls._natural_order(level)

    @classmethod
    def get_natural_order(cls, level: int) -> list[str]:
        """List the paths of a level, with the last letter varying fastest."""
        return cls._natural_order(level)

    @staticmethod
    def get_freq_order(level: int) -> list[list[str]]:
        """List the paths of a level as the rows of a grid by frequency. Level 0 has no rows."""
        return frequency_grid(level) if level else []


def _check_order(order: str) -> None:
    if order not in ("freq", "natural"):
        raise ValueError(f"order must be 'freq' or 'natural', got {order!r}")
