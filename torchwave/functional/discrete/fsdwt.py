"""The fully separable transform: all levels along one dim, and then all along the next."""

from collections.abc import Sequence

from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.functional.arguments import (
    Dims,
    Modes,
    as_signal,
    modes_for,
    negative_dims,
    per_dim,
    sources_for,
)
from torchwave.functional.planning.execute import EDGE_MOMENTS, decompose, recompose, request_for
from torchwave.functional.planning.plan import channel_for
from torchwave.functional.results.band_lists import fill_missing_bands, unify_bands
from torchwave.functional.results.band_sizes import band_sizes
from torchwave.functional.results.coefficients import (
    Coefficients,
    assemble_coefficients,
    band_list,
    coarse_to_fine,
    group_by_level,
)
from torchwave.functional.results.validation import check_origin


def fsdwt(
    x: Tensor,
    wavelet: WaveletLike,
    *,
    level: int | Sequence[int | None] | None = None,
    dim: Dims = (-2, -1),
    mode: Modes = "symmetric",
    channel_dim: int = 1,
    edge_moments: int = EDGE_MOMENTS,
) -> Coefficients:
    """`dwt` along each dim in turn, so that a band may be fine along one and coarse along another.

    The arguments are those of `dwt`, but ``level`` may have an entry for each dim. The result has
    a single level, in which ``c.band(1, (i, j))`` is band ``i`` along the first dim and ``j``
    along the second. Those count from the approximation, which is 0, to the finest detail.

    Examples:
        >>> c = tw.fsdwt(torch.randn(16, 64), "haar", level=(2, 3))
        >>> c.approx.shape, c.band(1, (0, 3)).shape
        (torch.Size([4, 8]), torch.Size([4, 32]))
    """
    x = as_signal("x", x)
    whole = request_for(x, wavelet, None, dim, mode, channel_dim, edge_moments)
    channel = channel_for(whole)
    blocks, levels, lengths = [x], [], []
    depths = per_dim("level", level, len(whole.dims))
    for source, d, border, depth in zip(*whole[:3], depths, strict=True):
        arguments = source, depth, d, border, channel_dim, edge_moments
        split = [decompose(block, request_for(block, *arguments), "dwt") for block in blocks]
        parts = [coarse_to_fine(c) for c in split]
        blocks = [part[b] for b in range(len(parts[0])) for part in parts]
        levels.append(len(split[0].details))
        lengths.append((tuple(band.shape[d] for band in parts[0]),))
    options: list[tuple[str, object]] = [("lengths", tuple(lengths)), ("levels", tuple(levels))]
    options += [] if channel is None else [("channel_dim", channel)]
    options += [("edge_moments", whole.edge_moments)] if "interval" in whole.modes else []
    sizes = tuple(whole.shape[d] for d in whole.dims)
    return assemble_coefficients(blocks, 1, whole.dims, whole.modes, sizes, "fsdwt", tuple(options))


def ifsdwt(c: Coefficients, wavelet: WaveletLike) -> Tensor:
    """The inverse of `fsdwt`.

    Examples:
        >>> x = torch.randn(15, 64, dtype=torch.float64)
        >>> torch.allclose(tw.ifsdwt(tw.fsdwt(x, "db2"), "db2"), x)
        True
    """
    check_origin(c, "fsdwt")
    options, blocks = dict(c.options), unify_bands(band_list(c))
    if c.shape is None or "levels" not in options or "lengths" not in options:
        raise ValueError("ifsdwt needs the shape and options that fsdwt records; use c.replace")
    sizes = band_sizes(options["lengths"], c.shape)
    if len(blocks) != len(sizes):
        raise ValueError(f"these coefficients must have {len(sizes)} bands, got {len(blocks)}")
    blocks = fill_missing_bands(blocks, c.dim, sizes)
    dims = negative_dims(c.dim, blocks[0].ndim)
    sources, modes = sources_for(wavelet, len(dims)), modes_for(c.mode, len(dims))
    for i, (level, (along,)) in enumerate(zip(options["levels"], options["lengths"], strict=True)):
        description = (dims[i],), modes[i], (c.shape[i],), "dwt", c.options
        merged = []
        for start in range(0, len(blocks), len(along)):
            approx, *details = blocks[start : start + len(along)]
            finest_first = [
                band for bands in group_by_level(details, level)[::-1] for band in bands
            ]
            line = assemble_coefficients([approx, *finest_first], level, *description)
            merged.append(recompose(line, sources[i], None))
        blocks = merged
    return blocks[0]
