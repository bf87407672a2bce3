"""What the learnable structured banks share."""

from collections.abc import Sequence
from typing import Any, Self

import torch

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.structured.base import Point, Structure, centred
from torchwave.catalog.resolve import WaveletLike
from torchwave.nn.banks.base import AngleBank, State, orthogonal_source
from torchwave.runtime.checks import MAX_ORDER, MAX_TAPS, as_integer
from torchwave.runtime.tracing import untraced


class StructuredBank(AngleBank):
    """A family of orthogonal banks that have a structure at any angles.

    Its ``sign`` has a last dim, which lists as many signs as the structure needs.
    """

    def __init__(
        self,
        structure: Structure,
        channels: int | None,
        device: Any,
        dtype: torch.dtype | None,
        **options: Any,
    ) -> None:
        size = structure.bands
        super().__init__(size, size, structure.length, channels, int(structure.wavelet))
        self._structure, self._options = structure, options
        self._create(structure.sizes[0], device, dtype, signs=structure.sizes[1:])
        self.reset_parameters()

    def extra_repr(self) -> str:
        shown = {"bands": self.bands, "length": self.length, "channels": self.channels}
        shown |= self._options | {"vanishing_moments": None if self.vanishing_moments else 0}
        return ", ".join(f"{name}={item!r}" for name, item in shown.items() if item is not None)

    def _bank(self, state: State) -> FilterBank:
        return self._structure.bank(Point(state.angles, state.sign))

    def _initial(self) -> State:
        return State(*self._structure.start(), 0)

    def _starting_as(self, source: FilterBank) -> Self:
        with untraced():
            state = State(*self._structure.point_of(source), 0)
        self._assign(state)
        return self


def checked_length(length: int, step: int, least: int, what: str) -> int:
    """``length``, if it is a multiple of ``step``, which ``what`` names."""
    length = as_integer("length", length, least, min(step * MAX_ORDER, MAX_TAPS))
    if length % step:
        raise ValueError(f"length must be a multiple of {what}, {step}; got {length}")
    return length


def even_bands(bands: int, least: int, most: int) -> int:
    """``bands``, if they can form pairs."""
    bands = as_integer("bands", bands, least, most)
    if bands % 2:
        raise ValueError(f"bands must be even in this family, got {bands}")
    return bands


def is_wavelet(vanishing_moments: int) -> bool:
    """Whether the bank is to keep the wavelet condition."""
    return bool(as_integer("vanishing_moments", vanishing_moments, 0, 1))


def critical_source(
    given: WaveletLike, length: int | None, moments: int | None, channels: int | None
) -> tuple[FilterBank, int, int, int | None]:
    """What ``from_bank`` was given, and the length, moments and channels of the new bank."""
    source, moments, channels = orthogonal_source(given, moments, channels)
    if source.bands != source.stride:
        raise ValueError(
            f"a structured bank has as many bands as its stride; HouseholderBank takes {source!r}"
        )
    length = as_integer("length", source.length if length is None else length, source.length)
    return source, length, moments, channels


def nearest(structures: Sequence[Structure], source: FilterBank) -> int:
    """Which of some structures of one size ``source`` comes nearest to having."""
    with untraced():
        taps = centred(source, structures[0].length)
        departures = [max(map(structure.departure, taps)) for structure in structures]
    return departures.index(min(departures))
