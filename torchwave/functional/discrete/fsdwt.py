"""The fully separable transform: all levels along one dim, and then all along the next.

Each dim cuts every *block* that the earlier dims left into its own bands, coarsest first.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchwave.catalog.level_sources import DimSource, entries_of, source_at
from torchwave.catalog.resolve import WaveletLike, bank_on
from torchwave.functional.arguments import (
    Dims,
    Modes,
    as_signal,
    dim_sources_for,
    modes_for,
    negative_dims,
    per_dim,
)
from torchwave.functional.discrete.dwt import EDGE_MOMENTS, dwt, dwt_scheme, recorded_dwt_scheme
from torchwave.functional.planning.conditioning import Cascade
from torchwave.functional.planning.inexact_warning import warn_if_inexact
from torchwave.functional.planning.inverse import invert
from torchwave.functional.planning.lines import channel_dim_for
from torchwave.functional.planning.request import forward_request
from torchwave.functional.planning.rounding_warning import warn_of_rounding
from torchwave.functional.results.band_lists import fill_missing_bands, unify_bands
from torchwave.functional.results.band_sizes import band_sizes
from torchwave.functional.results.coefficients import (
    Coefficients,
    Options,
    assemble_coefficients,
    band_list,
    coarse_to_fine,
    reverse_levels,
)
from torchwave.functional.results.validation import check_origin
from torchwave.runtime.checks import MAX_LEVELS, as_integer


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
    scheme = dwt_scheme(edge_moments)
    dims = negative_dims(dim, x.ndim)
    given_levels = [
        None if given is None else as_integer("level", given, 0, MAX_LEVELS)
        for given in per_dim("level", level, len(dims))
    ]
    sources = _sources_of_levels(wavelet, given_levels)
    request = forward_request(
        x, sources, scheme, level=None, dim=dim, mode=mode, channel_dim=channel_dim
    )
    channel = channel_dim_for(request.sources, dims, request.shape, request.channel_dim, x.device)

    blocks = [x]
    levels, lengths = [], []
    for index, given_level in enumerate(given_levels):
        results = [
            dwt(
                block,
                request.sources[index],
                level=given_level,
                dim=dims[index],
                mode=request.modes[index],  # type: ignore[arg-type]
                channel_dim=channel_dim,
                edge_moments=edge_moments,
            )
            for block in blocks
        ]
        children = [coarse_to_fine(c) for c in results]

        # As in any level, the number of a band along the earlier dims varies fastest.
        blocks = [siblings[band] for band in range(len(children[0])) for siblings in children]
        levels.append(len(results[0].details))
        lengths.append((tuple(band.shape[dims[index]] for band in children[0]),))

    options: Options = ("lengths", tuple(lengths)), ("levels", tuple(levels))
    if channel is not None:
        options += (("channel_dim", channel),)
    if "interval" in request.modes:
        options += (("edge_moments", scheme.edge_moments),)

    sizes = tuple(request.shape[dim] for dim in dims)
    return assemble_coefficients(
        blocks,
        [len(blocks) - 1],
        dim=dims,
        mode=request.modes,
        shape=sizes,
        transform="fsdwt",
        options=options,
    )


def ifsdwt(c: Coefficients, wavelet: WaveletLike) -> Tensor:
    """The inverse of `fsdwt`.

    Examples:
        >>> x = torch.randn(15, 64, dtype=torch.float64)
        >>> torch.allclose(tw.ifsdwt(tw.fsdwt(x, "db2"), "db2"), x)
        True
    """
    check_origin(c, "fsdwt")
    given = unify_bands(band_list(c))
    options = dict(c.options)
    if c.shape is None or "levels" not in options or "lengths" not in options:
        raise ValueError("ifsdwt needs the shape and options that fsdwt records; use c.replace")

    sizes = band_sizes(options["lengths"], c.shape)
    if len(given) != len(sizes):
        raise ValueError(f"these coefficients must have {len(sizes)} bands, got {len(given)}")
    blocks = fill_missing_bands(given, c.dim, sizes)

    dims = negative_dims(c.dim, blocks[0].ndim)
    sources = _sources_of_levels(wavelet, options["levels"])
    modes = modes_for(c.mode, len(dims))

    # The errors of the dims compound, so no single inverse below can judge them.
    scheme = recorded_dwt_scheme(c.options)
    along_dims = zip(sources, modes, c.shape, options["levels"], strict=True)
    warn_of_rounding(tuple(Cascade(scheme, *entries) for entries in along_dims), blocks[0].dtype)
    for source, level in zip(sources, options["levels"], strict=True):
        if level:
            for entry in entries_of(source):
                warn_if_inexact(entry)

    # Neighbours in the list are the bands of one `dwt` along the first dim that is still split.
    for index, level in enumerate(options["levels"]):
        (band_lengths,) = options["lengths"][index]
        count = len(band_lengths)
        counts = _detail_counts(sources[index], level, count, blocks[0].device)

        merged = []
        for start in range(0, len(blocks), count):
            along_dim = assemble_coefficients(
                reverse_levels(blocks[start : start + count], counts[::-1]),
                counts,
                dim=(dims[index],),
                mode=modes[index],
                shape=(c.shape[index],),
                transform="dwt",
                options=c.options,
            )
            merged.append(invert(along_dim, sources[index], scheme, silent=True))
        blocks = merged
    return blocks[0]


def _sources_of_levels(wavelet: WaveletLike, levels: Sequence[int | None]) -> tuple[DimSource, ...]:
    """The source along each dim, without the banks of a `PerLevel` that no dim reaches."""
    given = [level for level in levels if level is not None]
    deepest = max(given) if len(given) == len(levels) else None
    return dim_sources_for(wavelet, len(levels), deepest)


def _detail_counts(source: DimSource, levels: int, bands: int, device: torch.device) -> list[int]:
    """The number of details in each level along a dim, provided that it has so many ``bands``."""
    counts = [bank_on(source_at(source, level), device).bands - 1 for level in range(levels)]
    if 1 + sum(counts) != bands:
        raise ValueError(
            f"these coefficients have {bands} bands along a dim, but this wavelet makes "
            f"{1 + sum(counts)} in {levels} levels; is it the forward wavelet?"
        )
    return counts
