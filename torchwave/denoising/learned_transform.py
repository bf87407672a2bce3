"""What `denoise` takes from an `nn.LearnedTransform`, and its rotation of the channels.

The modules of `nn` are built on this package, so the transform is known by its attributes.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchwave.functional.arguments import negative_dims
from torchwave.numerics.products import apply_matrix
from torchwave.runtime.tracing import shape_of

_ATTRIBUTES = ("wavelet", "level", "dim", "rotation", "report")


class Rotation(NamedTuple):
    """Orthogonal matrices that mix the channels of each level. White noise stays as it is."""

    matrices: Tensor  # One for the details of each level, and then one for the approximation.
    dim: int  # That of the channels, counted from the end.

    def turn(self, band: Tensor, level: int) -> Tensor:
        """Rotate a detail band of the level that comes after ``level`` others."""
        return self._multiply(self._matrix_at(level), band)

    def turn_back(self, band: Tensor, level: int) -> Tensor:
        """Undo `turn`."""
        return self._multiply(self._matrix_at(level).mT, band)

    def _matrix_at(self, level: int) -> Tensor:
        # Levels below the transform's own are parts of its approximation.
        return self.matrices[min(level, shape_of(self.matrices)[0] - 1)]

    def _multiply(self, matrix: Tensor, band: Tensor) -> Tensor:
        return apply_matrix(matrix, band.movedim(self.dim, -1)).movedim(-1, self.dim)


def is_learned_transform(wavelet: Any) -> bool:
    """Whether a ``wavelet`` argument is a whole `nn.LearnedTransform`."""
    if not isinstance(wavelet, torch.nn.Module):
        return False
    return all(hasattr(wavelet, name) for name in _ATTRIBUTES)


def rotation_of(transform: Any, x: Tensor, dims: tuple[int, ...]) -> Rotation | None:
    """The rotation of a learned transform, if it has one, provided that it suits ``x``."""
    if len(dims) != len(transform.dim):
        raise ValueError(
            f"this LearnedTransform is for signals along {len(transform.dim)} dims, "
            f"dim={transform.dim}; got dim={dims}"
        )
    if transform.rotation is None:
        return None

    channels = transform.rotation.channels
    if -x.ndim <= transform.channel_dim < x.ndim:
        (dim,) = negative_dims(transform.channel_dim, x.ndim)
        if dim not in dims and shape_of(x)[dim] == channels:
            return Rotation(transform.rotation.matrices(), dim)

    raise ValueError(
        f"this LearnedTransform rotates {channels} channels, which must lie along its "
        f"channel_dim={transform.channel_dim}, outside dim={dims}; got shape {list(x.shape)}. Pass "
        "its attribute wavelet to use the filters alone"
    )
