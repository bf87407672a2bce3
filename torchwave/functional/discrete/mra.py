"""Multiresolution analysis: a signal as a sum of parts, one for each band."""

from typing import Any, Literal

from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.functional.arguments import Dims, Modes, as_signal, dim_sources_for, negative_dims
from torchwave.functional.discrete.dwt import EDGE_MOMENTS, dwt, dwt_scheme
from torchwave.functional.discrete.swt import swt, swt_scheme
from torchwave.functional.planning.inverse import invert
from torchwave.functional.planning.request import Scheme
from torchwave.functional.results.coefficients import Coefficients
from torchwave.runtime.checks import MAX_LEVELS, as_integer


def mra(
    x: Tensor,
    wavelet: WaveletLike,
    *,
    level: int | None = None,
    dim: Dims = -1,
    mode: Modes = "periodization",
    transform: Literal["swt", "dwt"] | None = None,
    channel_dim: int = 1,
    edge_moments: int = EDGE_MOMENTS,
) -> list[Tensor]:
    """Parts with the shape of ``x`` that sum to it: each is the inverse of one band alone.

    They are in the order of `Coefficients.flatten`: the approximation, and then the details from
    coarse to fine. The other arguments are those of `dwt`.

    Args:
        transform: With ``"swt"`` the parts shift as the signal does; ``"dwt"`` is quicker. The
            default is ``"swt"``, except in mode ``interval``, which only ``"dwt"`` has.

    Examples:
        >>> x = torch.randn(3, 101)
        >>> parts = tw.mra(x, "sym4", level=3, mode="symmetric")
        >>> len(parts), torch.allclose(sum(parts), x, atol=1e-5)
        (4, True)
    """
    x = as_signal("x", x)
    if transform is None:
        modes = mode if isinstance(mode, (tuple, list)) else [mode]
        transform = "dwt" if "interval" in modes else "swt"
    if transform not in ("swt", "dwt"):
        raise ValueError(f"transform must be 'swt', 'dwt' or None, got {transform!r}")
    decimated_scheme = dwt_scheme(edge_moments)

    # A learnable bank is called once, for the transform and all the inverses.
    if level is not None:
        level = as_integer("level", level, 0, MAX_LEVELS)
    sources = dim_sources_for(wavelet, len(negative_dims(dim, x.ndim)), level)
    options: dict[str, Any] = {"level": level, "dim": dim, "mode": mode, "channel_dim": channel_dim}

    if transform == "swt":
        return invert_each_band(swt(x, sources, **options), sources, swt_scheme(norm=True))
    c = dwt(x, sources, **options, edge_moments=edge_moments)
    return invert_each_band(c, sources, decimated_scheme)


def invert_each_band(
    c: Coefficients, wavelet: WaveletLike, scheme: Scheme, *, silent: bool = False
) -> list[Tensor]:
    """The inverse of each band alone, in the order of `Coefficients.flatten`."""

    # Only the first inverse, which has every level, may warn.
    empty_levels = [[None] * len(bands) for bands in c.details]
    parts = [invert(c.replace(details=empty_levels), wavelet, scheme, silent=silent)]

    for level in reversed(range(len(c.details))):
        bands = c.details[level]
        for chosen in range(len(bands)):
            alone = [band if number == chosen else None for number, band in enumerate(bands)]
            # The coarser levels hold only zeros, so that they can be left out.
            part = c.replace(approx=None, details=[*empty_levels[:level], alone])
            parts.append(invert(part, wavelet, scheme, silent=True))
    return parts
