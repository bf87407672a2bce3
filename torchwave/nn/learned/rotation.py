"""A learnable rotation of the channels of coefficients, which gathers what the channels share."""

from typing import Any

import torch
from torch import Tensor

from torchwave.banks.orthogonal.reflections import orthogonal_matrix, weights_of
from torchwave.banks.orthogonal.rotations import angle_count
from torchwave.functional.results.coefficients import Coefficients
from torchwave.numerics.products import apply_matrix
from torchwave.runtime.checks import as_integer
from torchwave.runtime.devices import widest_float

MOST_CHANNELS = 64  # Making a rotation takes a few operators for each.


class ChannelRotation(torch.nn.Module):
    """An orthogonal matrix for the details of each level, and one for the approximation.

    The leads of an ECG, or the colours of a photograph, are much alike. A rotation gathers them in
    a few channels, and leaves the others nearly empty. It starts as the identity.
    """

    def __init__(
        self, channels: int, levels: int, *, device: Any = None, dtype: torch.dtype | None = None
    ) -> None:
        super().__init__()
        self.channels = as_integer("channels", channels, 2, MOST_CHANNELS)

        weights = torch.zeros(levels + 1, angle_count(self.channels), device=device, dtype=dtype)
        self.weights = torch.nn.Parameter(weights)

    def forward(self, c: Coefficients, channel_dim: int) -> Coefficients:
        """Rotate the channels, which lie along the negative ``channel_dim`` of each band."""
        return _rotate(c, self.matrices(), channel_dim)

    def inverse(self, c: Coefficients, channel_dim: int) -> Coefficients:
        """Rotate them back."""
        return _rotate(c, self.matrices().mT, channel_dim)

    def matrices(self) -> Tensor:
        """Those of the levels, finest first, and then that of the approximation.

        Row i of a matrix holds the weights with which the channels add up to the new channel i.
        """
        weights = self.weights.to(widest_float(self.weights.device))
        return orthogonal_matrix(weights, self.channels).mT

    @torch.no_grad()
    def align_with(self, covariances: Tensor) -> None:
        """Turn to the principal components, strongest first, given a covariance for each matrix."""
        weakest_first = torch.linalg.eigh(covariances.cpu().double()).eigenvectors
        self.weights.copy_(weights_of(weakest_first.flip(-1)))

    def extra_repr(self) -> str:
        return f"channels={self.channels}"


def grouped_bands(c: Coefficients) -> list[tuple[Tensor, ...]]:
    """The bands that share each matrix, in the order of the matrices."""
    return [*c.details, (c.approx,)]


def _rotate(c: Coefficients, matrices: Tensor, channel_dim: int) -> Coefficients:
    def rotate_band(band: Tensor, matrix: Tensor) -> Tensor:
        return apply_matrix(matrix, band.movedim(channel_dim, -1)).movedim(-1, channel_dim)

    *details, (approx,) = [
        [rotate_band(band, matrix) for band in bands]
        for bands, matrix in zip(grouped_bands(c), matrices.unbind(), strict=True)
    ]
    return c.replace(approx=approx, details=details)
