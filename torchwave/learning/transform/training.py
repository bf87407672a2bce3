"""Training one transform on random crops, so that few of its coefficients matter."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from torchwave.fitting.crops import even_crop
from torchwave.fitting.descent import Group, descend
from torchwave.learning.sample import Sample
from torchwave.learning.transform.judge import Judge
from torchwave.learning.transform.losses import Loss
from torchwave.nn.learned.rotation import ChannelRotation, grouped_bands
from torchwave.nn.learned.transform import LearnedTransform

_BATCH_NUMBERS = 2**16

# The samples in a crop, in one dim and in more. The ends of a smaller crop would count for much
# more than those of the user's signals do.
_CROP_IN_ONE_DIM = 2**13
_CROP_IN_MORE_DIMS = 2**15

# A crop is smaller than its tile, so that it can lie at any offset from the grid of the levels. At
# least one sample in so many is spared for that.
_SPARE_ONE_IN = 8

_SILENT_CROP = 1e-15
_ROTATION_LR = 0.01
_COVARIANCE_NUMBERS = 2**19


def train(
    transform: LearnedTransform,
    sample: Sample,
    judge: Judge,
    *,
    loss: Loss,
    lr: float,
    steps: int,
    after_step: Callable[[], object],
) -> float:
    """Train the transform in place, and return the judge's score of its best checkpoint."""
    sizes = _crop_sizes(sample.training.shape[2:])
    count = max(_BATCH_NUMBERS // (sample.training.shape[1] * math.prod(sizes)), 1)

    def batch_loss() -> Tensor:
        # The gradient of a crop that has all but died away would overflow.
        crops = sample.crops(count, sizes)
        peaks = crops.abs().amax(tuple(range(1, crops.ndim)), keepdim=True)
        return loss(transform, crops * (peaks > _SILENT_CROP), judge.keep)

    groups = [Group(list(transform.banks.parameters()), lr)]
    if transform.rotation is not None:
        groups.append(Group(list(transform.rotation.parameters()), _ROTATION_LR))

    least_loss = descend(
        [group for group in groups if group.parameters],
        batch_loss,
        validation_loss=lambda: -judge(transform),
        steps=steps,
        ranks=sample.ranks,
        after_step=after_step,
    )
    return -least_loss


@torch.no_grad()
def add_rotation(transform: LearnedTransform, sample: Sample) -> None:
    """Have the transform rotate the channels to their principal components in each level."""
    channels = sample.training.shape[1]
    tiles = sample.training[: max(_COVARIANCE_NUMBERS // sample.training[0].numel(), 1)]

    covariances = []
    for bands in grouped_bands(transform(tiles)):
        rows = torch.cat([band.movedim(1, 0).flatten(1) for band in bands], 1)
        covariances.append((rows @ rows.mH).real)

    dtype = covariances[0].dtype
    rotation = ChannelRotation(channels, transform.level, device=tiles.device, dtype=dtype)
    rotation.align_with(sample.ranks.sum(torch.stack(covariances)))

    # The machines of the ranks may round differently, and so choose other signs.
    rotation.weights.copy_(sample.ranks.from_first(rotation.weights))
    transform.rotation = rotation


def _crop_sizes(tile_sizes: torch.Size) -> list[int]:
    """The size of a crop along each dim."""
    samples = _CROP_IN_ONE_DIM if len(tile_sizes) == 1 else _CROP_IN_MORE_DIMS
    largest = [size - size // _SPARE_ONE_IN for size in tile_sizes]
    return [_round_size(size) for size in even_crop(largest, samples)]


def _round_size(size: int) -> int:
    """Round down to three binary digits, so that the blocks of a many-band bank divide the size."""
    dropped = max(size.bit_length() - 3, 0)
    return size >> dropped << dropped
