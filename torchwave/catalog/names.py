"""From a name, such as ``"db4"``, to its bank.

The common names are *tabulated*: their lowpass filters are stored in `table`. Any other is designed
when it is first asked for, and kept as a snapshot. Either way each caller gets a bank of its own,
so that editing its taps changes nobody else's.
"""

import functools
import re
from typing import cast

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.snapshot import freeze, thaw
from torchwave.catalog import table
from torchwave.catalog.dmey import DMEY
from torchwave.design.multiwavelets import alpert, chui_lian, ghm
from torchwave.design.two_band import two_band_bank, with_lattice
from torchwave.design.w_pairs import PUBLISHED_PAIRS, w_pair
from torchwave.runtime.caching import bounded_cache
from torchwave.runtime.checks import did_you_mean
from torchwave.runtime.tracing import untraced

# A family's name is followed by an order, which is the argument of its design.
_FAMILIES = {**table.FAMILIES, "alpert": alpert}
_FAMILY_AND_ORDER = re.compile(r"(?P<family>[a-z]+)(?P<order>0|[1-9][0-9]{0,8})")

# A name that stands alone, and the function that designs its bank.
_SINGLE_BANKS = {"ghm": ghm, "cl2": chui_lian}

# The two wavelets of JPEG 2000 also go by their authors (Cohen, Daubechies and Feauveau; Le Gall)
# and the lengths of their filters. People write any of the separators between those parts.
_OTHER_NAMES = {"cdf97": "bior4.4", "cdf53": "bior2.2", "legall53": "bior2.2", "legall": "bior2.2"}
_SEPARATORS = re.compile(r"[-_ /.,]")


def wavelets() -> list[str]:
    """List the names of the tabulated wavelets, any of which can be a ``wavelet`` argument.

    `wavelet` also knows names that it designs on demand, such as higher orders.

    Returns:
        A new list of lower-case names, family by family.

    Examples:
        >>> len(tw.wavelets()), tw.wavelets()[:3]
        (106, ['haar', 'db1', 'db2'])
    """
    return list(_lowpasses())


def standard_name(name: str) -> str:
    """A name in lower case; or for another name of a tabulated wavelet, that of the table."""
    name = name.lower()
    return _OTHER_NAMES.get(_SEPARATORS.sub("", name), name)


def named_bank(name: str) -> FilterBank:
    """Make a new bank with the taps that go by this name, in any letter case."""
    name = standard_name(name)
    if name in _lowpasses() and _lattice_of(name) is None:
        return two_band_bank(name, *_lowpasses()[name])

    # torch.compile takes a bank for a constant only if its snapshot, with any stages, was made
    # beforehand.
    bank = thaw(_snapshot_of_design(name))
    freeze(bank)
    return bank


def banks_of_size(bands: int, length: int) -> list[FilterBank]:
    """The tabulated banks with so many bands, and so many taps in the lowpass."""
    if bands != 2:
        return []
    return [named_bank(name) for name, sides in _lowpasses().items() if len(sides[0]) == length]


@functools.cache
def _table_entries() -> dict[str, table.Rows]:
    return table.read()


@functools.cache
def _lowpasses() -> dict[str, table.Rows]:
    """For each tabulated name its analysis lowpass, and then any other one for synthesis."""
    stored = {
        name: sides
        for name, sides in _table_entries().items()
        if not name.endswith(table.LATTICE_SUFFIX)
    }

    # A reverse biorthogonal bank is the biorthogonal one with analysis and synthesis exchanged.
    reverse = {
        name.replace("bior", "rbio"): sides[::-1]
        for name, sides in stored.items()
        if name.startswith("bior")
    }
    return {"haar": stored["db1"], **stored, **reverse, "dmey": [list(DMEY)]}


def _lattice_of(name: str) -> list[float] | None:
    """The angles that the table has for this name, if its bank carries its stages."""
    rows = _table_entries().get(name + table.LATTICE_SUFFIX)
    return None if rows is None else rows[0]


@bounded_cache
def _snapshot_of_design(name: str) -> bytes:
    """Design a bank once. As bytes, it cannot be changed by those who get it."""
    with untraced():
        return cast(bytes, freeze(_design(name)))


def _design(name: str) -> FilterBank:
    """The bank of a lower-case name that takes more than looking up its lowpass."""
    angles = _lattice_of(name)
    if angles is not None:
        return with_lattice(two_band_bank(name, *_lowpasses()[name]), angles)
    if name in PUBLISHED_PAIRS:
        return w_pair(*PUBLISHED_PAIRS[name], name=name)
    if name in _SINGLE_BANKS:
        return _SINGLE_BANKS[name]()

    match = _FAMILY_AND_ORDER.fullmatch(name)
    if match is None or match["family"] not in _FAMILIES:
        known = [*wavelets(), *PUBLISHED_PAIRS, *_SINGLE_BANKS, *_OTHER_NAMES, "alpert2", "alpert3"]
        raise ValueError(
            f"unknown wavelet {name!r}{did_you_mean(name, known)} "
            "torchwave.wavelets() lists all names"
        )

    design_of_order = _FAMILIES[match["family"]]
    try:
        return design_of_order(int(match["order"]))
    except ValueError as error:
        raise ValueError(f"there is no wavelet {name!r}: {error}") from None
