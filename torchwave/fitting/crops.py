"""Random crops of signals.

A decimated transform treats a shifted signal differently. Crops at any offset show it every shift,
so that it cannot learn where its training data happened to lie.
"""

from collections.abc import Sequence

import torch
from torch import Tensor


def random_crops(
    x: Tensor, dims: Sequence[int], sizes: Sequence[int], generator: torch.Generator
) -> Tensor:
    """Cut one crop out of each sample of the batch ``x``, each at an offset of its own.

    Args:
        x: A batch, whose first dim counts the samples.
        dims: The negative dims to crop.
        sizes: The crop's size along each. A dim that is no longer stays whole.
        generator: The source of the offsets, on the CPU.
    """
    crops = list(x.unbind())
    for dim, size in zip(dims, sizes, strict=True):
        spare = x.shape[dim] - size
        if spare > 0:
            offsets = torch.randint(spare + 1, (len(x),), generator=generator, device="cpu")
            pairs = zip(crops, offsets.tolist(), strict=True)
            crops = [crop.narrow(dim, offset, size) for crop, offset in pairs]
    return torch.stack(crops) if crops else x


def even_crop(sizes: Sequence[int], samples: int) -> list[int]:
    """The sizes of a crop of about so many samples, as nearly equal as these ``sizes`` allow."""
    crop = list(sizes)
    shortest_first = sorted(range(len(crop)), key=crop.__getitem__)

    # What a short dim lacks, the longer ones make up for.
    left = float(samples)
    for place, index in enumerate(shortest_first):
        even_share = left ** (1 / (len(crop) - place))
        crop[index] = min(crop[index], max(round(even_share), 1))
        left /= crop[index]
    return crop
