"""From images to their subbands as channels and back, with boxes, masks and points in step.

The subbands are smaller than the image by a *factor* along each dim, so that one of their pixels
stands for a *block* of the image's. A size that the factor does not divide is rounded up to whole
blocks. Boxes, masks and points are the *annotations* of a sample, and are resized to match.
"""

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
from torchwave.numerics.integers import divide_up
from torchwave.pixels import to_unit
from torchwave.runtime.caching import bounded_cache
from torchwave.runtime.checks import as_integer
from torchwave.vision.samples import WaveletTransform, is_image, pixels_of, wrap_like

_ANNOTATION_TYPES = (tv_tensors.BoundingBoxes, tv_tensors.KeyPoints, tv_tensors.Mask)
_MOST_LEVELS = 10


class _SubbandTransform(WaveletTransform):
    """What the two directions share: their options, and the check of a sample's annotations."""

    def __init__(self, wavelet: WaveletLike, level: int, mode: Mode) -> None:
        super().__init__(wavelet)
        self.level = as_integer("level", level, 1, _MOST_LEVELS)
        self.mode = mode
        if mode not in ("interval", "periodization"):
            raise ValueError(
                f"mode must be 'interval' or 'periodization', in which bands do not outgrow the "
                f"image; got {mode!r}"
            )

        self._factors = [bank.stride**self.level for bank in self._banks]

    def make_params(self, flat_inputs: list[Any]) -> dict[str, Any]:
        """Refuse a sample whose annotations would not line up with its subbands."""
        if any(isinstance(item, _ANNOTATION_TYPES) for item in flat_inputs):
            v2.query_size(flat_inputs)  # It refuses sizes that differ.

            shift = max(_subband_shift(source, self.level, self.mode) for source in self._sources)
            if shift > 1:
                raise ValueError(
                    f"this wavelet in mode {self.mode!r} moves the subbands by {shift:.1f} of "
                    "their pixels against boxes, masks and points; 'haar' does not move them"
                )
        return {}

    def _size_of_blocks(self, counts: Sequence[int]) -> list[int]:
        """The height and width, in the image's pixels, of so many blocks along each."""
        return [count * factor for count, factor in zip(counts, self._factors, strict=True)]


class ToSubbands(_SubbandTransform):
    """Shrink images without losing anything, by turning their wavelet subbands into channels.

    Each level takes ``(C, H, W)`` to ``(4C, H/2, W/2)``, as `torchwave.nn.WaveletUnshuffle` does.
    Integers become floats from 0 to 1 first, and a PIL image becomes an ``Image``. Boxes and points
    are scaled, and a mask keeps the middle pixel of each block. `FromSubbands` undoes it.

    Args:
        wavelet: A name, a `FilterBank` or a learnable bank; or one for each of height and width.
        level: How often every channel is split.
        mode: ``"interval"`` or ``"periodization"``, the modes that add no coefficients.

    Raises:
        ValueError: If a sample has boxes, masks or points, and the wavelet would move the subbands
            against them by more than one of their pixels.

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
        """Split one item of a sample if it is an image, or resize it if it is an annotation."""
        if is_image(inpt):
            x = to_unit(pixels_of(inpt))
            for _ in range(self.level):
                x = self._layer(x)
            return wrap_like(x, inpt)

        if not isinstance(inpt, _ANNOTATION_TYPES):
            return inpt

        size = v2.functional.get_size(inpt)
        if isinstance(inpt, tv_tensors.Mask):
            rows, columns = map(_block_middles, size, self._factors)
            return _resample_mask(inpt, rows, columns)

        # On a canvas of whole blocks, resizing divides the coordinates by exactly the factors.
        subband_size = list(map(divide_up, size, self._factors))
        padded = _with_canvas(inpt, self._size_of_blocks(subband_size))
        return v2.functional.resize(padded, subband_size)


class FromSubbands(_SubbandTransform):
    """Undo `ToSubbands`: turn channels of subbands back into images, as floats.

    Each level takes ``(4C, H, W)`` to ``(C, 2H, 2W)``. Boxes and points are scaled back, and each
    pixel of a mask fills its block.

    Args:
        wavelet: The one that `ToSubbands` had.
        level: The number of levels that it had.
        mode: The mode that it had.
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
        sides = () if size is None else per_dim("size", size, 2)
        self.size = tuple(as_integer("size", side, 1) for side in sides)
        self._layer = WaveletShuffle(self._banks, mode=mode)

    def transform(self, inpt: Any, params: dict[str, Any]) -> Any:
        """Merge one item of a sample if it is an image, or resize it if it is an annotation."""
        if not is_image(inpt) and not isinstance(inpt, _ANNOTATION_TYPES):
            return inpt

        padded_size = self._size_of_blocks(v2.functional.get_size(inpt))
        size = self.size or padded_size

        if is_image(inpt):
            x = pixels_of(inpt)
            for level in reversed(range(self.level)):
                factors = [bank.stride**level for bank in self._banks]
                x = self._layer(x, list(map(divide_up, size, factors)))
            return wrap_like(x, inpt)

        if isinstance(inpt, tv_tensors.Mask):
            rows, columns = map(_block_of_each_pixel, size, self._factors)
            return _resample_mask(inpt, rows, columns)

        return _with_canvas(v2.functional.resize(inpt, padded_size), size)


def _block_middles(size: int, factor: int) -> Tensor:
    """The index of each block's middle pixel, or of the last pixel if the block ends too soon."""
    middles = torch.arange(divide_up(size, factor)) * factor + factor // 2
    return middles.clamp(max=size - 1)


def _block_of_each_pixel(size: int, factor: int) -> Tensor:
    return torch.arange(size) // factor


def _resample_mask(mask: Tensor, rows: Tensor, columns: Tensor) -> Any:
    """The mask that has these rows and columns of ``mask``."""
    return wrap_like(mask.as_subclass(Tensor)[..., rows[:, None], columns], mask)


def _with_canvas(annotation: Any, size: Sequence[int]) -> Any:
    """The same boxes or points on another canvas, as floats, since halving would round integers."""
    coordinates = annotation.as_subclass(Tensor)
    if not coordinates.is_floating_point():
        coordinates = coordinates.float()
    return tv_tensors.wrap(coordinates, like=annotation, canvas_size=tuple(size))


@bounded_cache
def _subband_shift(source: str | bytes, level: int, mode: Mode) -> float:
    """How far a pixel of the subbands looks from the middle of its block, in blocks.

    The lowpass is a weighted mean, times ``sqrt(factor)``. On the ramp 0, 1, 2, ... that mean is
    the position on which the weights are centred.
    """
    bank = fixed_bank(source)
    factor = bank.stride**level
    block = 2 * bank.length  # The middle one of the ramp, which its ends do not reach.

    ramp = torch.arange(2.0 * block * factor, dtype=torch.float64, device="cpu")
    ramp = ramp.expand(1, bank.channels or 1, -1)
    lowpass = dwt(ramp, source, level=level, mode=mode).approx

    # Pixel n is centred on n, so the block's middle is half a pixel before `(block + 0.5) factor`.
    centre = lowpass[..., block] / factor**0.5
    offset = centre - (block + 0.5) * factor + 0.5
    return float(offset.abs().max() / factor)
