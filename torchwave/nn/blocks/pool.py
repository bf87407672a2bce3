"""Downsampling by a wavelet's lowpass, which aliases less than a maximum or a mean."""

import math

from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.engine.run import analyse
from torchwave.functional.arguments import Modes, as_signal, modes_for
from torchwave.functional.discrete.dwt import dwt_scheme
from torchwave.functional.planning.plan import plan_for
from torchwave.functional.planning.request import forward_request
from torchwave.nn.blocks.base import SpatialLayer


class WaveletPool(SpatialLayer):
    """Anti-aliased pooling: ``(B, C, H, W)`` to ``(B, C, ceil(H/2), ceil(W/2))`` for two bands.

    It is the lowpass of one level, centred on each block and scaled so that constants are kept.

    Args:
        wavelet: As for `torchwave.dwt`, but no `PerLevel`. The default's lowpass is
            ``[1, 3, 3, 1] / 8``, and that of ``"haar"`` is average pooling. An asymmetric one, such
            as ``"db4"``, shifts the image.
        ndim: The number of spatial dims, which are the last ones.
        mode: Any boundary mode but ``interval``.

    Examples:
        >>> tw.nn.WaveletPool()(torch.randn(8, 3, 32, 45)).shape
        torch.Size([8, 3, 16, 23])
    """

    def __init__(
        self, wavelet: WaveletLike = "rbio3.1", ndim: int = 2, *, mode: Modes = "symmetric"
    ) -> None:
        super().__init__(wavelet, ndim, mode)
        if "interval" in modes_for(mode, self.ndim):
            raise ValueError("the edges of mode 'interval' do not keep constants; take 'symmetric'")

    def forward(self, x: Tensor) -> Tensor:
        """Blur ``x`` with the lowpass, and keep one sample of each block."""
        x = as_signal("x", x)
        channel, dims = self._channel_and_spatial_dims(x)

        # Plan as for "periodization", whose output has ceil(N / 2) samples, centred on the input's
        # pairs.
        request = forward_request(
            x,
            self._sources(),
            dwt_scheme(),
            level=1,
            dim=dims,
            mode="periodization",
            channel_dim=channel,
        )
        plan = plan_for(request)

        # Then put in this layer's own boundary mode, and compute only band 0, the lowpass. A fast
        # algorithm can only compute all bands at once.
        steps = tuple(
            step._replace(mode=mode, bands=step.bands if plan.form.fast else 1)
            for step, mode in zip(plan.form.levels[0], modes_for(self.mode, self.ndim), strict=True)
        )
        lowpass = analyse(x, plan.weights, plan.form.only(steps))[0]

        # The taps of a lowpass sum to the square root of its stride.
        return lowpass / math.sqrt(math.prod([step.stride for step in steps]))
