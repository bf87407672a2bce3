"""The families of wavelets that PyWavelets knows, and the names in each.

A wavelet's name is the short name of its *family* and then its numbers, as in ``db4`` or
``bior2.2``.
"""

import re
from typing import NamedTuple

from torchwave.catalog.names import wavelets

# From each family's short name to its full name.
DISCRETE_FAMILIES = {
    "haar": "Haar",
    "db": "Daubechies",
    "sym": "Symlets",
    "coif": "Coiflets",
    "bior": "Biorthogonal",
    "rbio": "Reverse biorthogonal",
    "dmey": "Discrete Meyer (FIR Approximation)",
}
CONTINUOUS_FAMILIES = {
    "gaus": "Gaussian",
    "mexh": "Mexican hat wavelet",
    "morl": "Morlet wavelet",
    "cgau": "Complex Gaussian wavelets",
    "shan": "Shannon wavelets",
    "fbsp": "Frequency B-Spline wavelets",
    "cmor": "Complex Morlet wavelets",
}
_ALL_FAMILIES = DISCRETE_FAMILIES | CONTINUOUS_FAMILIES

_FAMILIES_OF_KIND = {
    "all": _ALL_FAMILIES,
    "continuous": CONTINUOUS_FAMILIES,
    "discrete": DISCRETE_FAMILIES,
}

# The Gaussian derivatives are listed with each order, and the other families by their short names.
_CONTINUOUS_NAMES = [
    *[f"{family}{order}" for family in ("gaus", "cgau") for order in range(1, 9)],
    *["mexh", "morl", "shan", "fbsp", "cmor"],
]


class NameParts(NamedTuple):
    """A wavelet's name, taken apart. As a key for sorting, it puts ``db2`` before ``db10``."""

    family: str
    numbers: list[int]


def parse_name(name: str) -> NameParts:
    """Split a name in lower case into its leading letters and the whole numbers after them."""
    family = re.sub("[^a-z].*", "", name)
    numbers = [int(digits) for digits in re.findall("[0-9]{1,9}", name)]
    return NameParts(family, numbers)


def families(short: bool = True) -> list[str]:
    """List the families of wavelets: by their short names, or else by their full names."""
    return list(_ALL_FAMILIES.keys() if short else _ALL_FAMILIES.values())


def wavelist(family: str | None = None, kind: str = "all") -> list[str]:
    """List the names of the built-in wavelets.

    Args:
        family: The short name of the only family to list.
        kind: Without a family, which to list: ``"all"``, ``"continuous"`` or ``"discrete"``.

    Returns:
        The names, sorted by family and then by number.

    Raises:
        ValueError: If the family or the kind is unknown.

    Examples:
        >>> from torchwave.compat import pywt
        >>> pywt.wavelist("coif")[:2], len(pywt.wavelist(kind="continuous"))
        (['coif1', 'coif2'], 21)
    """
    if kind not in _FAMILIES_OF_KIND:
        raise ValueError(f"kind must be one of {list(_FAMILIES_OF_KIND)}, got {kind!r}")
    if family is not None and family not in families():
        raise ValueError(f"unknown family {family!r}; the families are {families()}")

    wanted = _FAMILIES_OF_KIND[kind] if family is None else [family]
    names = [*wavelets(), *_CONTINUOUS_NAMES]
    return sorted([name for name in names if parse_name(name).family in wanted], key=parse_name)
