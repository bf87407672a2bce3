"""Thresholding as a layer that learns its thresholds."""

import math
from typing import Any, TypeVar

import torch
from torch import Tensor

from torchwave.functional.arguments import as_signal, negative_dims
from torchwave.functional.results.coefficients import Coefficients
from torchwave.functional.threshold import Rule, check_rule, shrink
from torchwave.nn.versioned import Versioned
from torchwave.runtime.checks import MAX_BANDS, MAX_LEVELS, as_integer, as_real_between
from torchwave.runtime.devices import at_least_float32

Input = TypeVar("Input", Tensor, Coefficients)


class Shrink(Versioned):
    """`torchwave.threshold` on a tensor, or on the details of `Coefficients`.

    The parameter is the logarithm of the thresholds, so they stay positive and learn at any scale.

    Args:
        value: The threshold to start from.
        rule: ``"soft"``, ``"garrote"`` or ``"firm"``. The hard rule has no gradient to learn from.
        level: Gives each of so many levels its own threshold.
        bands: Gives each of a level's so many detail bands its own: 3 for an image.
        channels: Gives each of so many channels its own.
        channel_dim: Where those are.

    Examples:
        >>> shrink = tw.nn.Shrink(0.1, level=2, bands=3)
        >>> c = shrink(tw.dwt(torch.randn(8, 1, 32, 32), "db2", level=2, dim=(-2, -1)))
        >>> tw.idwt(c, "db2").square().mean().backward()
        >>> shrink.log_threshold.grad.shape
        torch.Size([2, 3, 1])
    """

    def __init__(
        self,
        value: float = 0.1,
        rule: Rule = "soft",
        *,
        level: int | None = None,
        bands: int | None = None,
        channels: int | None = None,
        channel_dim: int = 1,
        device: Any = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        check_rule(rule)
        if rule == "hard":
            raise ValueError(
                "rule='hard' has no gradient in its threshold, so it cannot learn; 'firm' and "
                "'garrote' come closest, and torchwave.threshold applies a fixed one"
            )

        self.value = as_real_between("value", value, 0, math.inf)
        self.rule = rule
        self.level = None if level is None else as_integer("level", level, 1, MAX_LEVELS)
        self.bands = None if bands is None else as_integer("bands", bands, 1, MAX_BANDS)
        self.channels = None if channels is None else as_integer("channels", channels, 1)
        self.channel_dim = as_integer("channel_dim", channel_dim)

        shape = self.level or 1, self.bands or 1, self.channels or 1
        self.log_threshold = torch.nn.Parameter(torch.empty(shape, device=device, dtype=dtype))
        self._stamp(device)
        self.reset_parameters()

    @property
    def threshold(self) -> Tensor:
        """The thresholds ``[level, bands, channels]``, with size 1 where they are shared."""
        return at_least_float32(self.log_threshold).exp()

    def reset_parameters(self) -> None:
        """Start again from ``value``."""
        torch.nn.init.constant_(self.log_threshold, math.log(self.value))
        self.format.fill_(1)

    def forward(self, x: Input) -> Input:
        """Shrink a tensor, or the details of coefficients, towards zero."""
        if isinstance(x, Coefficients):
            return self._shrink_details(x)
        if self.level or self.bands:
            raise TypeError("x must be Coefficients, as the thresholds go by level or band")
        return self._shrink_tensor(x, self.threshold[0, 0])

    def extra_repr(self) -> str:
        shown = {name: getattr(self, name) for name in ("rule", "level", "bands", "channels")}
        return ", ".join(f"{name}={item!r}" for name, item in shown.items() if item is not None)

    def _shrink_details(self, c: Coefficients) -> Coefficients:
        band_counts = [len(bands) for bands in c.details]
        levels_fit = self.level in (None, len(band_counts))
        bands_fit = all(self.bands in (None, count) for count in band_counts)
        if not (levels_fit and bands_fit):
            raise ValueError(
                f"this layer has level={self.level} and bands={self.bands}, but the levels of x "
                f"have {band_counts} detail bands"
            )

        thresholds = self.threshold.expand(len(band_counts), max([*band_counts, 1]), -1)
        details = [
            [
                None if band is None else self._shrink_tensor(band, thresholds[level, number])
                for number, band in enumerate(bands)
            ]
            for level, bands in enumerate(c.details)
        ]
        return c.replace(details=details)

    def _shrink_tensor(self, x: Tensor, thresholds: Tensor) -> Tensor:
        """Shrink ``x`` by ``thresholds``, which has one entry, or one for each channel."""
        x = as_signal("x", x)
        if self.channels is None:
            thresholds = thresholds[0]
        else:
            (dim,) = negative_dims(self.channel_dim, x.ndim, "channel_dim")
            if x.shape[dim] != self.channels:
                raise ValueError(
                    f"this layer has {self.channels} channels, but channel_dim={self.channel_dim} "
                    f"of shape {list(x.shape)} has {x.shape[dim]}"
                )
            thresholds = thresholds.reshape(-1, *[1] * (-dim - 1))

        return shrink(at_least_float32(x), thresholds, self.rule).to(x.dtype)
