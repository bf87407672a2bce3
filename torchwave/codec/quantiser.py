"""The steps of the quantiser, which makes a stream lossy.

Quantising replaces a coefficient by a whole number of *steps*. Each channel of each band has its
own step: the user's, divided by the band's *gain*, so that all bands add alike to the error of the
samples. Steps are in the units of `samples.FixedPointMap`, and bands are as in `layout`.

A step is stored as its *code*, a tiny float with 8 bits of mantissa: code k stands for
``(1 + k % 256 / 256) * 2^(k // 256)``.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.typing import NDArray

from torchwave.catalog.resolve import fixed_bank, fixed_source
from torchwave.codec.color import Integers, color_gains
from torchwave.codec.fields import Reader, Writer
from torchwave.codec.layout import Layout
from torchwave.functional.atom_norms import atom_norms
from torchwave.functional.results.band_sizes import band_numbers
from torchwave.runtime.caching import bounded_cache

_COARSEST_CODE = 256 * 54

# Steps and their codes.


def step_code(step: float) -> int:
    """The code of the largest step that is not above this one."""
    fraction, exponent = math.frexp(step)  # The fraction is at least 1/2, and below 1.
    mantissa = int(512 * fraction) - 256
    return min(256 * (exponent - 1) + mantissa, _COARSEST_CODE)


def write_step_codes(header: Writer, codes: Sequence[Sequence[int]]) -> None:
    """Write the codes ``[bands][channels]``, each as its change from the band before.

    An orthogonal bank has one step for all its bands, of which there may be hundreds. So in format
    2, a change of 0 is followed by the number of further ones.
    """
    changes = np.diff(codes, axis=0, prepend=0).ravel().tolist()
    for change, group in itertools.groupby(changes):
        run = list(group)
        if change == 0 and header.version > 1:
            header.signed(0)
            header.natural(len(run) - 1)
        else:
            header.signed(*run)


def read_step_codes(header: Reader, bands: int, channels: int) -> list[list[int]]:
    """Read what `write_step_codes` wrote."""
    count = bands * channels
    changes: list[int] = []
    while len(changes) < count:
        changes.append(header.signed("step", most=_COARSEST_CODE))
        if changes[-1] == 0 and header.version > 1:
            changes += [0] * header.natural("number of steps", most=count - len(changes))

    codes = np.reshape(changes, (bands, channels)).cumsum(0)
    if codes.min() < 0 or codes.max() > _COARSEST_CODE:
        raise ValueError("its step is out of range")
    return cast(list[list[int]], codes.tolist())


# Quantising a band, given the code of each channel.


def reciprocal_steps(codes: Sequence[int]) -> NDArray[np.float64]:
    """One over each channel's step, in a shape that broadcasts over a band."""
    return 256 / _steps_in_256ths(codes)


def quantise(band: Integers, codes: Sequence[int]) -> Integers:
    """The nearest whole numbers of steps. Details take the dead zone of `model` instead."""
    return np.rint(band * reciprocal_steps(codes)).astype(np.int64)


def dequantise(band: Integers, codes: Sequence[int]) -> None:
    """Multiply numbers of steps by their steps, in place and in integers."""
    band *= _steps_in_256ths(codes)
    band >>= 8


def _steps_in_256ths(codes: Sequence[int]) -> Integers:
    steps = [(256 + code % 256) << (code // 256) for code in codes]
    return np.array(steps).reshape(-1, 1, 1, 1, 1)


# Gains.


def band_gains(layout: Layout) -> list[list[float]]:
    """The norm of the error that decoding makes of an error of 1, ``[bands][channels]``.

    That is the norm of the band's atoms: of the signal that one of its coefficients stands for.
    """
    distinct = {id(bank): bank for level in layout.banks for bank in level}
    sources = {key: fixed_source(bank.synthesis_bank()) for key, bank in distinct.items()}
    *input_sizes, _ = layout.input_sizes()

    norms_by_dim = []
    for dim in range(len(layout.dims)):
        # Lifting leaves a single sample as it is, and so a level of one changes no norm.
        along_dim = [
            sources[id(level[dim])] if level[dim].bands > 2 or sizes[dim] > 1 else None
            for level, sizes in zip(layout.banks, input_sizes, strict=True)
        ]
        norms_by_dim.append(_norms_along_dim(tuple(along_dim)))

    # The transform is separable, so a band's gain is the product of those along its dims.
    approx = 1.0
    details: list[float] = []
    for norms in zip(*norms_by_dim, strict=True):
        approx, *level_details = [
            math.prod(along_dim[number] for along_dim, number in zip(norms, numbers, strict=True))
            for numbers in band_numbers([len(along_dim) for along_dim in norms])
        ]
        details = level_details + details

    channel_gains = [1.0] * layout.channels if layout.rotations else color_gains(layout.channels)
    return [[band * channel for channel in channel_gains] for band in [approx, *details]]


@bounded_cache
def _norms_along_dim(sources: tuple[str | bytes | None, ...]) -> list[list[float]]:
    """The atoms' norms ``[levels][bands]``, given each level's bank, or None if it does nothing."""
    bank_of = functools.cache(fixed_bank)
    active_norms = iter(atom_norms([bank_of(source) for source in sources if source is not None]))

    norms = [[1.0, 1.0]]
    for source in sources:
        if source is None:
            norms.append(norms[-1][:2])
        elif (own := next(active_norms)) is None:
            norms.append([1.0] * bank_of(source).bands)
        else:
            norms.append(own[0].tolist())
    return norms[1:]
