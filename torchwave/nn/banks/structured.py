"""What the learnable structured banks share.

A *structure* is a rule that the taps obey besides being orthogonal, such as symmetry. The package
`banks.structured` has a `Structure` for each, which maps angles to banks and back. The modules here
only check arguments, and hold the angles.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self, TypeVar

import torch

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.structured.base import Point, Structure, centred_taps
from torchwave.catalog.resolve import WaveletLike
from torchwave.nn.banks.angles import AngleBank, AngleState
from torchwave.nn.banks.starting import orthogonal_source
from torchwave.runtime.checks import MAX_ORDER, MAX_TAPS, as_integer
from torchwave.runtime.tracing import untraced

AnyStructure = TypeVar("AnyStructure", bound=Structure)


class StructuredBank(AngleBank):
    """A family of orthogonal banks that have a structure at any angles.

    Its ``sign`` has a last dim, which lists as many signs as the structure needs. The ``options``
    are for its ``repr``, which leaves out those that are ``None``.
    """

    def __init__(
        self,
        structure: Structure,
        channels: int | None,
        device: Any,
        dtype: torch.dtype | None,
        **options: Any,
    ) -> None:
        super().__init__(
            bands=structure.bands,
            stride=structure.bands,
            length=structure.length,
            channels=channels,
            vanishing_moments=1 if structure.wavelet else 0,
        )
        self._structure = structure
        self._options = options

        angle_count, sign_count = structure.sizes
        self._create_tensors(angle_count, device, dtype, sign_shape=(sign_count,))
        self._initialize()

    def extra_repr(self) -> str:
        shown = {"bands": self.bands, "length": self.length, "channels": self.channels}
        shown |= self._options
        if not self.vanishing_moments:
            shown["vanishing_moments"] = 0
        return ", ".join(f"{name}={value!r}" for name, value in shown.items() if value is not None)

    def _bank(self, state: AngleState) -> FilterBank:
        return self._structure.bank(Point(state.angles, state.sign))

    def _default_state(self) -> AngleState:
        point = self._structure.start()
        return AngleState(point.angles, point.signs)

    def _move_to(self, source: FilterBank) -> Self:
        """Take on the angles of ``source``, which must have the structure, and return this bank."""
        with untraced():
            point = self._structure.point_of(source)
        self._assign(AngleState(point.angles, point.signs))
        return self


class StructuredSource(NamedTuple):
    """The bank that ``from_bank`` was given, and the arguments of the new one."""

    bank: FilterBank
    length: int
    vanishing_moments: int
    channels: int | None


def structured_source(
    given: WaveletLike, length: int | None, vanishing_moments: int | None, channels: int | None
) -> StructuredSource:
    """Check the arguments of ``from_bank`` in a structured family, and fill in the defaults."""
    bank, vanishing_moments, channels = orthogonal_source(given, vanishing_moments, channels)
    if bank.bands != bank.stride:
        raise ValueError(
            f"a structured bank has as many bands as its stride; HouseholderBank takes {bank!r}"
        )

    length = as_integer("length", bank.length if length is None else length, bank.length)
    return StructuredSource(bank, length, vanishing_moments, channels)


def nearest_structure(structures: Sequence[AnyStructure], source: FilterBank) -> AnyStructure:
    """Of some structures of one size, the first whose rule ``source`` breaks least."""
    with untraced():
        channels = centred_taps(source, structures[0].length)
        return min(structures, key=lambda structure: max(map(structure.departure, channels)))


def checked_length(length: int, *, step: int, step_name: str, least: int) -> int:
    """Return ``length``, provided that it is in range and a multiple of ``step``."""
    length = as_integer("length", length, least, min(step * MAX_ORDER, MAX_TAPS))
    if length % step:
        raise ValueError(f"length must be a multiple of {step_name}, {step}; got {length}")
    return length


def checked_even_bands(bands: int, least: int, most: int) -> int:
    """Return ``bands``, provided that it is in range and even."""
    bands = as_integer("bands", bands, least, most)
    if bands % 2:
        raise ValueError(f"bands must be even in this family, got {bands}")
    return bands


def asks_for_wavelet(vanishing_moments: int) -> bool:
    """Check the argument ``vanishing_moments``, and say whether it asks for a wavelet bank."""
    return as_integer("vanishing_moments", vanishing_moments, 0, 1) == 1
