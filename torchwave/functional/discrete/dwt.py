"""The decimated wavelet transform, its inverse and its adjoint."""

from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.functional.arguments import Dims, Modes, as_signal
from torchwave.functional.planning.execute import EDGE_MOMENTS, decompose, recompose, request_for
from torchwave.functional.results.coefficients import Coefficients
from torchwave.functional.results.validation import check_origin


def dwt(
    x: Tensor,
    wavelet: WaveletLike,
    *,
    level: int | None = None,
    dim: Dims = -1,
    mode: Modes = "symmetric",
    channel_dim: int = 1,
    edge_moments: int = EDGE_MOMENTS,
) -> Coefficients:
    """The discrete wavelet transform of ``x`` along any dims; the others are batch dims.

    Args:
        x: A real or complex tensor. Integers and booleans become the default float type.
        wavelet: A name, a `FilterBank`, a learnable bank or an object with a ``filter_bank``
            attribute; or a tuple with one for each dim.
        level: How often the lowpass is split. ``None`` is ``floor(log_M(N / (L - 1)))`` for the
            shortest dim, and at least 1.
        dim: The dim or dims to transform.
        mode: How the signal continues beyond its ends; or a tuple with one mode for each dim.
        channel_dim: The dim along which a bank with per-channel taps applies them.
        edge_moments: In mode ``interval``, the edge filters of an orthogonal bank leave no detail
            for polynomials of lower degree than this: by default, for constants and ramps.

    Examples:
        >>> c = tw.dwt(torch.randn(4, 3, 64, 64), "db2", level=2, dim=(-2, -1))
        >>> c.approx.shape, c.band(1, "dd").shape
        (torch.Size([4, 3, 18, 18]), torch.Size([4, 3, 33, 33]))
    """
    x = as_signal("x", x)
    request = request_for(x, wavelet, level, dim, mode, channel_dim, edge_moments)
    return decompose(x, request, "dwt")


def idwt(c: Coefficients, wavelet: WaveletLike, *, channel_dim: int | None = None) -> Tensor:
    """The inverse of `dwt`, with the shape of its input.

    It warns if the bank does not reconstruct exactly. ``channel_dim`` is for coefficients that
    were built by hand; it defaults to the one that `dwt` used, or else to 1.

    Examples:
        >>> x = torch.randn(2, 151, dtype=torch.float64)
        >>> torch.allclose(tw.idwt(tw.dwt(x, "bior4.4", level=3), "bior4.4"), x)
        True
    """
    check_origin(c, "dwt")
    return recompose(c, wavelet, channel_dim)


def dwt_adjoint(c: Coefficients, wavelet: WaveletLike, *, channel_dim: int | None = None) -> Tensor:
    """The transpose of `dwt`. It is the inverse only for an orthogonal bank and mode.

    Examples:
        >>> x = torch.randn(32, dtype=torch.float64)
        >>> c = tw.dwt(x, "db4", level=1)
        >>> y = c.map(torch.randn_like)
        >>> torch.allclose(c.flatten() @ y.flatten(), x @ tw.dwt_adjoint(y, "db4"))
        True
    """
    check_origin(c, "dwt")
    return recompose(c, wavelet, channel_dim, "analysis")
