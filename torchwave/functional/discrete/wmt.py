"""The W-matrix transform of Kwong and Tang (1994), and its inverse."""

from typing import Any

from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.functional.arguments import Dims, as_signal
from torchwave.functional.planning.execute import decompose, recompose, request_for
from torchwave.functional.results.coefficients import Coefficients
from torchwave.functional.results.validation import check_origin


def wmt(
    x: Tensor,
    wavelet: WaveletLike,
    *,
    level: int | None = None,
    dim: Dims = -1,
    channel_dim: int = 1,
) -> Coefficients:
    """The W-matrix transform: N coefficients for N samples, with the end samples repeated.

    A constant gives a constant lowpass and no detail, right up to the ends. The transform is not
    orthogonal, even where the bank is.

    Args:
        wavelet: ``"qs"``, the quadratic spline; ``"kt3"`` or ``"kt6"``; a pair from
            `design.w_pair`; or any other two-band bank that reconstructs, fixed or learnable. Its
            analysis taps are used as they are. Or a tuple with one for each dim.
        level: As in `dwt`, as are ``x``, ``dim`` and ``channel_dim``.

    Examples:
        >>> c = tw.wmt(torch.randn(3, 11, 7), "qs", level=1, dim=(-2, -1))
        >>> c.approx.shape, c.band(1, "dd").shape
        (torch.Size([3, 6, 4]), torch.Size([3, 5, 3]))
    """
    x = as_signal("x", x)
    request = request_for(x, wavelet, level, dim, "interval", channel_dim, kind="replicated")
    return decompose(x, request, "wmt")


def iwmt(c: Coefficients, wavelet: WaveletLike, *, channel_dim: int | None = None) -> Tensor:
    """The inverse of `wmt`, in O(N): the dual filters, and a small matrix at each end.

    Examples:
        >>> x = torch.randn(2, 151, dtype=torch.float64)
        >>> torch.allclose(tw.iwmt(tw.wmt(x, "kt6", level=3), "kt6"), x)
        True
    """
    check_wmt(c)
    return recompose(c, wavelet, channel_dim, kind="replicated")


def check_wmt(c: Any) -> None:
    """Refuse anything but the coefficients of `wmt`."""
    check_origin(c, "wmt")
    if c.mode != "interval":
        raise ValueError(
            f"the coefficients of wmt have the lengths of mode 'interval', and must name it; "
            f"got mode={c.mode!r}"
        )
