"""Multiresolution analysis: a signal as a sum of parts, one for each band."""

from typing import Any, Literal

from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.functional.arguments import Dims, Modes, as_signal
from torchwave.functional.planning.execute import EDGE_MOMENTS, decompose, recompose, request_for
from torchwave.functional.planning.plan import Kind
from torchwave.functional.results.coefficients import Coefficients

_KINDS: dict[str, Kind] = {"swt": "tight", "dwt": "decimated"}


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
    kind = _KINDS[transform]
    request = request_for(x, wavelet, level, dim, mode, channel_dim, edge_moments, kind)
    return parts_of(decompose(x, request, transform), request.sources, kind)


def parts_of(
    c: Coefficients, wavelet: WaveletLike, kind: Kind, silent: bool = False
) -> list[Tensor]:
    """The inverse of each band alone."""

    def part(approx: Tensor | None, details: list[Any]) -> Tensor:
        alone = c.replace(approx=approx, details=details)
        return recompose(alone, wavelet, None, kind=kind, silent=silent)

    nothing = [[None] * len(bands) for bands in c.details]
    parts = [part(c.approx, nothing)]
    for j in range(len(c.details))[::-1]:
        for i, band in enumerate(c.details[j]):
            bands = [band if k == i else None for k in range(len(nothing[j]))]
            parts.append(part(None, [*nothing[:j], bands]))
    return parts
