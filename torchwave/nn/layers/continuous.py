"""The continuous transform as a layer."""

import torch
from torch import Tensor

from torchwave.catalog.continuous import ContinuousLike, family_of, name_of
from torchwave.engine.boundary import Mode
from torchwave.functional.continuous.cwt import cwt, icwt
from torchwave.functional.continuous.padding import as_continuous_mode
from torchwave.functional.continuous.scales import Numbers, Scales, as_scales, known_values
from torchwave.runtime.checks import as_integer


class CWT(torch.nn.Module):
    """`torchwave.cwt` as a layer.

    Scales given as an ``nn.Parameter`` are learnt. Others are copied as numbers: they add no key to
    ``state_dict``, and keep their digits under ``half()``.

    Examples:
        >>> layer = tw.nn.CWT("morse", scales=torch.logspace(0, 6, 25, base=2))
        >>> w = layer(torch.randn(8, 2, 500))
        >>> w.shape, layer.inverse(w).shape
        (torch.Size([8, 2, 25, 500]), torch.Size([8, 2, 500]))
    """

    def __init__(
        self, wavelet: ContinuousLike, scales: Numbers, *, dim: int = -1, mode: Mode = "periodic"
    ) -> None:
        super().__init__()
        self.wavelet = name_of(wavelet)
        self.scales = _scales_to_hold(scales)
        self.dim = as_integer("dim", dim)
        self.mode = mode

        # The transform checks these too, but a mistake should show where the layer is made.
        family_of(wavelet)
        as_continuous_mode(mode)

    def forward(self, x: Tensor) -> Tensor:
        """Transform ``x``. The scales make a new dim, just before the transformed one."""
        return cwt(x, self.wavelet, self.scales, dim=self.dim, mode=self.mode)

    def inverse(
        self, w: Tensor, *, real: bool | None = None, cutoff: float | None = None
    ) -> Tensor:
        """The signal, less its mean, that has these coefficients: see `torchwave.icwt`."""
        return icwt(
            w, self.wavelet, self.scales, dim=self.dim, mode=self.mode, real=real, cutoff=cutoff
        )

    def extra_repr(self) -> str:
        count = len(as_scales(self.scales))
        return f"{self.wavelet!r}, {count} scales, dim={self.dim}, mode={self.mode!r}"


def _scales_to_hold(scales: Numbers) -> Scales:
    """Check the scales, and turn them into a tuple of numbers unless they are a parameter."""
    checked = as_scales(scales)
    if isinstance(scales, torch.nn.Parameter):
        return scales
    if not isinstance(checked, Tensor):
        return checked

    numbers = None if checked.requires_grad else known_values(checked)
    if numbers is None:
        raise TypeError(
            "a layer's scales must be an nn.Parameter or fixed numbers, got a tensor that requires "
            "a gradient or has no values; torchwave.cwt takes scales that are computed"
        )
    return tuple(numbers.tolist())
