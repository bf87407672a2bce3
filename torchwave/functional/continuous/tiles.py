"""Building a large result ``[rows, columns, size]`` piece by piece, without a second copy of it."""

import math
from typing import Any

import torch
from torch import Tensor

from torchwave.engine.cpu.buffers import result
from torchwave.runtime.tracing import is_eager, is_tracing

# Elements in a tile. On a CPU it stays in the cache; on other devices it repays a kernel's launch.
CPU_TILE, DEVICE_TILE = 2**18, 2**24


def tile_shape(rows: int, columns: int, size: int, device: torch.device) -> tuple[int, int]:
    """How many rows and columns to treat at once: all, in a graph whose batch may vary."""
    if is_tracing():
        return rows, columns
    # An FFT is planned anew for each tile, so even long lines go several at a time.
    least = min(max(rows * columns // 16, 1), 8)
    lines = max((CPU_TILE if device.type == "cpu" else DEVICE_TILE) // size, least)
    width = math.ceil(columns / max(round(columns / lines), 1))
    return max(round(lines / width), 1), width


def split_rows(x: Tensor, height: int) -> tuple[Tensor, ...]:
    """``x`` in pieces of the height that `tile_shape` gave."""
    return (x,) if is_tracing() else x.split(height)


class Mosaic:
    """Takes tiles from top to bottom and then from left to right.

    In eager mode each is written into the result at once, and can be freed. Otherwise they are
    concatenated in the end.
    """

    def __init__(self, rows: int, columns: int) -> None:
        self.rows, self.columns = rows, columns
        self.top = self.left = 0
        self.whole: Tensor | None = None
        self.strips: list[list[Tensor]] = []

    def add(self, tile: Tensor) -> None:
        height, width, size = tile.shape
        if not is_eager() or (height, width) == (self.rows, self.columns):
            if self.top == 0:
                self.strips.append([])
            self.strips[-1].append(tile)
        else:
            if self.whole is None:
                shape = self.rows, self.columns, size
                self.whole = result(tile, shape) if tile.is_cpu else tile.new_empty(shape)
            self.whole = _Lay.apply(self.whole, tile, self.top, self.left)
        self.top += height
        if self.top == self.rows:
            self.top, self.left = 0, self.left + width

    def finished(self) -> Tensor:
        if self.whole is not None:
            return self.whole
        return _joined([_joined(strip, 0) for strip in self.strips], 1)


class _Lay(torch.autograd.Function):
    """Assignment to a part that nothing has filled before.

    So the gradient of the whole can pass unchanged, where ``whole[part] = tile`` would copy it all
    to clear that part, once for each tile.
    """

    @staticmethod
    def forward(ctx: Any, whole: Tensor, tile: Tensor, top: int, left: int) -> Tensor:
        ctx.place = top, left, tile.shape
        ctx.mark_dirty(whole)
        _part(whole, *ctx.place).copy_(tile)
        return whole

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None, None]:
        return gradient, _part(gradient, *ctx.place), None, None


def _part(whole: Tensor, top: int, left: int, shape: torch.Size) -> Tensor:
    return whole.narrow(0, top, shape[0]).narrow(1, left, shape[1])


def _joined(tiles: list[Tensor], dim: int) -> Tensor:
    return torch.cat(tiles, dim) if len(tiles) > 1 else tiles[0].contiguous()
