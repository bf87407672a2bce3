"""The undecimated wavelet transform and its inverse."""

from collections.abc import Sequence

from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.engine.form import Level, split_by_levels
from torchwave.engine.precision import HALF_TYPES, extrapolates
from torchwave.engine.run import analyse
from torchwave.functional.arguments import Dims, Modes, as_signal
from torchwave.functional.planning.inverse import invert
from torchwave.functional.planning.lines import scalar_line
from torchwave.functional.planning.plan import plan_for
from torchwave.functional.planning.request import Scheme, forward_request
from torchwave.functional.planning.undecimated import needs_margins, split_with_margins
from torchwave.functional.results.coefficients import Coefficients
from torchwave.functional.results.validation import check_origin
from torchwave.runtime.checks import as_boolean

# Without decimation, a round trip counts every sample `stride` times. Either each side makes up for
# half of that, which keeps the energy, or the inverse does it alone.
_NORMALISED = Scheme(
    "swt", scalar_line, decimated=False, scale=(0.5, 0.5), options=(("norm", True),)
)
_UNNORMALISED = Scheme(
    "swt", scalar_line, decimated=False, scale=(0, 1), options=(("norm", False),)
)


def swt(
    x: Tensor,
    wavelet: WaveletLike,
    *,
    level: int | None = None,
    dim: Dims = -1,
    mode: Modes = "periodization",
    norm: bool = True,
    channel_dim: int = 1,
) -> Coefficients:
    """The undecimated, or stationary, wavelet transform of a signal of any size.

    No sample is dropped: each level dilates the filters by the product of the earlier levels'
    strides instead. The other arguments are those of `dwt`.

    Args:
        mode: In ``periodization`` the signal is circular, every band has its size, and shifting
            it shifts them all. In the modes that extend it, each level's bands grow by the reach
            of its dilated filters. ``interval`` is refused.
        norm: Divides each step by the square root of the stride. An orthogonal bank then gives a
            tight frame in modes ``periodization`` and ``zero``: the bands have the signal's
            energy. Without it, the bands hold those of `dwt` for every shift of the signal.

    Examples:
        >>> x = torch.randn(2, 31, dtype=torch.float64)
        >>> c = tw.swt(x, "db2", level=3)
        >>> c.approx.shape, torch.allclose(c.flatten().norm(), x.norm())
        (torch.Size([2, 31]), True)
    """
    x = as_signal("x", x)
    request = forward_request(
        x, wavelet, swt_scheme(norm=norm), level=level, dim=dim, mode=mode, channel_dim=channel_dim
    )
    plan = plan_for(request)

    if not plan.form.levels or not any(map(needs_margins, plan.form.levels[0])):
        return plan.as_coefficients(analyse(x, plan.weights, plan.form))

    def split(lowpass: Tensor, steps: Level) -> Sequence[Tensor]:
        return split_with_margins(lowpass, steps, plan)

    # The engine sees only padded signals, so it cannot tell that the mode needs float32.
    if x.dtype in HALF_TYPES and extrapolates(request.modes):
        bands = split_by_levels(split, x.float(), plan.form)
        return plan.as_coefficients([band.to(x.dtype) for band in bands])
    return plan.as_coefficients(split_by_levels(split, x, plan.form))


def iswt(c: Coefficients, wavelet: WaveletLike, *, channel_dim: int | None = None) -> Tensor:
    """The inverse of `swt`: the average of the inverses of `dwt` over all shifts.

    Examples:
        >>> x = torch.randn(15, 22, dtype=torch.float64)
        >>> c = tw.swt(x, "bior2.2", level=2, dim=(0, 1), mode="symmetric")
        >>> torch.allclose(tw.iswt(c, "bior2.2"), x)
        True
    """
    check_origin(c, "swt")
    scheme = swt_scheme(norm=dict(c.options).get("norm", True))
    return invert(c, wavelet, scheme, channel_dim=channel_dim)


def swt_scheme(*, norm: bool) -> Scheme:
    """The scheme of `swt` with this ``norm``."""
    return _NORMALISED if as_boolean("norm", norm) else _UNNORMALISED
