"""The W-matrix transform of Kwong and Tang (1994), and its inverse.

A W-matrix applies two filters at stride 2, and repeats the end samples where the filters reach
beyond them. It is square at any size. The engine runs it as mode ``interval``, with its own edges.
"""

from typing import Any

import torch
from torch import Tensor

from torchwave.banks import w_matrix
from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.orthogonal.edge_filters import Geometry
from torchwave.catalog.resolve import WaveletLike, derived_from_bank
from torchwave.engine.run import analyse
from torchwave.functional.arguments import Dims, as_signal
from torchwave.functional.planning.interval_edges import (
    IntervalFilters,
    edges_follow_taps,
    edges_from_short_signals,
    rows_by_band,
)
from torchwave.functional.planning.inverse import invert
from torchwave.functional.planning.lines import scalar_line
from torchwave.functional.planning.plan import plan_for
from torchwave.functional.planning.request import Scheme, forward_request
from torchwave.functional.results.coefficients import Coefficients
from torchwave.functional.results.validation import check_origin
from torchwave.runtime.tracing import is_readable, to_numpy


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
    request = forward_request(
        x, wavelet, WMT_SCHEME, level=level, dim=dim, mode="interval", channel_dim=channel_dim
    )

    plan = plan_for(request)
    bands = analyse(x, plan.weights, plan.form)
    return plan.as_coefficients(bands)


def iwmt(c: Coefficients, wavelet: WaveletLike, *, channel_dim: int | None = None) -> Tensor:
    """The inverse of `wmt`, in O(N): the dual filters, and a small matrix at each end.

    With a long filter that is far from symmetric, such as ``"db6"``, those matrices magnify the
    rounding of the coefficients. If that costs the result many digits, a warning gives the error.

    Examples:
        >>> x = torch.randn(2, 151, dtype=torch.float64)
        >>> torch.allclose(tw.iwmt(tw.wmt(x, "kt6", level=3), "kt6"), x)
        True
    """
    check_wmt(c)
    return invert(c, wavelet, WMT_SCHEME, channel_dim=channel_dim)


def check_wmt(c: Any) -> None:
    """Refuse anything but the coefficients of `wmt`."""
    check_origin(c, "wmt")
    if c.mode != "interval":
        raise ValueError(
            f"the coefficients of wmt have the lengths of mode 'interval', and must name it; "
            f"got mode={c.mode!r}"
        )


@derived_from_bank(edges_follow_taps)
def _w_matrix_edges(
    bank: FilterBank, size: int, levels: int, moments: None, side: str
) -> IntervalFilters:
    """The edges of a W-matrix. Its inverse has the dual filters where those avoid the ends."""
    if (bank.bands, bank.stride) != (2, 2):
        raise ValueError(
            f"a W-matrix needs two bands and stride 2, so it cannot serve {bank!r}; dwt in mode "
            "'interval' also gives N coefficients for N samples"
        )
    w_matrix.check_length("wavelet", bank.length)

    taps = bank.analysis.reshape(-1, 2, bank.length)
    can_check = is_readable(taps)
    if can_check:
        w_matrix.check_pair(repr(bank), to_numpy(taps))

    def rows_for(short_size: int) -> list[Tensor]:
        if can_check:
            w_matrix.check_invertible(repr(bank), to_numpy(taps), short_size)

        matrix = w_matrix.w_matrix(taps, short_size)
        if side == "analysis":
            return rows_by_band(matrix)

        # A computed inverse is accurate when it multiplies from the right. Ours acts from the left,
        # so it is the transpose that is inverted. The other way loses up to two more digits.
        return rows_by_band(torch.linalg.inv_ex(matrix.mT)[0])

    geometry = Geometry(stride=2, length=bank.length, offset=bank.length // 2 - 1)
    edges = edges_from_short_signals(geometry, 1, size, levels, rows_for)
    interior = taps if side == "analysis" else w_matrix.duals(taps)
    return IntervalFilters(interior, geometry.offset, edges)


WMT_SCHEME = Scheme(
    "wmt",
    scalar_line,
    build_edges=_w_matrix_edges,
    derives_inverse=True,
    has_fragile_edges=True,
    takes_per_level=False,
)
