"""What the transforms share: holding a wavelet, and getting at the images of a sample.

A *sample* is torchvision's word for all that one call is given, such as an image with its boxes and
its label. ``v2.Transform`` takes that apart, and hands each item to the method ``transform``.
"""

from typing import Any

import PIL.Image
from torch import Tensor
from torchvision import tv_tensors
from torchvision.transforms import v2

from torchwave.catalog.resolve import WaveletLike, fixed_bank, fixed_source
from torchwave.functional.arguments import per_dim
from torchwave.pixels import from_pillow

_IMAGE_TYPES = (tv_tensors.Image, tv_tensors.Video, PIL.Image.Image)


class WaveletTransform(v2.Transform):  # type: ignore[misc]
    """A transform with one bank for the height and one for the width.

    The banks are fixed copies on the CPU, so that the transform can be sent to any worker.
    """

    def __init__(self, wavelet: WaveletLike) -> None:
        super().__init__()
        self._sources = tuple(map(fixed_source, per_dim("wavelet", wavelet, 2)))
        self._banks = [fixed_bank(source) for source in self._sources]
        self.wavelet = tuple(bank.name for bank in self._banks)


def is_image(item: Any) -> bool:
    """Whether an item of a sample is an image or a video, and not a mask, boxes or a label."""
    is_plain_tensor = isinstance(item, Tensor) and not isinstance(item, tv_tensors.TVTensor)
    return is_plain_tensor or isinstance(item, _IMAGE_TYPES)


def pixels_of(image: Any) -> Tensor:
    """An image of any kind as a plain tensor ``[..., channels, height, width]``."""
    if isinstance(image, PIL.Image.Image):
        return from_pillow(image)

    if image.ndim < 3:
        raise ValueError(
            f"an image must be [..., channels, height, width], got shape {list(image.shape)}; of "
            "several plain tensors in a sample, the first is taken for the image"
        )
    return image.as_subclass(Tensor)  # type: ignore[no-any-return]


def wrap_like(x: Tensor, original: Any) -> Any:
    """Give ``x`` the class of tensor that ``original`` has. A PIL image's is ``Image``."""
    if isinstance(original, PIL.Image.Image):
        return tv_tensors.Image(x)
    if isinstance(original, tv_tensors.TVTensor):
        return tv_tensors.wrap(x, like=original)
    return x
