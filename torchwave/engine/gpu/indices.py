"""Which samples and weights meet in a coefficient. These functions run inside the kernels.

A *position* ``t`` counts along the extended signal, and an *index* along the signal itself. In most
modes the extended signal is a row of *copies* of the signal, of which every second may be mirrored.

No mask takes in a comparison of two scalars, of which Triton 3.9's interpreter makes an integer.
"""

import triton
import triton.language as tl

from torchwave.engine.gpu.geometry import Step

# Annotations quote these: Triton evaluates them, and would take an alias for a Python function.
Pair = tuple[tl.tensor, tl.tensor]
Triple = tuple[tl.tensor, tl.tensor, tl.tensor]
Terms = tuple[Pair, ...]
Tensors = tuple[tl.tensor, ...]


@triton.jit
def unpack_step(numbers: "Tensors", INDEX: tl.constexpr) -> Step:
    """The inverse of `geometry.pack_step`. All index arithmetic takes its type from the result."""
    return Step(*[(number >> 2).to(INDEX) for number in numbers])


@triton.jit
def coordinates(flat: tl.tensor, size: tl.tensor, inner: tl.tensor) -> "Triple":
    """The three coordinates of element number ``flat`` of ``[lines, size, inner]``."""
    row = flat // inner
    line = row // size
    return line, row - line * size, flat - row * inner


@triton.jit
def shift(step: Step, band: tl.tensor) -> tl.tensor:
    """How many places later than the formula says ``band`` is stored."""
    return tl.where(band == 0, -step.centring, step.centring)


@triton.jit
def window(step: Step, band: tl.tensor, n: tl.tensor, MODE: tl.constexpr) -> "Triple":
    """The weights and the positions that make coefficient ``n`` of ``band``.

    Returns ``row, start, count``. The coefficient is the sum over ``k < count`` of
    ``weights[row + k] * x[start + k * dilation]``.
    """
    row = step.taps + band * step.length
    if MODE == "interval":
        block = n - shift(step, band)
        before, after = block < step.first, block >= step.last

        # Centring moves rows of each matrix from one band to the other.
        left = band * step.first + tl.where(band == 0, n, block)
        right = band * (step.coefficients - step.last) + tl.where(band == 0, block, n) - step.last
        row = tl.where(before, step.left + left * step.head, row)
        row = tl.where(after, step.right + right * step.tail, row)

        start = tl.where(before, 0, block * step.stride - step.offset)
        start = tl.where(after, step.size - step.tail, start)
        count = tl.where(after, step.tail, tl.where(before, step.head, step.length))
    else:
        start, count = n * step.stride - step.offset, step.length
    return row, start, count


@triton.jit
def is_inside(step: Step, n: tl.tensor) -> tl.tensor:
    """Whether coefficient ``n`` of every band is made by the taps, from samples of the signal."""
    early, late = n - tl.abs(step.centring), n + tl.abs(step.centring)
    start = early * step.stride - step.offset
    final = late * step.stride - step.offset + (step.length - 1) * step.dilation
    return (early >= step.first) & (late < step.last) & (start >= 0) & (final < step.size)


@triton.jit
def edge_coefficient(step: Step, band: tl.tensor, edge: tl.tensor) -> tl.tensor:
    """Where in ``band`` number ``edge`` lies, of the coefficients that the edge matrices make."""
    return tl.where(edge < step.first + shift(step, band), edge, edge + step.last - step.first)


@triton.jit
def extension(step: Step, t: tl.tensor, MODE: tl.constexpr) -> "Terms":
    """Terms ``(index, weight)`` such that ``x[t] = sum(weight * x[index])``.

    As in `boundary.extension`, a term of weight zero is to be left out, lest it spread a NaN.
    """
    final = step.size - 1
    one = tl.full(t.shape, 1, t.dtype)

    terms: "Terms"  # noqa: UP037
    if MODE == "zero" or MODE == "interval":
        terms = ((t, tl.where((t >= 0) & (t <= final), one, 0)),)
    elif MODE == "constant" or MODE == "smooth":
        nearest = tl.minimum(tl.maximum(t, 0), final)
        if MODE == "constant":
            terms = ((nearest, one),)
        else:
            distance = tl.abs(t - nearest)
            terms = (nearest, 1 + distance), (tl.where(t < 0, 1, final - 1), -distance)
    else:
        if (step.lowest >= -1) & (step.highest <= 1):  # All but the shortest signals: no division.
            copy = tl.where(t < 0, -one, tl.where(t < step.period, 0, one))
        else:
            copy = (t - step.lowest * step.period) // step.period + step.lowest
        place = t - copy * step.period
        index = _mirror(step, copy, place, MODE)

        if MODE == "periodization":
            terms = ((tl.minimum(index, final), one),)
        elif MODE == "wrap":
            terms = ((index, tl.where(index <= final, one, 0)),)
        elif MODE == "antisymmetric":
            terms = ((index, 1 - 2 * (copy & 1)),)
        elif MODE == "antireflect":
            turns = copy >> 1
            back = tl.where(place > 0, copy & 1, 0)
            terms = (index, 1 - 2 * back), (0 * one, -2 * turns), (final * one, 2 * (turns + back))
        else:
            terms = ((index, one),)
    return terms


@triton.jit
def images(step: Step, index: tl.tensor, MODE: tl.constexpr) -> "Triple":
    """The positions whose `extension` may hold a sample, in the form that `image` takes.

    Returns ``anchor, first, count``. Most samples appear once in each of ``count`` copies of the
    signal, from copy ``first`` on. An anchor, such as the end sample in mode ``constant``, may
    appear anywhere in the margins.
    """
    final = step.size - 1
    if MODE == "constant" or MODE == "antireflect":
        anchor = (index == 0) | (index == final)
    elif MODE == "smooth":
        anchor = (index <= 1) | (index >= final - 1)
    elif MODE == "periodization":
        anchor = (index == final) & (index + 1 < step.period)
    else:
        anchor = index < 0

    if MODE == "constant" or MODE == "smooth":
        first, last = 0 * index, 0 * index
    else:
        early = _position_in_copy(step, step.lowest, index, MODE) < -step.offset
        late = _position_in_copy(step, step.highest, index, MODE) >= step.end
        first = step.lowest + early.to(index.dtype)
        last = step.highest - late.to(index.dtype)

    margins = step.offset + tl.maximum(step.end - step.size, 0)
    return anchor, first, tl.where(anchor, 1 + margins, last - first + 1)


@triton.jit
def image(
    step: Step,
    index: tl.tensor,
    anchor: tl.tensor,
    first: tl.tensor,
    number: tl.tensor,
    MODE: tl.constexpr,
) -> "Pair":
    """One of the `images` of a sample, and whether it is not also one of the others."""
    margin = number - 1 - step.offset
    anchored = tl.where(number == 0, index, tl.where(margin < 0, margin, margin + step.size))

    # Reflection shares an end sample between two copies: it counts in the one that it starts.
    distinct = anchor | (_mirror(step, first + number, index, MODE) < step.period)
    return tl.where(
        anchor, anchored, _position_in_copy(step, first + number, index, MODE)
    ), distinct


@triton.jit
def _position_in_copy(
    step: Step, copy: tl.tensor, index: tl.tensor, MODE: tl.constexpr
) -> tl.tensor:
    """The position of a sample in one copy of the signal."""
    return copy * step.period + _mirror(step, copy, index, MODE)


@triton.jit
def _mirror(step: Step, copy: tl.tensor, place: tl.tensor, MODE: tl.constexpr) -> tl.tensor:
    """Turn a place in a copy of the signal into its index, or an index into its place."""
    if MODE == "symmetric" or MODE == "antisymmetric" or MODE == "reflect" or MODE == "antireflect":
        place = tl.where((copy & 1) == 0, place, step.size - 1 - place)
    return place
