"""Entropy coding: from the bands of a transform to bytes, and back.

The kernel of `model` codes one channel of one band at a time. This file runs it over them all, and
tells it which earlier coefficients are each band's neighbours. Those tables are part of the
stream's format. The bands come as `layout` describes them.

Numba is slow to import and may be missing, so the kernel is loaded only when it is first needed.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchwave.codec.color import Integers
from torchwave.codec.kernel_arguments import (
    CHANNEL,
    COUSIN,
    OWN,
    PARENT,
    SIBLING,
    WINDOW_BYTES,
    Band,
    Bytes,
    CoderState,
    Neighbours,
    last_byte,
    start_decoding,
    start_encoding,
)
from torchwave.codec.layout import MAX_DIMS, Layout
from torchwave.engine.cpu.loading import NumbaFailure, sheltered
from torchwave.functional.results.band_sizes import band_numbers
from torchwave.runtime.caching import bounded_cache

# No byte of code holds more coefficients than this. The most probable decision costs 1/2840 of a
# bit, and stands for 16 coefficients at most.
MOST_COEFFICIENTS_PER_BYTE = 2**19

_NO_BAND = np.zeros((0, 0, 0, 0), np.int32)


class _Kernel(NamedTuple):
    """The functions of `model` and `arithmetic` that Python calls."""

    fresh_models: Callable[[], NDArray[np.int32]]
    code_band: Callable[..., tuple[int, int, int, int]]
    has_overrun: Callable[[CoderState, Bytes], bool]


class _Role(NamedTuple):
    """A band's place in the transform, which decides its models and its neighbours."""

    group: int  # 0 for the approximation, 2 for a detail of the finest level, and 1 for the rest.
    is_highpass: tuple[bool, ...]  # Along the depth, the height and the width.

    # The indices of the earlier bands that `model` calls by these names, if there are any.
    parent: int | None = None
    sibling: int | None = None
    cousin: int | None = None

    # Whether it is one of many bands of a level, in format 2. Their coefficients lie far apart, so
    # that the bands next in frequency get more weight.
    is_narrow: bool = False


class _Term(NamedTuple):
    """A neighbour: the band that it is in, its offset from the coefficient, and its weight."""

    band: int
    dz: int = 0
    dy: int = 0
    dx: int = 0
    weight: int = 1


_TERMS_OF_EVERY_BAND = [
    _Term(PARENT, weight=2),
    _Term(PARENT, dx=-1),
    _Term(PARENT, dx=1),
    _Term(SIBLING, weight=2),
    _Term(SIBLING, dx=1),
    _Term(COUSIN),
]
_TERMS_OF_LATER_CHANNELS = [
    _Term(CHANNEL, weight=2),
    _Term(CHANNEL, dx=1),
    _Term(CHANNEL, dy=1),
]
_TERMS_OF_NARROW_BANDS = [
    _Term(SIBLING, weight=3),
    _Term(COUSIN, weight=3),
]
_TERMS_OF_VOLUMES = [
    _Term(OWN, dz=-1, weight=6),
    _Term(OWN, dz=-1, dy=1, weight=2),
    _Term(OWN, dz=-1, dx=1, weight=2),
]


def encode_bands(
    bands: Sequence[Integers], layout: Layout, detail_scales: Sequence[Sequence[float]] = ()
) -> bytes:
    """The code of all bands.

    With ``detail_scales``, one for each detail band and channel, the details are multiplied by
    those and quantised on the way. That happens here as it depends on what each value would cost.
    """
    bands = [np.ascontiguousarray(band) for band in bands]
    room = 64 + 4 * sum(band.size for band in bands)
    while True:
        data = np.empty(room, np.uint8)
        state = _code_bands(start_encoding(), data, bands, layout, detail_scales)
        if state.position <= room:
            return data[: state.position].tobytes() + last_byte(state)
        room *= 4


def decode_bands(code: bytes, shapes: Sequence[Sequence[int]], layout: Layout) -> list[Integers]:
    """The integers that `encode_bands` coded, in bands of these shapes."""
    bands = [np.zeros(shape, np.int64) for shape in shapes]

    # The kernel encodes too, so it takes no read-only array.
    data = np.frombuffer(code, np.uint8).copy()
    state = _code_bands(start_decoding(code), data, bands, layout, detail_scales=())

    # The decoder reads a window ahead of where the encoder wrote, which then added a last byte.
    if state.position - WINDOW_BYTES != len(code) - 1:
        raise ValueError("its coefficients do not end where it does")
    return bands


def _code_bands(
    state: CoderState,
    data: Bytes,
    bands: Sequence[Integers],
    layout: Layout,
    detail_scales: Sequence[Sequence[float]],
) -> CoderState:
    """Encode ``bands`` into ``data``, or decode ``data`` into them, as ``state`` says."""
    try:
        kernel = _load_kernel()
    except NumbaFailure as failure:
        raise RuntimeError(f"the codec needs Numba, which cannot run: {failure}") from failure

    models = kernel.fresh_models()
    work = np.empty((3, max(band.shape[-1] for band in bands)), np.int32)
    magnitudes = [np.zeros(band.shape, np.int32) for band in bands]
    dims = len(layout.dims)

    for index, role in enumerate(_roles(layout.band_counts, layout.version)):
        band = bands[index]
        if band.size == 0:
            continue

        if detail_scales and index > 0:
            values = np.zeros(band.shape, np.int64)
            scales = detail_scales[index - 1]
        else:
            values = band
            scales = [0.0] * len(band)

        for channel, scale in enumerate(scales):
            one_channel = _channel_of(values, band, scale, role, channel)
            neighbours = _neighbours_of(magnitudes, index, role, channel, dims)
            numbers = kernel.code_band(state, data, models, one_channel, neighbours, work)
            state = CoderState(*numbers)
            if kernel.has_overrun(state, data):
                return state

    return state


@sheltered
def _load_kernel() -> _Kernel:
    from torchwave.codec import arithmetic, model

    return _Kernel(model.fresh_models, model.compile_kernel(), arithmetic.has_overrun)


@bounded_cache
def _roles(band_counts: tuple[tuple[int, ...], ...], version: int) -> tuple[_Role, ...]:
    """The role of each band, for the `Layout.band_counts` of a stream of this format."""
    roles = [_Role(group=0, is_highpass=(False,) * MAX_DIMS)]
    coarser_counts: tuple[int, ...] = ()

    for level, counts in reversed(list(enumerate(band_counts))):
        unused_dims = (False,) * (MAX_DIMS - len(counts))
        _, *details = band_numbers(counts)

        # Only two bands have parents, as the kernel takes a parent to be half as long.
        has_parent = max(counts) == 2 and coarser_counts == counts
        is_narrow = max(counts) > 2 and version > 1

        for place, numbers in enumerate(details):
            # With two bands, all details of a level are alike, so the cousin is just the last but
            # one. With more, only those next in frequency are.
            distances = _distances_in_frequency(numbers, counts) if is_narrow else (1, counts[0])
            index = len(roles)
            sibling, cousin = [index - far if far <= place else None for far in distances]

            role = _Role(
                group=2 if level == 0 else 1,
                is_highpass=unused_dims + tuple(number > 0 for number in numbers),
                parent=index - len(details) if has_parent else None,
                sibling=sibling,
                cousin=cousin,
                is_narrow=is_narrow,
            )
            roles.append(role)
        coarser_counts = counts

    return tuple(roles)


def _distances_in_frequency(numbers: Sequence[int], counts: Sequence[int]) -> tuple[int, int]:
    """How many places before a band lie the two of its level that are nearest in frequency.

    They are one lower along the first two dims in which it is no lowpass, or one and two lower if
    there is only one such dim.
    """
    distances = [math.prod(counts[:dim]) for dim, number in enumerate(numbers) if number > 0]
    if len(distances) == 1:
        return distances[0], 2 * distances[0]
    return distances[0], distances[1]


def _channel_of(
    values: Integers, unquantised: Integers, scale: float, role: _Role, channel: int
) -> Band:
    """One channel of a band, as the kernel takes it."""
    magnitude_kind = 2 * role.group
    sign_kind = sum(1 << dim for dim in range(MAX_DIMS) if role.is_highpass[dim])

    # After the first channel come differences of colours, which have models of their own.
    if channel == 0:
        previous_channel = values[0, :0]
    else:
        previous_channel = values[channel - 1]
        magnitude_kind += 1
        sign_kind += 1 << MAX_DIMS

    return Band(
        values[channel], unquantised[channel], scale, previous_channel, magnitude_kind, sign_kind
    )


def _neighbours_of(
    magnitudes: Sequence[NDArray[np.int32]], index: int, role: _Role, channel: int, dims: int
) -> Neighbours:
    """The neighbours of one channel of band ``index``, given the magnitudes of all bands."""
    relatives = [
        _NO_BAND if relative is None else magnitudes[relative][channel]
        for relative in (role.parent, role.sibling, role.cousin)
    ]
    previous_channel = magnitudes[index][channel - 1] if channel > 0 else _NO_BAND
    sources = (magnitudes[index][channel], *relatives, previous_channel)

    lean = _vertical_lean(role)
    terms = _terms(dims, lean, is_later_channel=channel > 0, is_narrow=role.is_narrow)

    # A signal has no rows above, so it relies on a long memory of its own row.
    if dims == 1:
        return Neighbours(sources, terms, west_weight=5, running_weight=2, running_decay=3)
    return Neighbours(sources, terms, west_weight=6 - lean, running_weight=2, running_decay=1)


def _vertical_lean(role: _Role) -> int:
    """The weight that moves from the neighbour on the left to the one above.

    The edges in a band run along the dims in which it is lowpass, and so do its large values.
    """
    _, is_highpass_in_y, is_highpass_in_x = role.is_highpass
    if is_highpass_in_x == is_highpass_in_y:
        return 0
    return 2 if is_highpass_in_x else -2


@functools.cache
def _terms(dims: int, lean: int, *, is_later_channel: bool, is_narrow: bool) -> NDArray[np.int32]:
    """The table of `Neighbours.terms`."""
    terms = list(_TERMS_OF_EVERY_BAND)
    if is_later_channel:
        terms += _TERMS_OF_LATER_CHANNELS
    if is_narrow:
        terms += _TERMS_OF_NARROW_BANDS

    if dims >= 2:
        terms += [
            _Term(OWN, dy=-2, weight=3 + lean // 2),
            _Term(OWN, dy=-1, dx=-2),
            _Term(OWN, dy=-1, dx=-1, weight=2),
            _Term(OWN, dy=-1, weight=6 + lean),
            _Term(OWN, dy=-1, dx=1, weight=3),
            _Term(OWN, dy=-1, dx=2),
            _Term(PARENT, dy=1),
            _Term(SIBLING, dy=1),
        ]
    if dims == 3:
        terms += _TERMS_OF_VOLUMES

    return np.array(terms, np.int32)
