"""One level of an orthogonal bank of many bands, with N coefficients for N samples.

Mode ``interval`` of `dwt` does that too, but its edge matrices grow with the square of the number
of bands: for hundreds they take seconds to make. This level needs none. It applies the bank's
stages to the signal itself, each wherever a whole block fits.

The samples after the last whole block get a DCT of their own size. Where there are none, the values
are those of `dwt` in mode ``interval`` with ``edge_moments=0``.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchwave.banks.stages import Stages
from torchwave.functional.results.band_lists import resize_band
from torchwave.functional.results.band_sizes import Sizing, band_sizes
from torchwave.numerics.bases import dct_matrix
from torchwave.numerics.integers import divide_up
from torchwave.numerics.products import apply_matrix
from torchwave.runtime.tracing import shape_of


def split_blocks(x: Tensor, stages: Sequence[Stages], dims: Sequence[int]) -> list[Tensor]:
    """The bands of ``x``, in the order of `band_numbers`. Each negative dim has its ``stages``."""
    sizes = [shape_of(x)[dim] for dim in dims]

    # The bands gather in new dims at the front, the last of `dims` outermost.
    for own, dim, size in zip(stages, dims, sizes, strict=True):
        rows = x.movedim(dim, -1)
        for matrix, start, count in _steps(own, size):
            rows = _apply_to_blocks(matrix, rows, start, count)

        bands = _bands_of(own)
        blocks = divide_up(size, bands)
        rows = resize_band(rows, [-1], [blocks * bands]).unflatten(-1, (blocks, bands))
        x = rows.movedim(-1, 0).movedim(-1, dim)

    padded = x.flatten(0, len(dims) - 1).contiguous().unbind()
    pairs = zip(padded, block_band_sizes(stages, sizes), strict=True)
    return [resize_band(band, dims, own_sizes) for band, own_sizes in pairs]


def merge_blocks(
    bands: Sequence[Tensor], stages: Sequence[Stages], dims: Sequence[int], sizes: Sequence[int]
) -> Tensor:
    """The inverse of `split_blocks`, for a signal of these ``sizes``."""
    counts = [_bands_of(own) for own in stages]
    blocks = [divide_up(size, count) for size, count in zip(sizes, counts, strict=True)]
    padded = torch.stack([resize_band(band, dims, blocks) for band in bands])
    x: Tensor = padded.unflatten(0, counts[::-1])

    for own, dim, size in zip(stages[::-1], dims[::-1], sizes[::-1], strict=True):
        rows = x.movedim(dim, -1).movedim(0, -1).flatten(-2)[..., :size]
        for matrix, start, count in _steps(own, size)[::-1]:
            rows = _apply_to_blocks(matrix.mT, rows, start, count)
        x = rows.movedim(-1, dim)
    return x.contiguous()


def block_lengths(stages: Stages, size: int) -> tuple[int, ...]:
    """The length of each band along one dim."""
    bands = _bands_of(stages)
    return Sizing(bands, stride=bands, length=bands, mode="interval").band_lengths(size)


def block_band_sizes(stages: Sequence[Stages], sizes: Sequence[int]) -> list[list[int]]:
    """The lengths of every band along all the dims, in the order of `split_blocks`."""
    lengths = [(block_lengths(own, size),) for own, size in zip(stages, sizes, strict=True)]
    return band_sizes(lengths, sizes)


def _bands_of(stages: Stages) -> int:
    return shape_of(stages.layers)[-1]


def _steps(stages: Stages, size: int) -> list[tuple[Tensor, int, int]]:
    """What is done in turn: a matrix, the sample at which its blocks start, and their number."""
    bands = _bands_of(stages)
    steps = []
    for index, layer in enumerate(stages.layers.unbind()):
        # A delay moves the borders of the later blocks, of which the last start at sample 0.
        start = -sum(stages.shifts[index:]) % bands
        steps.append((layer, start, max(size - start, 0) // bands))

    left_over = size % bands
    if left_over > 1:
        steps.append((dct_matrix(left_over, stages.layers), size - left_over, 1))
    return [step for step in steps if step[-1] > 0]


def _apply_to_blocks(matrix: Tensor, rows: Tensor, start: int, count: int) -> Tensor:
    """Multiply so many blocks of the last dim by the matrix, and leave the rest as it is."""
    block = shape_of(matrix)[-1]
    stop = start + count * block
    head, middle, tail = rows.split([start, stop - start, shape_of(rows)[-1] - stop], -1)

    middle = apply_matrix(matrix, middle.unflatten(-1, (count, block))).flatten(-2)
    return torch.cat([head, middle, tail], -1)
