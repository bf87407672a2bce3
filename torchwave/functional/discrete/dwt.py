"""The discrete wavelet transform, its inverse and its adjoint.

docs/architecture.md follows a call from here to a kernel and back.
"""

from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.engine.run import analyse
from torchwave.functional.arguments import Dims, Modes, as_signal
from torchwave.functional.planning.interval_edges import bank_edges
from torchwave.functional.planning.inverse import invert
from torchwave.functional.planning.lines import scalar_line
from torchwave.functional.planning.plan import plan_for
from torchwave.functional.planning.request import Scheme, forward_request
from torchwave.functional.results.coefficients import Coefficients, Options
from torchwave.functional.results.validation import check_origin
from torchwave.runtime.checks import MAX_EDGE_MOMENTS, as_integer

# By default, the edge filters of mode "interval" leave no detail for constants and ramps.
EDGE_MOMENTS = 2

# A scheme for each value of `edge_moments`, so that no call has to make one.
_SCHEMES = tuple(
    Scheme("dwt", scalar_line, build_edges=bank_edges, edge_moments=moments)
    for moments in range(MAX_EDGE_MOMENTS + 1)
)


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
    """Split ``x`` into a coarse approximation and the details lost at each scale.

    This is the discrete wavelet transform, and `idwt` undoes it. Each level filters the last
    approximation and keeps every second sample, like a strided convolution.

    Args:
        x: A real or complex tensor of any shape. Dims not in ``dim`` are batch dims. Integers and
            booleans become the default float type.
        wavelet: The filters: a name such as ``"db4"``, a `FilterBank`, a learnable bank or an
            object with a ``filter_bank`` attribute; an `nn.PerLevel`, which has one of those for
            each level; or a tuple with one for each dim.
        level: The number of scales. By default, as many as leave the approximation about one filter
            long: ``floor(log_M(N / (L - 1)))`` for L taps, stride M and N samples along the
            shortest dim, and at least 1. An `nn.PerLevel` gets at least a level for each bank.
        dim: The dim or dims to transform: ``-1`` for signals, ``(-2, -1)`` for images.
        mode: How the signal continues beyond its ends; or a tuple with one mode for each dim.
        channel_dim: The dim along which a bank with per-channel taps applies them.
        edge_moments: In mode ``interval``, the edge filters of an orthogonal bank leave no detail
            for polynomials of lower degree than this: by default, for constants and ramps.

    Returns:
        `Coefficients`. ``c.details[0]`` is the finest level: with two bands, one tensor for a
        signal and three for an image. In the default mode, a level turns a size N into
        ``(N + L - 1) // M``.

    Raises:
        TypeError: If ``x`` is no dense tensor, or another argument has the wrong type.
        ValueError: If the wavelet or the mode is unknown or they do not go together, or if ``dim``
            is out of range or empty.

    Examples:
        >>> c = tw.dwt(torch.randn(4, 3, 64, 64), "db2", level=2, dim=(-2, -1))
        >>> c.approx.shape, c.band(1, "dd").shape
        (torch.Size([4, 3, 18, 18]), torch.Size([4, 3, 33, 33]))
    """
    x = as_signal("x", x)
    scheme = dwt_scheme(edge_moments)
    request = forward_request(
        x, wavelet, scheme, level=level, dim=dim, mode=mode, channel_dim=channel_dim
    )

    plan = plan_for(request)
    bands = analyse(x, plan.weights, plan.form)
    return plan.as_coefficients(bands)


def idwt(c: Coefficients, wavelet: WaveletLike, *, channel_dim: int | None = None) -> Tensor:
    """Put a signal together from its coefficients: the inverse of `dwt`, with its input's shape.

    It warns if the bank does not reconstruct exactly. ``channel_dim`` is for coefficients that
    were built by hand; it defaults to the one that `dwt` used, or else to 1.

    Examples:
        >>> x = torch.randn(2, 151, dtype=torch.float64)
        >>> torch.allclose(tw.idwt(tw.dwt(x, "bior4.4", level=3), "bior4.4"), x)
        True
    """
    check_origin(c, "dwt")
    return invert(c, wavelet, recorded_dwt_scheme(c.options), channel_dim=channel_dim)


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
    scheme = recorded_dwt_scheme(c.options)
    return invert(c, wavelet, scheme, channel_dim=channel_dim, side="analysis")


def dwt_scheme(edge_moments: int = EDGE_MOMENTS) -> Scheme:
    """The plain transform: decimated, with the edges that belong to each level's bank."""
    return _SCHEMES[as_integer("edge_moments", edge_moments, 0, MAX_EDGE_MOMENTS)]


def recorded_dwt_scheme(options: Options) -> Scheme:
    """The scheme of the `dwt` that recorded these options in its result."""
    return dwt_scheme(dict(options).get("edge_moments", EDGE_MOMENTS))
