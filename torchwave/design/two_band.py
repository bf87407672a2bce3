"""A two-band bank from its lowpass filters."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from torchwave.banks.filter_bank import FilterBank
from torchwave.design.spectral import Exact


def two_band(
    name: str, lowpass: Sequence[Any] | Exact, dual: Sequence[Any] | Exact | None = None
) -> FilterBank:
    """The bank that analyses with ``lowpass`` and synthesises with ``dual`` (default: the same).

    Both are centred on one even length. Each highpass is the other side's lowpass, reversed and
    with every second sign changed.
    """
    pair = [np.array(taps, dtype=float) for taps in (lowpass, lowpass if dual is None else dual)]
    length = -(-max(map(len, pair)) // 2) * 2
    first, second = (
        np.pad(taps, ((length - len(taps)) // 2, (length - len(taps) + 1) // 2)) for taps in pair
    )
    signs = (-1.0) ** np.arange(length)
    synthesis = None if dual is None else [second, signs * first[::-1]]
    return FilterBank([first, signs * second[::-1]], synthesis, name=name)
