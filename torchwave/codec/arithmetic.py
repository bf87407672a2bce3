"""An adaptive binary arithmetic coder, for Numba.

The coder turns a sequence of yes-or-no *decisions* into bytes. It keeps an interval of numbers, and
each decision narrows that to the part of its answer, whose width is the answer's probability. A
leading byte on which both ends of the interval agree is final, and is written. So a likely answer
costs much less than a bit.

A *model* is the probability of one kind of decision, learned from the answers so far. The decoder
sees the same answers, so it learns the same models, and none is stored.

Each function both encodes and decodes. It takes the answer to encode, ignores that when decoding,
and returns the answer either way. So the two directions cannot disagree. All the constants here are
part of the stream's format.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from torchwave.codec.kernel_arguments import (
    TOP_BYTE_SHIFT,
    WINDOW_BYTES,
    WINDOW_MASK,
    Bytes,
    CoderState,
)
from torchwave.engine.cpu.compiling import inlined

# The probability that a decision is coded with is in 65536ths, and is never quite 0 or 1.
EVEN_CHANCE = 1 << 15
_LEAST_CHANCE = 16
_MOST_CHANCE = 65536 - _LEAST_CHANCE

# A model is an int32: a probability in 22 bits, above the count of its decisions in 9 bits.
_COUNT_BITS = 9
_COUNT_MASK = (1 << _COUNT_BITS) - 1
_CERTAIN = (1 << 22) - 1
FRESH_MODEL = 1 << 30  # A probability of one half, and a count of zero.

# A model moves towards each answer by `1 / (count + 2.5)` of the way, here in 65536ths. The count
# stops at a limit, so that the model goes on following a signal whose statistics change.
_MOST_COUNT = 400
_RATES = np.array([(2 << 16) // (2 * count + 5) for count in range(_MOST_COUNT + 1)], np.int64)

Models = NDArray[np.int32]


@inlined
def is_encoding(state: CoderState) -> bool:
    """Whether the coder writes its bytes, rather than reads them."""
    return state.window < 0


@inlined
def has_overrun(state: CoderState, data: Bytes) -> bool:
    """Whether to give up: the encoder has run out of room, or the decoder's code is too short."""
    return state.position > len(data) + WINDOW_BYTES


@inlined
def code_bit(state: CoderState, data: Bytes, chance: int, bit: bool) -> tuple[CoderState, bool]:
    """Code one decision, whose answer ``bit`` is true with this ``chance`` in 65536ths.

    Beyond the end of ``data``, the encoder only counts its bytes, and the decoder reads zeros.
    """
    low, high, window, position = state

    # The lower part of the interval stands for true.
    middle = low + ((high - low) >> 16) * chance
    if window >= 0:
        bit = window <= middle
    low = low if bit else middle + 1
    high = middle if bit else high

    # Move the window past the bytes that have become final.
    while low >> TOP_BYTE_SHIFT == high >> TOP_BYTE_SHIFT:
        is_inside = position < len(data)
        if window >= 0:
            window = (window << 8) & WINDOW_MASK
            if is_inside:
                window |= data[position]
        elif is_inside:
            data[position] = low >> TOP_BYTE_SHIFT

        low = (low << 8) & WINDOW_MASK
        high = ((high << 8) & WINDOW_MASK) | 255
        position += 1

    return CoderState(low, high, window, position), bit


@inlined
def code_modelled_bit(
    state: CoderState, data: Bytes, models: Models, first: int, second: int, bit: bool
) -> tuple[CoderState, bool]:
    """Code one decision at the `mean_chance` of two models, which then learn from its answer.

    A decision that has only one model gives its index twice, and that model learns twice.
    """
    state, bit = code_bit(state, data, mean_chance(models, first, second), bit)

    target = _CERTAIN if bit else 0
    for index in (np.uint64(first), np.uint64(second)):
        probability = models[index] >> _COUNT_BITS
        count = models[index] & _COUNT_MASK
        probability += ((target - probability) * _RATES[np.uint64(count)]) >> 16
        models[index] = (probability << _COUNT_BITS) | min(count + 1, _MOST_COUNT)

    return state, bit


@inlined
def mean_chance(models: Models, first: int, second: int) -> Any:
    """The mean of two models' probabilities, in 65536ths."""
    # Numba tests every signed index for being negative, so the indices are made unsigned.
    total = np.int64(models[np.uint64(first)]) + models[np.uint64(second)]
    return min(max(total >> 16, _LEAST_CHANCE), _MOST_CHANCE)


@intrinsic
def bit_length(typing_context: Any, number: Any) -> Any:
    """``int.bit_length`` for Numba, which lacks it. The int64 is taken as unsigned."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zero_is_undefined = context.get_constant(types.boolean, False)
        leading_zeros = builder.ctlz(arguments[0], zero_is_undefined)
        return builder.sub(context.get_constant(types.int64, 64), leading_zeros)

    return types.int64(types.int64), emit
