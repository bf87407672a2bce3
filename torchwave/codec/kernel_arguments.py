"""What the kernel of `model` is told: the state of the `arithmetic` coder, and a band.

They stand apart from the kernel so that `entropy` can prepare them without importing Numba. All the
constants here are part of the stream's format.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# The coder works on a window of the code, which moves on as its leading bytes become final.
WINDOW_BYTES = 6
WINDOW_MASK = (1 << 8 * WINDOW_BYTES) - 1
TOP_BYTE_SHIFT = 8 * (WINDOW_BYTES - 1)

_ENCODING = -1

# The bands in which a coefficient has neighbours, as indices of `Neighbours.magnitudes`.
OWN = 0
PARENT = 1  # The same band of the next coarser level, which is half as long along each dim.
SIBLING = 2  # The band before, in the same level.
COUSIN = 3  # Another earlier band of the same level.
CHANNEL = 4  # The same band of the colour channel before.

Bytes = NDArray[np.uint8]


class CoderState(NamedTuple):
    """Where the coder stands between two decisions."""

    low: int  # The interval includes both of its ends.
    high: int
    window: int  # The decoder's bytes of the code, as one number. The encoder has `_ENCODING`.
    position: int  # The index of the next byte to write or to read.


def start_encoding() -> CoderState:
    """The state before the first decision is written."""
    return CoderState(low=0, high=WINDOW_MASK, window=_ENCODING, position=0)


def start_decoding(code: bytes) -> CoderState:
    """The state before the first decision is read from ``code``."""
    window = int.from_bytes(code[:WINDOW_BYTES].ljust(WINDOW_BYTES, b"\0"), "big")
    return CoderState(low=0, high=WINDOW_MASK, window=window, position=WINDOW_BYTES)


def last_byte(state: CoderState) -> bytes:
    """The byte that ends a code. With the zeros that a decoder adds, it lies in the interval."""
    return bytes([(state.low >> TOP_BYTE_SHIFT) + 1])


class Band(NamedTuple):
    """One colour channel of one band. Its arrays are int64 ``[signals, depth, height, width]``."""

    # The integers that are coded. They start as zeros when decoding, and when there is a `scale`.
    values: Any

    # To quantise while encoding, `values` are chosen from `unquantised * scale`. Otherwise the
    # scale is 0, and `unquantised` is `values` again.
    unquantised: Any
    scale: float

    previous_channel: Any  # The `values` of the channel before. The first channel's is empty.
    magnitude_kind: int
    sign_kind: int


class Neighbours(NamedTuple):
    """Which magnitudes predict those of a band, and with what weights."""

    # An int32 array for each of `OWN` to `CHANNEL`, empty if there is no such band. The kernel
    # fills that of `OWN`, for later rows and later bands.
    magnitudes: Any

    # A row `(band, dz, dy, dx, weight)` for each neighbour outside the coefficient's own row.
    terms: Any

    # Within the row, the weights of the last magnitude, and of a running sum of those before it.
    # At each coefficient, that sum loses `1 / 2^running_decay` of itself.
    west_weight: int
    running_weight: int
    running_decay: int
