"""The families of wavelets, and the names in each."""

import re

from torchwave.catalog.names import wavelets

DISCRETE = {
    "haar": "Haar",
    "db": "Daubechies",
    "sym": "Symlets",
    "coif": "Coiflets",
    "bior": "Biorthogonal",
    "rbio": "Reverse biorthogonal",
    "dmey": "Discrete Meyer (FIR Approximation)",
}
CONTINUOUS = {
    "gaus": "Gaussian",
    "mexh": "Mexican hat wavelet",
    "morl": "Morlet wavelet",
    "cgau": "Complex Gaussian wavelets",
    "shan": "Shannon wavelets",
    "fbsp": "Frequency B-Spline wavelets",
    "cmor": "Complex Morlet wavelets",
}


def parts_of(name: str) -> tuple[str, list[int]]:
    """A name's leading letters, and the whole numbers after them."""
    return re.sub("[^a-z].*", "", name), [int(n) for n in re.findall("[0-9]{1,9}", name)]


def families(short: bool = True) -> list[str]:
    """The short names of the families, or their full names."""
    return list((DISCRETE | CONTINUOUS) if short else (DISCRETE | CONTINUOUS).values())


def wavelist(family: str | None = None, kind: str = "all") -> list[str]:
    """The names in a family, or else those of a ``kind``: all, continuous or discrete.

    Examples:
        >>> from torchwave.compat import pywt
        >>> pywt.wavelist("coif")[:2], len(pywt.wavelist(kind="continuous"))
        (['coif1', 'coif2'], 21)
    """
    kinds = {"all": DISCRETE | CONTINUOUS, "continuous": CONTINUOUS, "discrete": DISCRETE}
    if kind not in kinds:
        raise ValueError(f"kind must be one of {list(kinds)}, got {kind!r}")
    if family is not None and family not in families():
        raise ValueError(f"unknown family {family!r}; the families are {families()}")
    ordered = [f"{name}{order}" for name in ("gaus", "cgau") for order in range(1, 9)]
    names = [*wavelets(), *ordered, "mexh", "morl", "shan", "fbsp", "cmor"]
    wanted = kinds[kind] if family is None else [family]
    return sorted([name for name in names if parts_of(name)[0] in wanted], key=parts_of)
