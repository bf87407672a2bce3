"""A loss that weighs the error at each scale."""

import math
from collections.abc import Sequence
from typing import Literal

import torch
from torch import Tensor

from torchwave.catalog.level_sources import sources_at
from torchwave.catalog.resolve import WaveletLike, bank_on
from torchwave.functional.arguments import Modes, as_signal
from torchwave.functional.discrete.dwt import dwt
from torchwave.functional.discrete.swt import swt
from torchwave.nn.blocks.base import SpatialLayer
from torchwave.runtime.checks import MAX_LEVELS, as_integer, as_real_between
from torchwave.runtime.devices import at_least_float32


class WaveletLoss(SpatialLayer):
    """The weighted sum, over the levels and the approximation, of the error's mean ``|c|^p`` there.

    Coefficients are scaled to the units of the signal: an offset of 1 has an approximation of 1.

    Args:
        wavelet: As for `torchwave.dwt`. A bank that learns from this loss learns to make the error
            sparse.
        level: The number of levels.
        ndim: The number of spatial dims, which are the last ones.
        weights: One for each level, finest first, and one for the approximation. By default all 1.
        p: At least 1.
        transform: ``"swt"`` makes the loss independent of shifts, and takes longer.
        mode: The boundary mode.
        reduction: ``"mean"`` or ``"sum"`` of the samples along dim 0, or ``"none"``.

    Examples:
        >>> loss = tw.nn.WaveletLoss("db2", level=2, weights=[4, 2, 1])
        >>> round(loss(torch.full((8, 3, 32, 32), 0.5), torch.zeros(8, 3, 32, 32)).item(), 4)
        0.5
    """

    _shown = ("level", "ndim", "weights", "p", "transform")
    _takes_per_level = True

    def __init__(
        self,
        wavelet: WaveletLike = "haar",
        level: int = 3,
        *,
        ndim: int = 2,
        weights: Sequence[float] | None = None,
        p: float = 1.0,
        transform: Literal["dwt", "swt"] = "dwt",
        mode: Modes = "symmetric",
        reduction: Literal["mean", "sum", "none"] = "mean",
    ) -> None:
        super().__init__(wavelet, ndim, mode)
        self.level = as_integer("level", level, 1, MAX_LEVELS)
        self.p = as_real_between("p", p, 0, math.inf)
        self.weights = _checked_weights(weights, self.level + 1)
        self.transform = transform
        self.reduction = reduction

        if self.p < 1:
            raise ValueError(f"p must be at least 1, for a finite gradient; got {p}")
        if transform not in ("dwt", "swt"):
            raise ValueError(f"transform must be 'dwt' or 'swt', got {transform!r}")
        if reduction not in ("mean", "sum", "none"):
            raise ValueError(f"reduction must be 'mean', 'sum' or 'none', got {reduction!r}")

    def forward(self, input: Tensor, target: Tensor) -> Tensor:
        """Compare ``input`` with ``target``. The loss is in single precision at least."""
        input = as_signal("input", input)
        target = as_signal("target", target)
        if input.shape != target.shape:
            raise ValueError(
                f"input has shape {list(input.shape)}, but target {list(target.shape)}"
            )
        channel, dims = self._channel_and_spatial_dims(input)
        sources = self._dim_sources(self.level)

        # The transform is linear, so that one transform of the difference will do.
        error = at_least_float32(input) - at_least_float32(target)
        transform = swt if self.transform == "swt" else dwt
        c = transform(
            error, sources, level=self.level, dim=dims, mode=self.mode, channel_dim=channel
        )

        # Each decimated level multiplies a constant by the square root of its strides.
        growth = 1.0
        growths = []
        for level in range(self.level):
            if self.transform == "dwt":
                banks = [bank_on(source, input.device) for source in sources_at(sources, level)]
                growth *= math.prod([bank.stride for bank in banks]) ** (self.p / 2)
            growths.append(growth)

        groups = [*c.details, [c.approx]]
        growths.append(growths[-1])
        terms = [
            self._mean_power(bands) * (weight / growth)
            for bands, weight, growth in zip(groups, self.weights, growths, strict=True)
        ]
        losses = torch.stack(terms).sum(0)

        if self.reduction == "none":
            return losses
        return losses.mean() if self.reduction == "mean" else losses.sum()

    def _mean_power(self, bands: Sequence[Tensor]) -> Tensor:
        """For each sample of the batch, the mean of ``|c|^p`` over some bands together.

        In mode ``interval`` the bands differ in size, and some may be empty.
        """
        magnitudes = [band.flatten(1).abs() for band in bands]
        powers = magnitudes if self.p == 1 else [magnitude**self.p for magnitude in magnitudes]

        total = torch.stack([power.sum(1) for power in powers]).sum(0)
        count = sum(power.shape[1] for power in powers)
        return total / max(count, 1)


def _checked_weights(weights: Sequence[float] | None, count: int) -> tuple[float, ...]:
    if weights is None:
        return (1.0,) * count

    checked = tuple(as_real_between("a weight", weight, -math.inf, math.inf) for weight in weights)
    if len(checked) != count or min(checked) < 0:
        raise ValueError(
            f"weights must be {count} numbers of at least 0, one for each level and "
            f"one for the approximation; got {weights}"
        )
    return checked
