"""The undecimated wavelet transform and its inverse."""

from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.functional.arguments import Dims, Modes, as_signal
from torchwave.functional.planning.execute import decompose, recompose, request_for
from torchwave.functional.planning.plan import Kind
from torchwave.functional.results.coefficients import Coefficients
from torchwave.functional.results.validation import check_origin
from torchwave.runtime.checks import as_boolean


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

    No sample is dropped: each level dilates the filters by the bank's stride instead. The other
    arguments are those of `dwt`.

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
    request = request_for(x, wavelet, level, dim, mode, channel_dim, kind=_kind(norm))
    return decompose(x, request, "swt")


def iswt(c: Coefficients, wavelet: WaveletLike, *, channel_dim: int | None = None) -> Tensor:
    """The inverse of `swt`: the average of the inverses of `dwt` over all shifts.

    Examples:
        >>> x = torch.randn(15, 22, dtype=torch.float64)
        >>> c = tw.swt(x, "bior2.2", level=2, dim=(0, 1), mode="symmetric")
        >>> torch.allclose(tw.iswt(c, "bior2.2"), x)
        True
    """
    check_origin(c, "swt")
    return recompose(c, wavelet, channel_dim, kind=_kind(dict(c.options).get("norm", True)))


def _kind(norm: bool) -> Kind:
    return "tight" if as_boolean("norm", norm) else "undecimated"
