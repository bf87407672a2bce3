"""An adaptive binary arithmetic coder, for Numba. Each function both encodes and decodes.

It takes the value to encode, ignores that when decoding, and returns the value either way. So the
two directions cannot disagree. The state is ``(low, high, code, position)``: a 48-bit interval, the
stream's next 48 bits, or -1 when encoding, and the place of the next byte.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from torchwave.engine.cpu.compiling import inlined

WINDOW = 6  # Bytes.
LEAST = 16  # No probability is below this, in 65536ths.
EVEN = 1 << 30  # A model is a probability in 22 bits, above a count in 9.

_TOP, _MASK, _MEMORY = 8 * WINDOW - 8, (1 << 8 * WINDOW) - 1, 400
_RATES = np.array([(2 << 16) // (2 * count + 5) for count in range(_MEMORY + 1)], np.int64)


@intrinsic
def bit_length(context: Any, number: Any) -> Any:
    """That of an int64 taken as unsigned."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zeros = builder.ctlz(arguments[0], context.get_constant(types.boolean, False))
        return builder.sub(context.get_constant(types.int64, 64), zeros)

    return types.int64(types.int64), emit


@inlined
def decide(state: Any, data: Any, odds: int, bit: bool) -> Any:
    """One decision that is true with these ``odds``, in 65536ths."""
    low, high, code, position = state
    middle = low + ((high - low) >> 16) * odds
    if code >= 0:
        bit = code <= middle
    low, high = low if bit else middle + 1, middle if bit else high
    while low >> _TOP == high >> _TOP:
        inside = position < len(data)
        if code >= 0:
            code = (code << 8 & _MASK) | (data[position] if inside else 0)
        elif inside:
            data[position] = low >> _TOP
        low, high, position = low << 8 & _MASK, (high << 8 & _MASK) | 255, position + 1
    return (low, high, code, position), bit


@inlined
def chance(models: Any, first: int, second: int) -> Any:
    """The mean of two models' probabilities, in 65536ths."""
    mean = (np.int64(models[np.uint64(first)]) + models[np.uint64(second)]) >> 16
    return min(max(mean, LEAST), 65536 - LEAST)


@inlined
def learn(state: Any, data: Any, models: Any, first: int, second: int, bit: bool) -> Any:
    """One decision at the `chance` of two models, which then move towards it."""
    state, bit = decide(state, data, chance(models, first, second), bit)
    for index in (np.uint64(first), np.uint64(second)):
        probability, count = models[index] >> 9, models[index] & 511
        probability += (((1 << 22) - 1) * bit - probability) * _RATES[np.uint64(count)] >> 16
        models[index] = probability << 9 | min(count + 1, _MEMORY)
    return state, bit


def started(data: Any | None) -> list[int]:
    """The state in which to decode ``data``, or to encode if it is ``None``."""
    if data is None:
        return [0, _MASK, -1, 0]
    return [0, _MASK, int.from_bytes(bytes(data[:WINDOW]).ljust(WINDOW, b"\0"), "big"), WINDOW]


def last_byte(low: int) -> bytes:
    """What ends a stream: followed by zeros, it lies in the interval."""
    return bytes([(low >> _TOP) + 1])
