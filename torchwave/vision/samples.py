"""What the transforms share: finding the images of a sample, and holding a wavelet."""

from typing import Any

import PIL.Image
from torch import Tensor
from torchvision import tv_tensors
from torchvision.transforms import v2

from torchwave.catalog.resolve import WaveletLike, fixed_bank, fixed_source
from torchwave.functional.arguments import per_dim
from torchwave.pixels import from_pillow

PLANE = (-2, -1)
IMAGES = (tv_tensors.Image, tv_tensors.Video, PIL.Image.Image)


class WaveletTransform(v2.Transform):  # type: ignore[misc]
    """A transform with a fixed bank along each dim, so that it passes to any worker."""

    def __init__(self, wavelet: WaveletLike) -> None:
        super().__init__()
        self._sources = tuple(map(fixed_source, per_dim("wavelet", wavelet, 2)))
        self._banks = [fixed_bank(source) for source in self._sources]
        self.wavelet = tuple(bank.name for bank in self._banks)


def is_image(item: Any) -> bool:
    """Whether an item that ``v2.Transform`` hands over holds pixels."""
    plain = isinstance(item, Tensor) and not isinstance(item, tv_tensors.TVTensor)
    return plain or isinstance(item, IMAGES)


def pixels(image: Any) -> Tensor:
    """A plain tensor ``[..., channels, height, width]``."""
    if isinstance(image, PIL.Image.Image):
        return from_pillow(image)
    if image.ndim < 3:
        raise ValueError(
            f"an image must be [..., channels, height, width], got shape {list(image.shape)}; of "
            "several plain tensors in a sample, the first is taken for the image"
        )
    return image.as_subclass(Tensor)  # type: ignore[no-any-return]


def wrapped(x: Tensor, like: Any) -> Tensor:
    """``x`` as the same kind of tensor; in place of a PIL image, as an ``Image``."""
    if isinstance(like, PIL.Image.Image):
        return tv_tensors.Image(x)  # type: ignore[no-any-return]
    return tv_tensors.wrap(x, like=like) if isinstance(like, tv_tensors.TVTensor) else x
