"""A loss that weighs the error at each scale."""

import math
from collections.abc import Sequence
from typing import Literal

import torch
from torch import Tensor

from torchwave.catalog.resolve import WaveletLike, bank_on
from torchwave.functional.arguments import Modes, as_signal
from torchwave.functional.discrete.dwt import dwt
from torchwave.functional.discrete.swt import swt
from torchwave.nn.layers.base import SpatialLayer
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
        self.level, self.p = (
            as_integer("level", level, 1, MAX_LEVELS),
            as_real_between("p", p, 0, math.inf),
        )
        given = [1.0] * (self.level + 1) if weights is None else weights
        self.weights = tuple(as_real_between("a weight", w, -math.inf, math.inf) for w in given)
        self.transform, self.reduction = transform, reduction
        if len(self.weights) != self.level + 1 or min(self.weights) < 0:
            raise ValueError(
                f"weights must be {self.level + 1} numbers of at least 0, one for each level and "
                f"one for the approximation; got {weights}"
            )
        if self.p < 1:
            raise ValueError(f"p must be at least 1, for a finite gradient; got {p}")
        if transform not in ("dwt", "swt"):
            raise ValueError(f"transform must be 'dwt' or 'swt', got {transform!r}")
        if reduction not in ("mean", "sum", "none"):
            raise ValueError(f"reduction must be 'mean', 'sum' or 'none', got {reduction!r}")

    def forward(self, input: Tensor, target: Tensor) -> Tensor:
        """The loss, in single precision at least."""
        x, y = as_signal("input", input), as_signal("target", target)
        if x.shape != y.shape:
            raise ValueError(f"input has shape {list(x.shape)}, but target {list(y.shape)}")
        (channel, dims), sources = self._dims(x), self._sources()
        transform = swt if self.transform == "swt" else dwt
        error = at_least_float32(x) - at_least_float32(y)
        c = transform(
            error, sources, level=self.level, dim=dims, mode=self.mode, channel_dim=channel
        )
        strides = [bank_on(source, x.device).stride for source in sources]
        growth = 1 if self.transform == "swt" else math.prod(strides) ** (self.p / 2)
        terms = [
            self._mean(bands) * (weight / growth ** min(j + 1, self.level))
            for j, (bands, weight) in enumerate(zip([*c.details, [c.approx]], self.weights))  # noqa: B905
        ]
        losses = torch.stack(terms).sum(0)
        if self.reduction == "none":
            return losses
        return losses.mean() if self.reduction == "mean" else losses.sum()

    def extra_repr(self) -> str:
        return self._described("level", "ndim", "weights", "p", "transform")

    def _mean(self, bands: Sequence[Tensor]) -> Tensor:
        """For each sample. In mode ``interval`` the bands differ in size, and some may be empty."""
        sizes = [band.flatten(1).abs() for band in bands]
        total = torch.stack([(x if self.p == 1 else x**self.p).sum(1) for x in sizes]).sum(0)
        return total / max(sum(x.shape[1] for x in sizes), 1)
