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
