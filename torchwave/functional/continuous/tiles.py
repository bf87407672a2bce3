"""Building a large result ``[rows, columns, size]`` piece by piece, without a second copy of it.

In the continuous transform a row is a signal, a column is a scale, and the ``size`` samples of one
signal at one scale are a *line*. Computing all lines at once would need several temporaries as
large as the result. So the work is done in *tiles* of a few rows and columns. The tiles that share
their columns form a *strip*.
"""

import math
from typing import Any

import torch
from torch import Tensor

from torchwave.engine.cpu.buffers import result
from torchwave.runtime.tracing import is_eager, is_tracing

# The number of elements in a tile. On a CPU, it is small enough to stay in the cache. On other
# devices, it is large enough to repay the launch of a kernel.
CPU_TILE = 2**18
DEVICE_TILE = 2**24


def tile_shape(rows: int, columns: int, size: int, device: torch.device) -> tuple[int, int]:
    """The height and the width of a tile: how many rows and columns to treat at once."""
    # A graph may run on a batch of another size, so it cannot loop over tiles.
    if is_tracing():
        return rows, columns

    # An FFT is planned anew for each tile, so even long lines go up to eight at a time, as long as
    # that is a small part of the whole.
    least_lines = min(max(rows * columns // 16, 1), 8)
    elements = CPU_TILE if device.type == "cpu" else DEVICE_TILE
    lines = max(elements // size, least_lines)

    # The lines go first to the columns, in strips of about equal width, and then to the rows.
    strips = max(round(columns / lines), 1)
    width = math.ceil(columns / strips)
    height = max(round(lines / width), 1)
    return height, width


def split_rows(x: Tensor, height: int) -> tuple[Tensor, ...]:
    """Cut ``x`` along its first dim, into pieces of the height that `tile_shape` gave."""
    if is_tracing():
        return (x,)
    return torch.split(x, height)


class TiledResult:
    """A result ``[rows, columns, size]`` that is put together from its tiles.

    `add` takes the tiles of a strip from top to bottom, and the strips from left to right. In eager
    mode each tile is written into the result at once, and can then be freed. Under a tracer,
    ``torch.func`` or forward-mode differentiation, the tiles are kept and concatenated by `finish`.
    """

    def __init__(self, rows: int, columns: int) -> None:
        self.rows = rows
        self.columns = columns

        # The row and the column at which the next tile starts.
        self.top = 0
        self.left = 0

        # Only one of these is used: the result that is written into, or the tiles that are kept.
        self.whole: Tensor | None = None
        self.strips: list[list[Tensor]] = []

    def add(self, tile: Tensor) -> None:
        """Take the next tile, ``[height, width, size]``."""
        height, width, _ = tile.shape

        # A tile that is the whole result need not be copied into another tensor.
        if not is_eager() or (height, width) == (self.rows, self.columns):
            self._keep(tile)
        else:
            self._write(tile)

        self.top += height
        if self.top == self.rows:
            self.top = 0
            self.left += width

    def finish(self) -> Tensor:
        """Return the contiguous result, once all its tiles have been added."""
        if self.whole is not None:
            return self.whole
        return _concatenate([_concatenate(strip, dim=0) for strip in self.strips], dim=1)

    def _keep(self, tile: Tensor) -> None:
        """Put a tile at the end of its strip, for `finish` to concatenate."""
        if self.top == 0:
            self.strips.append([])
        self.strips[-1].append(tile)

    def _write(self, tile: Tensor) -> None:
        """Copy a tile into the result, which is allocated for the first one."""
        if self.whole is None:
            shape = self.rows, self.columns, tile.shape[-1]
            self.whole = result(tile, shape) if tile.is_cpu else tile.new_empty(shape)
        self.whole = _WriteTile.apply(self.whole, tile, self.top, self.left)


class _WriteTile(torch.autograd.Function):
    """Assignment to a part of a tensor that nothing has filled before.

    The backward pass of ``whole[part] = tile`` copies the gradient of the whole in order to clear
    that part, once for each tile. No earlier tile reads this part of the gradient, so here it can
    pass unchanged.
    """

    @staticmethod
    def forward(ctx: Any, whole: Tensor, tile: Tensor, top: int, left: int) -> Tensor:
        ctx.top, ctx.left = top, left
        ctx.tile_shape = tile.shape
        ctx.mark_dirty(whole)

        _tile_view(whole, top, left, tile.shape).copy_(tile)
        return whole

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None, None]:
        return gradient, _tile_view(gradient, ctx.top, ctx.left, ctx.tile_shape), None, None


def _tile_view(whole: Tensor, top: int, left: int, shape: torch.Size) -> Tensor:
    """The part of ``whole`` that a tile of this shape covers, from row ``top``, column ``left``."""
    height, width, _ = shape
    return whole.narrow(0, top, height).narrow(1, left, width)


def _concatenate(tiles: list[Tensor], dim: int) -> Tensor:
    """``torch.cat``, except that a single contiguous tile is not copied."""
    if len(tiles) == 1:
        return tiles[0].contiguous()
    return torch.cat(tiles, dim)
