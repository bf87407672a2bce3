"""From bands of integers to bytes and back: their order, and each one's neighbours.

A band is ``[channels, signals, depth, height, width]``. The list is the approximation, and then
each level's details from coarse to fine.
"""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from torchwave.functional.results.band_sizes import band_numbers

Integers = NDArray[np.int64]

# The most probable decision costs 1/2840 of a bit, and stands for 16 coefficients at most.
MOST_PER_BYTE = 2**19


def pack(
    bands: Sequence[Integers], count: int, dims: int, scales: Sequence[Sequence[float]] = ()
) -> bytes:
    """The code of the bands of a bank that has ``count`` of them along each of ``dims`` dims.

    With ``scales``, one for each detail band and channel, the details are quantised after that.
    """
    from torchwave.codec.arithmetic import last_byte

    room = 64 + 4 * sum(band.size for band in bands)
    while True:
        data = np.empty(room, np.uint8)
        low, _, _, position = _code(bands, count, dims, data, scales)
        if position <= room:
            return data[:position].tobytes() + last_byte(low)
        room *= 4


def unpack(code: bytes, shapes: Sequence[Sequence[int]], count: int, dims: int) -> list[Integers]:
    """The bands of these shapes that `pack` was given."""
    from torchwave.codec.arithmetic import WINDOW

    bands = [np.zeros(shape, np.int64) for shape in shapes]
    data = np.frombuffer(code, np.uint8).copy()
    if _code(bands, count, dims, data, None)[3] != len(code) + WINDOW - 1:
        raise ValueError("its coefficients do not end where it does")
    return bands


def _code(
    bands: Sequence[Integers],
    count: int,
    dims: int,
    data: NDArray[np.uint8],
    scales: Sequence[Sequence[float]] | None,
) -> list[int]:
    """Encode, or decode if ``scales`` is ``None``; and return the coder's state."""
    from torchwave.codec import arithmetic, model  # They load Numba.

    state = np.array(arithmetic.started(data if scales is None else None), np.int64)
    models = np.full(model.MODELS, arithmetic.EVEN, np.int32)
    work = np.empty((3, max(band.shape[-1] for band in bands)), np.int32)
    sizes = [np.zeros(band.shape, np.int32) for band in bands]
    nothing, numbers = np.zeros((0, 0, 0, 0), np.int32), band_numbers([count] * dims)
    each = len(numbers) - 1
    for b, band in enumerate(bands):
        values = np.zeros(band.shape, np.int64) if scales and b else band
        place = (b - 1) % each + 1 if b else 0
        high = (False,) * (3 - dims) + tuple(n > 0 for n in numbers[place])
        # With two bands, all siblings are alike. With more, those next in frequency are.
        steps = (each, 1, 2) if count == 2 else (len(bands), 1, count)
        earlier = [b - step if step < (place if i else b) else None for i, step in enumerate(steps)]
        for channel in range(len(band) if band.size else 0):
            known = [nothing if j is None else sizes[j][channel] for j in earlier]
            known = [sizes[b][channel], *known, sizes[b][channel - 1] if channel else nothing]
            kinds = (
                2 * (0 if b == 0 else 1 + (b > len(bands) - 1 - each)) + (channel > 0),
                sum(flag << i for i, flag in enumerate(high)) + 8 * (channel > 0),
            )
            other = values[channel - 1] if channel else values[0, :0]
            terms, weights = _neighbours(dims, high, channel > 0)
            arguments = tuple(known), terms, weights, kinds, other, work, models, data, state
            scale = scales[b - 1][channel] if scales and b else 0.0
            model.code_band(values[channel], band[channel], scale, *arguments)
            if state[3] > len(data) + arithmetic.WINDOW:
                break
    return list(state.tolist())


@functools.cache
def _neighbours(
    dims: int, high: tuple[bool, ...], colored: bool
) -> tuple[NDArray[np.int32], tuple[int, int, int]]:
    """The ``terms`` and ``weights`` of a band. Edges run along the dims in which it is lowpass."""
    from torchwave.codec.model import CHANNEL, COUSIN, OWN, PARENT, SIBLING

    terms = [(PARENT, 0, 0, 0, 2), (PARENT, 0, 0, -1, 1), (PARENT, 0, 0, 1, 1)]
    terms += [(SIBLING, 0, 0, 0, 2), (SIBLING, 0, 0, 1, 1), (COUSIN, 0, 0, 0, 1)]
    terms += [(CHANNEL, 0, 0, 0, 2), (CHANNEL, 0, 0, 1, 1), (CHANNEL, 0, 1, 0, 1)] * colored
    if dims == 1:
        return np.array(terms, np.int32), (5, 2, 3)
    lean = 2 * (high[2] - high[1])
    terms += [(OWN, 0, -1, 0, 6 + lean), (OWN, 0, -1, -1, 2), (OWN, 0, -1, 1, 3)]
    terms += [(OWN, 0, -2, 0, 3 + lean // 2), (OWN, 0, -1, 2, 1), (OWN, 0, -1, -2, 1)]
    terms += [(PARENT, 0, 1, 0, 1), (SIBLING, 0, 1, 0, 1)]
    terms += [(OWN, -1, 0, 0, 6), (OWN, -1, 1, 0, 2), (OWN, -1, 0, 1, 2)] * (dims == 3)
    return np.array(terms, np.int32), (6 - lean, 2, 1)
