"""Banks by name."""

import functools
import re
from typing import cast

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.snapshot import freeze, thaw
from torchwave.catalog import table
from torchwave.catalog.dmey import DMEY
from torchwave.design.multiwavelets import alpert, chui_lian, ghm
from torchwave.design.two_band import two_band, with_lattice
from torchwave.design.w_pairs import PUBLISHED, w_pair
from torchwave.runtime.checks import did_you_mean
from torchwave.runtime.tracing import untraced

_FAMILIES = {**table.FAMILIES, "alpert": alpert}
_MULTIWAVELETS = {"ghm": ghm, "cl2": chui_lian}


def wavelets() -> list[str]:
    """The names of the tabulated wavelets. `wavelet` also knows those that it designs on demand.

    Examples:
        >>> len(tw.wavelets()), tw.wavelets()[:3]
        (106, ['haar', 'db1', 'db2'])
    """
    return list(_lowpasses())


def named_bank(name: str) -> FilterBank:
    """A new bank with the taps that go by this name, in any letter case."""
    key = name.lower()
    if key in _lowpasses() and f"{key} lattice" not in _stored():
        return two_band(key, *_lowpasses()[key])
    bank = thaw(_designed(key))
    freeze(bank)  # With its stages, so that torch.compile can take it for a constant.
    return bank


def banks_of_size(bands: int, length: int) -> list[FilterBank]:
    """The tabulated banks whose lowpass has this many taps."""
    names = [name for name, sides in _lowpasses().items() if len(sides[0]) == length]
    return [named_bank(name) for name in names] if bands == 2 else []


_stored = functools.cache(table.read)


@functools.cache
def _lowpasses() -> dict[str, list[list[float]]]:
    stored = {name: rows for name, rows in _stored().items() if not name.endswith(" lattice")}
    reverse = {"rbio" + name[4:]: pair[::-1] for name, pair in stored.items() if "bior" in name}
    return {"haar": stored["db1"], **stored, **reverse, "dmey": [list(DMEY)]}


@functools.cache
def _designed(name: str) -> bytes:
    with untraced():
        return cast(bytes, freeze(_design(name)))


def _design(name: str) -> FilterBank:
    if name in _lowpasses():
        return with_lattice(two_band(name, *_lowpasses()[name]), *_stored()[f"{name} lattice"])
    if name in PUBLISHED:
        return w_pair(*PUBLISHED[name], name=name)
    if name in _MULTIWAVELETS:
        return _MULTIWAVELETS[name]()
    match = re.fullmatch(r"([a-z]+)(0|[1-9][0-9]{0,8})", name)
    if match is None or match[1] not in _FAMILIES:
        known = [*wavelets(), *PUBLISHED, *_MULTIWAVELETS, "alpert2", "alpert3"]
        raise ValueError(
            f"unknown wavelet {name!r}{did_you_mean(name, known)} "
            "torchwave.wavelets() lists all names"
        )
    try:
        return _FAMILIES[match[1]](int(match[2]))
    except ValueError as error:
        raise ValueError(f"there is no wavelet {name!r}: {error}") from None
