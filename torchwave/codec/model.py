"""The kernel that codes a band, each coefficient by the sizes of those around it.

A coefficient is its number of bits, found by asking upwards or downwards from the expected number;
then its bits after the first; then its sign. All constants here but those of `_chosen` are part of
the stream's format.
"""

from typing import Any

import numpy as np

from torchwave.codec import arithmetic
from torchwave.codec.arithmetic import WINDOW, bit_length, chance, decide, learn
from torchwave.engine.cpu.compiling import compiled, inlined

OWN, PARENT, SIBLING, COUSIN, CHANNEL = range(5)  # The bands that a context draws on.
KINDS, SIGN_KINDS = 8, 16

_LARGEST = 1 << 24  # Greater sizes count as this in a context, whose weights sum to less than 128.
_NODES, _FINE, _COARSE = 32, 128, 512  # Decisions in a context, and contexts of the two sorts.
_SIGNS = KINDS * (_FINE + _COARSE) * _NODES
_GROUP, _CALM = 16, 8  # So many values, in contexts all below this, have one decision for "all 0".
_GROUPS = _SIGNS + SIGN_KINDS * 27
MODELS = _GROUPS + KINDS * _CALM
_ONE = np.uint64(1)  # Unsigned indices need no check for a negative one.


def _code_band(
    values: Any,
    given: Any,
    scale: float,
    sizes: Any,
    terms: Any,
    weights: Any,
    kinds: Any,
    other: Any,
    work: Any,
    models: Any,
    data: Any,
    saved: Any,
) -> None:
    """Code ``values``, ``[signals, depth, height, width]``, and write their sizes to ``sizes[0]``.

    With a ``scale``, the values start as zeros, and are chosen on the way from ``given * scale``.
    ``terms`` has a row ``(band, dz, dy, dx, weight)`` for each neighbour outside the present row.
    ``weights`` are those of the last value and of a running sum, and that sum's decay. ``other``
    holds the values of the channel before, if there is one.
    """
    state, (signals, depth, height, width) = (saved[0], saved[1], saved[2], saved[3]), values.shape
    near, far, above = work[0, :width], work[1, :width], work[2, : (width + 1) // 2]
    for line in range(signals * depth * height):
        i, z, y = line // (depth * height), line // height % depth, line % height
        _gather(near, far, above, sizes, terms, i, z, y)
        row, own, wanted = values[i, z, y], sizes[OWN][i, z, y], given[i, z, y]
        north, before = values[i, z, max(y - 1, 0)], other[i, z, y] if len(other) else row
        west = size = running = 0
        for start in range(0, width, _GROUP):
            if state[3] > len(data) + WINDOW:
                saved[3] = state[3]
                return
            group = range(np.uint64(start), np.uint64(min(start + _GROUP, width)))
            activity = size + (running >> 3)
            for x in group:
                activity |= near[x] | far[x] | above[x >> _ONE]
            if activity < _CALM:
                peak = 0.0
                for x in group if state[2] < 0 else range(_ONE, _ONE):
                    peak = max(peak, abs(wanted[x] * (scale or 1.0)))
                flag = _GROUPS + _CALM * kinds[0] + activity
                state, used = learn(state, data, models, flag, flag, peak >= 1)
                if not used:
                    west = size = running = 0
                    continue
            for x in group:
                local = near[x] + weights[0] * size + (weights[1] * running >> 4)
                around = far[x] + above[x >> _ONE]
                total, balance = local + around, _balance(local, around)
                fine = (kinds[0] * _FINE + _class(total, 2)) * _NODES
                coarse = (
                    KINDS * _FINE + kinds[0] * _COARSE + _class(total, 1) * 8 + balance
                ) * _NODES
                expected, value = bit_length(total >> 5), abs(row[x])
                if scale:
                    value = _chosen(
                        abs(wanted[x] * scale),
                        1 << 15 if expected else chance(models, fine, coarse),
                    )
                state, value = _magnitude(state, data, models, fine, coarse, expected, value)
                running += (size << 4) - (running >> weights[2])
                size = value if 0 <= value < _LARGEST else _LARGEST
                if value:
                    signs = 9 * _sign(west) + 3 * _sign(north[x] if y else 0)
                    sign = _SIGNS + 27 * kinds[1] + signs + _sign(before[x] if len(other) else 0)
                    state, negative = learn(state, data, models, sign, sign, wanted[x] < 0)
                    value = -value if negative else value
                row[x], own[x], west = value, size, value
    saved[0], saved[1], saved[2], saved[3] = state


@inlined
def _chosen(size: float, chance: int) -> int:
    """The dead-zone quantiser. The less likely a value is to be other than 0, the wider its zone.

    The error stays below one step. A decoder does not depend on this.
    """
    if size < min(0.56 + 0.06 * (16 - bit_length(chance)), 1.0):
        return 0
    return max(int(size + 0.42), 1)


@inlined
def _gather(
    near: Any, far: Any, above: Any, sizes: Any, terms: Any, i: int, z: int, y: int
) -> None:
    """For one row, the weighted sizes in its own band, in its level's others, and in its parent."""
    for sums in (near, far, above):
        for x in range(len(sums)):
            sums[x] = 0
    for t in range(len(terms)):
        band, dx, weight = terms[t, 0], terms[t, 3], terms[t, 4]
        source, halved = sizes[band], int(band == PARENT)
        plane, line = (z >> halved) + terms[t, 1], (y >> halved) + terms[t, 2]
        if 0 <= plane < source.shape[1] and 0 <= line < source.shape[2]:
            sums = (near if band == OWN else above if halved else far)[max(-dx, 0) :]
            row = source[i, plane, line, max(dx, 0) :]
            for x in range(min(len(sums), len(row))):
                sums[x] += weight * row[x]


@inlined
def _magnitude(
    state: Any, data: Any, models: Any, fine: int, coarse: int, expected: int, value: int
) -> Any:
    wanted, length = bit_length(value), expected
    state, up = learn(state, data, models, fine, coarse, wanted > length)
    length += up
    more, asked = True, 0
    while more and 0 < length < 64:
        node = (1 if up else 17) + min(asked, 7)
        state, more = learn(state, data, models, fine + node, coarse + node, wanted != length)
        length, asked = length + (1 if up else -1) * more, asked + 1
    found = min(length, 1)
    for place in range(length - 2, -1, -1):
        if place == length - 2:
            node = 25 + min(max(length - expected + 2, 0), 6)
            state, bit = learn(
                state, data, models, fine + node, coarse + node, value >> place & 1 > 0
            )
        else:
            state, bit = decide(state, data, 1 << 15, value >> place & 1 > 0)
        found = found << 1 | bit
    return state, found


@inlined
def _class(total: int, bits: int) -> int:
    """A logarithm with so many bits after the point. Small numbers are their own."""
    excess = max(bit_length(total) - bits - 1, 0)
    return (excess << bits) + (total >> excess)


@inlined
def _balance(local: int, around: int) -> int:
    return min(max(bit_length(local) - bit_length(around) + 3, 0), 7)


@inlined
def _sign(value: int) -> int:
    return int(value > 0) + 2 * int(value < 0)


code_band = compiled(_code_band, [__file__, arithmetic.__file__])
