"""Packet trees as dicts from paths to tensors, which fill as they are read."""

import collections
import itertools
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self

from torch import Tensor

from torchwave.compat.ptwt.transforms import joined, split
from torchwave.compat.pyramids import gray_code, image_paths
from torchwave.compat.pywt.sizes import dwt_max_level
from torchwave.compat.pywt.wavelets import as_wavelet
from torchwave.engine.boundary import Mode
from torchwave.functional.arguments import negative_dims
from torchwave.functional.results.band_lists import resize_band


class _Tree(collections.UserDict[str, Tensor]):
    _BANDS: ClassVar[dict[str, str]]  # For each letter of a path, its band.

    def __init__(
        self, data: Tensor | None, wavelet: Any, mode: Mode, maxlevel: int | None, axes: Any
    ) -> None:
        super().__init__()
        self.wavelet, self.mode, self._axes = as_wavelet(wavelet), mode, tuple(axes)
        self.maxlevel: int | None = None
        if data is not None:
            self.transform(data, maxlevel)

    def transform(self, data: Tensor, maxlevel: int | None = None) -> Self:
        """Start again from other data."""
        sizes = [data.shape[dim] for dim in negative_dims(self._axes, data.ndim, "axes")]
        self.maxlevel = dwt_max_level(min(sizes), self.wavelet) if maxlevel is None else maxlevel
        self.data = {"": data}
        return self

    def initialize(self, keys: Iterable[str]) -> None:
        """Compute these nodes now."""
        for key in keys:
            self[key]

    def reconstruct(self) -> Self:
        """Compute all nodes from the deepest level, which must be whole. The root is ``[""]``."""
        for level in range(self._deepest())[::-1]:
            for path in self._natural(level):
                bands = {band: self.data[path + letter] for letter, band in self._BANDS.items()}
                approx = bands.pop(self._BANDS["a"])
                x = joined([approx, bands], self.wavelet, self._axes, len(self._axes))
                if path and path in self.data:
                    dims = negative_dims(self._axes, x.ndim)
                    x = resize_band(x, dims, [self.data[path].shape[dim] for dim in dims])
                self.data[path] = x
        return self

    def __getitem__(self, key: str) -> Tensor:
        if len(key) > self._deepest():
            raise KeyError(f"the path {key!r} goes below maxlevel={self.maxlevel}")
        if key not in self.data:
            if not key or set(key) - set(self._BANDS):
                raise ValueError(f"a path is made of the letters {list(self._BANDS)}, got {key!r}")
            arguments = self.wavelet, self.mode, 1, self._axes, len(self._axes)
            approx, bands = split(self[key[:-1]], *arguments)
            for letter, band in self._BANDS.items():
                self.data[key[:-1] + letter] = bands.get(band, approx)
        return self.data[key]

    def _deepest(self) -> int:
        if self.maxlevel is None:
            raise ValueError("the tree has no data; give it some with transform()")
        return self.maxlevel

    @classmethod
    def _natural(cls, level: int) -> list[str]:
        return ["".join(path) for path in itertools.product(cls._BANDS, repeat=level)]


class WaveletPacket(_Tree):
    """A packet tree along one axis. ``orthogonalization`` is kept, and has no effect.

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
        self.axis, self.orthogonalization = axis, orthogonalization

    @classmethod
    def get_level(cls, level: int, order: str = "freq") -> list[str]:
        """The paths of a level, by frequency or in ``"natural"`` order."""
        return gray_code(level) if _by_frequency(order) else cls._natural(level)


class WaveletPacket2D(_Tree):
    """A packet tree along two axes. ``orthogonalization`` and ``separable`` have no effect."""

    _BANDS: ClassVar = {"a": "aa", "h": "da", "v": "ad", "d": "dd"}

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
        self.axes, self.orthogonalization, self.separable = axes, orthogonalization, separable

    @classmethod
    def get_level(cls, level: int, order: str = "freq") -> list[Any]:
        """`get_freq_order`, or if the order is ``"natural"``, `get_natural_order`."""
        return cls.get_freq_order(level) if _by_frequency(order) else cls._natural(level)

    @classmethod
    def get_natural_order(cls, level: int) -> list[str]:
        """The paths of a level."""
        return cls._natural(level)

    @staticmethod
    def get_freq_order(level: int) -> list[list[str]]:
        """The paths of a level, as rows of a grid by frequency."""
        return image_paths(level) if level else []


def _by_frequency(order: str) -> bool:
    if order not in ("freq", "natural"):
        raise ValueError(f"order must be 'freq' or 'natural', got {order!r}")
    return order == "freq"
