"""The Numba kernel that codes one band, predicting each coefficient from those around it.

A coefficient's value is hard to predict, but its magnitude is not: large ones cluster along edges,
in all bands at once. So the kernel takes a weighted sum of the magnitudes of neighbours that are
already coded. That sum chooses a *context*, which is a set of models of `arithmetic`.

A coefficient becomes these decisions:

1. Its *length*, the number of bits of its magnitude. The questions go upwards or downwards from
   the length that the neighbours suggest.
2. The bits of its magnitude, but for the leading 1.
3. Its sign, unless it is zero.

Where all is quiet, one decision first says whether a whole *group* of 16 coefficients is zero.

As in `arithmetic`, the same code encodes and decodes. All constants here are part of the stream's
format, except those of `_quantise`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types

from torchwave.codec import arithmetic, kernel_arguments
from torchwave.codec.arithmetic import (
    EVEN_CHANCE,
    FRESH_MODEL,
    Models,
    bit_length,
    code_bit,
    code_modelled_bit,
    has_overrun,
    is_encoding,
    mean_chance,
)
from torchwave.codec.kernel_arguments import (
    CHANNEL,
    OWN,
    PARENT,
    Band,
    Bytes,
    CoderState,
    Neighbours,
)
from torchwave.engine.cpu.compiling import digest_of, inlined, specialised

_DIGEST = digest_of(__file__, arithmetic.__file__, kernel_arguments.__file__)

# A greater magnitude counts as this one. All weights add up to less than 128, so sums fit an int32.
_LARGEST_MAGNITUDE = 1 << 24

_GROUP_SIZE = 16
_QUIET = 8  # A group is quiet if all the sums of its neighbours are below this.

# A context has a model for each of these decisions. The first asks if the length is above the
# expected one. Then come runs of 8, 8 and 7 models, which start at these offsets.
_MODELS_PER_CONTEXT = 32
_LONGER_MODELS = 1
_SHORTER_MODELS = 17
_SECOND_BIT_MODELS = 25

# Those decisions take the mean of two contexts. The *fine* one goes by the neighbours' sum alone.
# The *coarse* one has half as many classes of that sum, and divides each by `_balance`.
_FINE_CONTEXTS = 128
_BALANCES = 8
_COARSE_CONTEXTS = 64 * _BALANCES

# Bands of different kinds share no models. `entropy` says of which kind a band is.
_MAGNITUDE_KINDS = 8
_SIGN_KINDS = 16
_SIGN_PATTERNS = 27  # Each of three neighbours is zero, positive or negative.

# All models lie in one array: those of the fine contexts, the coarse ones, signs, and groups.
_COARSE_START = _MAGNITUDE_KINDS * _FINE_CONTEXTS * _MODELS_PER_CONTEXT
_SIGNS_START = _COARSE_START + _MAGNITUDE_KINDS * _COARSE_CONTEXTS * _MODELS_PER_CONTEXT
_GROUPS_START = _SIGNS_START + _SIGN_KINDS * _SIGN_PATTERNS
_MODEL_COUNT = _GROUPS_START + _MAGNITUDE_KINDS * _QUIET


class _Row(NamedTuple):
    """One row of a `Band`, and the two rows whose signs predict its own, which may be empty."""

    values: Any
    unquantised: Any
    magnitudes: Any
    north: Any
    previous_channel: Any


class _Sums(NamedTuple):
    """For each place in a row, the weighted sums of its `Neighbours.terms`."""

    own: Any
    level: Any  # Over the sibling, the cousin and the channel before.
    parent: Any  # One entry serves two places.


class _Context(NamedTuple):
    """What the neighbours say about one coefficient's magnitude."""

    fine: int  # The index of each context's first model.
    coarse: int
    expected_length: int


def fresh_models() -> Models:
    """All the models, as they are before the first decision."""
    return np.full(_MODEL_COUNT, FRESH_MODEL, np.int32)


def compile_kernel() -> Callable[..., tuple[int, int, int, int]]:
    """`_code_band`, compiled. It takes writable, contiguous arrays only."""
    integer = types.int64
    values = types.Array(integer, 4, "C")
    magnitudes = types.UniTuple(types.Array(types.int32, 4, "C"), CHANNEL + 1)
    table = types.int32[:, ::1]

    argument_types = (
        types.NamedUniTuple(integer, len(CoderState._fields), CoderState),
        types.uint8[::1],
        types.int32[::1],
        types.NamedTuple([values, values, types.float64, values, integer, integer], Band),
        types.NamedTuple([magnitudes, table, integer, integer, integer], Neighbours),
        table,
    )
    return specialised(_code_band, _DIGEST, argument_types, for_python=True)  # type: ignore[no-any-return]


def _code_band(
    state: CoderState, data: Bytes, models: Models, band: Band, neighbours: Neighbours, work: Any
) -> tuple[int, int, int, int]:
    """Code a band row by row, until the coder `has_overrun`. ``work`` is int32 ``[3, width]``.

    The new state comes back as a plain tuple. To make a named one, Numba would run Python code, and
    it crashes if Ctrl-C makes that code raise.
    """
    signals, depth, height, width = band.values.shape
    sums = _Sums(work[0, :width], work[1, :width], work[2, : (width + 1) // 2])

    for line in range(signals * depth * height):
        signal = line // (depth * height)
        z = line // height % depth
        y = line % height

        _sum_neighbours(sums, neighbours, signal, z, y)
        row = _row_of(band, neighbours, signal, z, y)
        state = _code_row(state, data, models, band, neighbours, row, sums)
        if has_overrun(state, data):
            break

    return state.low, state.high, state.window, state.position


@inlined
def _code_row(
    state: CoderState,
    data: Bytes,
    models: Models,
    band: Band,
    neighbours: Neighbours,
    row: _Row,
    sums: _Sums,
) -> CoderState:
    """Code one row from left to right, and fill in its values and magnitudes."""
    width = len(row.values)
    west = 0  # The last value.
    west_magnitude = 0
    running = 0  # In 16ths.

    for start in range(0, width, _GROUP_SIZE):
        if has_overrun(state, data):
            break

        # Unsigned indices spare Numba's test for a negative one.
        group = range(np.uint64(start), np.uint64(min(start + _GROUP_SIZE, width)))

        # As `_QUIET` is a power of two, numbers are all below it just if their bitwise or is.
        activity = west_magnitude + (running >> 3)
        for x in group:
            activity |= sums.own[x] | sums.level[x] | sums.parent[x >> 1]

        if activity < _QUIET:
            model = _GROUPS_START + band.magnitude_kind * _QUIET + activity
            is_used = is_encoding(state) and _reaches_a_step(row.unquantised, group, band.scale)
            state, is_used = code_modelled_bit(state, data, models, model, model, is_used)
            if not is_used:
                west = west_magnitude = running = 0
                continue

        for x in group:
            own_sum = sums.own[x] + neighbours.west_weight * west_magnitude
            own_sum += (neighbours.running_weight * running) >> 4
            other_sum = sums.level[x] + sums.parent[x >> 1]
            context = _context_of(band.magnitude_kind, own_sum, other_sum)

            value = abs(row.values[x])
            if band.scale:
                value = _quantise(abs(row.unquantised[x] * band.scale), models, context)
            state, value = _code_magnitude(state, data, models, context, value)

            # The magnitude of the least int64 has wrapped round, and is negative.
            running += (west_magnitude << 4) - (running >> neighbours.running_decay)
            west_magnitude = value if 0 <= value < _LARGEST_MAGNITUDE else _LARGEST_MAGNITUDE
            row.magnitudes[x] = west_magnitude

            if value:
                model = _sign_model(band.sign_kind, west, row, x)
                is_negative = row.unquantised[x] < 0
                state, is_negative = code_modelled_bit(
                    state, data, models, model, model, is_negative
                )
                value = -value if is_negative else value

            row.values[x] = value
            west = value

    return state


@inlined
def _code_magnitude(
    state: CoderState, data: Bytes, models: Models, context: _Context, magnitude: int
) -> tuple[CoderState, int]:
    """Code a magnitude as its length, and then its bits from the highest down."""
    state, length = _code_length(state, data, models, context, bit_length(magnitude))

    coded = min(length, 1)  # The leading 1 follows from the length.
    for place in range(length - 2, -1, -1):
        bit = ((magnitude >> place) & 1) == 1

        # Only the second bit has a model. The lower ones are as good as random.
        if place == length - 2:
            surprise = length - context.expected_length
            model = _SECOND_BIT_MODELS + min(max(surprise + 2, 0), 6)
            state, bit = _code_in_context(state, data, models, context, model, bit)
        else:
            state, bit = code_bit(state, data, EVEN_CHANCE, bit)
        coded = (coded << 1) | int(bit)

    return state, coded


@inlined
def _code_length(
    state: CoderState, data: Bytes, models: Models, context: _Context, length: int
) -> tuple[CoderState, int]:
    """Code a length from 0 to 64: on which side of the expected one it is, and then how far."""
    candidate = context.expected_length
    state, is_longer = _code_in_context(state, data, models, context, 0, length > candidate)

    if is_longer:
        candidate += 1
        direction = 1
        first_model = _LONGER_MODELS
    else:
        direction = -1
        first_model = _SHORTER_MODELS

    asked = 0
    while 0 < candidate < 64:
        model = first_model + min(asked, 7)
        state, goes_on = _code_in_context(state, data, models, context, model, length != candidate)
        if not goes_on:
            break
        candidate += direction
        asked += 1

    return state, candidate


@inlined
def _code_in_context(
    state: CoderState, data: Bytes, models: Models, context: _Context, model: int, bit: bool
) -> Any:
    """Code a decision with the model at this offset in the fine context and in the coarse one."""
    return code_modelled_bit(state, data, models, context.fine + model, context.coarse + model, bit)


# The choice of models.


@inlined
def _context_of(kind: int, own_sum: int, other_sum: int) -> _Context:
    """The context for these weighted sums of neighbours, in the band itself and in the others."""
    total = own_sum + other_sum
    fine = kind * _FINE_CONTEXTS + _log_class(total, 2)
    coarse = kind * _COARSE_CONTEXTS + _log_class(total, 1) * _BALANCES
    coarse += _balance(own_sum, other_sum)

    # The weights add up to roughly 32, so this is the length of the neighbours' mean.
    expected_length = bit_length(total >> 5)
    return _Context(
        fine * _MODELS_PER_CONTEXT, _COARSE_START + coarse * _MODELS_PER_CONTEXT, expected_length
    )


@inlined
def _log_class(total: int, bits: int) -> Any:
    """A class on a log scale, with ``2^bits`` classes an octave. Small numbers have one each."""
    dropped_bits = max(bit_length(total) - bits - 1, 0)
    return (dropped_bits << bits) + (total >> dropped_bits)


@inlined
def _balance(own_sum: int, other_sum: int) -> Any:
    """The octaves by which the band's own neighbours outweigh the others, as a class of 0 to 7."""
    octaves = bit_length(own_sum) - bit_length(other_sum)
    return min(max(octaves + 3, 0), _BALANCES - 1)


@inlined
def _sign_model(kind: int, west: int, row: _Row, x: int) -> Any:
    """The model for the sign at ``x``, by the signs to its left, above, and a channel before."""
    north = row.north[x] if len(row.north) else 0
    previous = row.previous_channel[x] if len(row.previous_channel) else 0
    pattern = 9 * _sign_class(west) + 3 * _sign_class(north) + _sign_class(previous)
    return _SIGNS_START + kind * _SIGN_PATTERNS + pattern


@inlined
def _sign_class(value: int) -> int:
    if value < 0:
        return 2
    return min(value, 1)


# A row and its neighbours.


@inlined
def _row_of(band: Band, neighbours: Neighbours, signal: int, z: int, y: int) -> _Row:
    values = band.values[signal, z, y]

    north = values[:0]
    if y > 0:
        north = band.values[signal, z, y - 1]

    previous_channel = values[:0]
    if len(band.previous_channel):
        previous_channel = band.previous_channel[signal, z, y]

    unquantised = band.unquantised[signal, z, y]
    magnitudes = neighbours.magnitudes[OWN][signal, z, y]
    return _Row(values, unquantised, magnitudes, north, previous_channel)


@inlined
def _sum_neighbours(sums: _Sums, neighbours: Neighbours, signal: int, z: int, y: int) -> None:
    """Fill ``sums`` for one row. A neighbour outside its band counts as zero."""
    for target in (sums.own, sums.level, sums.parent):
        for x in range(len(target)):
            target[x] = 0

    terms = neighbours.terms
    for t in range(len(terms)):
        source, dz, dy, dx, weight = terms[t, 0], terms[t, 1], terms[t, 2], terms[t, 3], terms[t, 4]
        if source == PARENT:
            target = sums.parent
            plane, line = (z >> 1) + dz, (y >> 1) + dy
        else:
            target = sums.own if source == OWN else sums.level
            plane, line = z + dz, y + dy

        magnitudes = neighbours.magnitudes[source]
        if 0 <= plane < magnitudes.shape[1] and 0 <= line < magnitudes.shape[2]:
            # Cutting both rows to their overlap leaves a loop with no test, which is vectorised.
            target = target[max(-dx, 0) :]
            shifted = magnitudes[signal, plane, line, max(dx, 0) :]
            for x in range(min(len(target), len(shifted))):
                target[x] += weight * shifted[x]


# The encoder's own choices. A decoder does not depend on them.


@inlined
def _reaches_a_step(unquantised: Any, group: range, scale: float) -> bool:
    """Whether any value of a group is a whole step from zero. Without a scale, the step is 1."""
    peak = 0.0
    for x in group:
        peak = max(peak, abs(unquantised[x] * (scale or 1.0)))
    return peak >= 1


@inlined
def _quantise(steps: float, models: Models, context: _Context) -> int:
    """Round a magnitude, given in steps, with a bias towards the values that cost fewer bits.

    Everything in a *dead zone* around zero becomes zero. The less likely any other value is, the
    more it would cost, and the wider the zone is. The error stays below one step.
    """
    # Where the expected length is 0, the context's first decision is whether the value is not 0.
    chance = EVEN_CHANCE
    if context.expected_length == 0:
        chance = mean_chance(models, context.fine, context.coarse)

    cost_in_bits = 16 - bit_length(chance)
    if steps < min(0.56 + 0.06 * cost_in_bits, 1.0):
        return 0
    return max(int(steps + 0.42), 1)
