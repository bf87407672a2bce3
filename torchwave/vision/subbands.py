"""From images to their subbands as channels and back, with boxes, masks and points in step."""

import functools
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torchvision import tv_tensors
from torchvision.transforms import v2

from torchwave.catalog.resolve import WaveletLike, fixed_bank
from torchwave.engine.boundary import Mode
from torchwave.functional.arguments import per_dim
from torchwave.functional.discrete.dwt import dwt
from torchwave.nn.blocks.shuffle import WaveletShuffle, WaveletUnshuffle
from torchwave.pixels import to_unit
from torchwave.runtime.checks import as_integer
from torchwave.vision.samples import WaveletTransform, is_image, pixels, wrapped

_GEOMETRY = (tv_tensors.BoundingBoxes, tv_tensors.KeyPoints, tv_tensors.Mask)


class _Resizing(WaveletTransform):
    def __init__(self, wavelet: WaveletLike, level: int, mode: Mode) -> None:
        super().__init__(wavelet)
        self.level, self.mode = as_integer("level", level, 1, 10), mode
        if mode not in ("interval", "periodization"):
            raise ValueError(
                f"mode must be 'interval' or 'periodization', in which bands do not outgrow the "
                f"image; got {mode!r}"
            )
        self._factors = [bank.stride**self.level for bank in self._banks]

    def make_params(self, flat_inputs: list[Any]) -> dict[str, Any]:
        if any(isinstance(item, _GEOMETRY) for item in flat_inputs):
            v2.query_size(flat_inputs)  # It refuses sizes that differ.
            shift = max(_shift(source, self.level, self.mode) for source in self._sources)
            if shift > 1:
                raise ValueError(
                    f"this wavelet in mode {self.mode!r} moves the subbands by {shift:.1f} of "
                    "their pixels against boxes, masks and points; 'haar' does not move them"
                )
        return {}


class ToSubbands(_Resizing):
    """``(C, H, W)`` to ``(4C, H/2, W/2)`` at each level, as `torchwave.nn.WaveletUnshuffle` does.

    Integers become floats from 0 to 1 first, and a PIL image becomes an ``Image``. Boxes and points
    are scaled, and masks keep the middle of each block. With those, a wavelet that would move the
    subbands by more than one of their pixels is refused.

    Args:
        wavelet: As for `torchwave.dwt`.
        level: How often every channel is split.
        mode: ``interval`` or ``periodization``.

    Examples:
        >>> from torchvision import tv_tensors
        >>> box = tv_tensors.BoundingBoxes([[8.0, 4, 20, 30]], format="XYXY", canvas_size=(32, 32))
        >>> image, box, label = tw.vision.ToSubbands()(torch.rand(3, 32, 32), box, 7)
        >>> image.shape, box.tolist(), label
        (torch.Size([12, 16, 16]), [[4.0, 2.0, 10.0, 15.0]], 7)
    """

    def __init__(self, wavelet: WaveletLike = "haar", level: int = 1, *, mode: Mode = "interval"):
        super().__init__(wavelet, level, mode)
        self._layer = WaveletUnshuffle(self._banks, mode=mode)

    def transform(self, inpt: Any, params: dict[str, Any]) -> Any:
        if is_image(inpt):
            x = to_unit(pixels(inpt))
            for _ in range(self.level):
                x = self._layer(x)
            return wrapped(x, inpt)
        if not isinstance(inpt, _GEOMETRY):
            return inpt
        size = v2.functional.get_size(inpt)
        small = [-(-n // factor) for n, factor in zip(size, self._factors, strict=True)]
        if isinstance(inpt, tv_tensors.Mask):
            middles = [
                (torch.arange(count) * factor + factor // 2).clamp(max=n - 1)
                for count, factor, n in zip(small, self._factors, size, strict=True)
            ]
            return _picked(inpt, *middles)
        whole = [count * factor for count, factor in zip(small, self._factors, strict=True)]
        return v2.functional.resize(_on_canvas(inpt, whole), small)


class FromSubbands(_Resizing):
    """The inverse of `ToSubbands`, as floats. A mask comes back in blocks.

    Args:
        wavelet: As there.
        level: As there.
        mode: As there.
        size: The image's height and width, which are needed if they were rounded up.

    Examples:
        >>> x = torch.rand(3, 31, 45)
        >>> y = tw.vision.FromSubbands("db2", size=(31, 45))(tw.vision.ToSubbands("db2")(x))
        >>> torch.allclose(y, x, atol=1e-5)
        True
    """

    def __init__(
        self,
        wavelet: WaveletLike = "haar",
        level: int = 1,
        *,
        mode: Mode = "interval",
        size: int | Sequence[int] | None = None,
    ) -> None:
        super().__init__(wavelet, level, mode)
        given = () if size is None else per_dim("size", size, 2)
        self.size = tuple(as_integer("size", n, 1) for n in given)
        self._layer = WaveletShuffle(self._banks, mode=mode)

    def transform(self, inpt: Any, params: dict[str, Any]) -> Any:
        if not is_image(inpt) and not isinstance(inpt, _GEOMETRY):
            return inpt
        small = v2.functional.get_size(inpt)
        whole = [n * factor for n, factor in zip(small, self._factors, strict=True)]
        size = self.size or whole
        if is_image(inpt):
            x = pixels(inpt)
            for j in range(self.level)[::-1]:
                along = zip(size, self._banks, strict=True)
                x = self._layer(x, [-(-n // bank.stride**j) for n, bank in along])
            return wrapped(x, inpt)
        if isinstance(inpt, tv_tensors.Mask):
            pairs = zip(size, self._factors, strict=True)
            return _picked(inpt, *[torch.arange(n) // factor for n, factor in pairs])
        return _on_canvas(v2.functional.resize(inpt, whole), size)


def _picked(mask: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    return wrapped(mask.as_subclass(Tensor)[..., rows[:, None], columns], mask)


def _on_canvas(item: Any, size: Sequence[int]) -> Any:
    """The same boxes or points on another canvas, as floats, since halving would round integers."""
    x = item.as_subclass(Tensor)
    return tv_tensors.wrap(
        x if x.is_floating_point() else x.float(), like=item, canvas_size=tuple(size)
    )


@functools.lru_cache(64)
def _shift(source: str | bytes, level: int, mode: Mode) -> float:
    """How far the lowpass of a ramp is from the means of its blocks, in blocks."""
    bank = fixed_bank(source)
    factor, middle = bank.stride**level, 2 * bank.length
    ramp = torch.arange(2.0 * middle * factor, dtype=torch.float64, device="cpu")
    lowpass = dwt(ramp.expand(1, bank.channels or 1, -1), source, level=level, mode=mode).approx
    return float(
        (lowpass[..., middle] / factor**0.5 - (middle + 0.5) * factor + 0.5).abs().max() / factor
    )
