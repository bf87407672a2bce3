"""Computing filters and banks; in extended precision where float64 would lose digits."""

from torchwave.design.coiflets import coiflet
from torchwave.design.completion import complete
from torchwave.design.forms import average_order, haar, normal_form
from torchwave.design.maxflat import daubechies, symlet
from torchwave.design.mband import regular_mband
from torchwave.design.primitive import (
    from_factors,
    from_torus,
    pollen_inverse,
    pollen_product,
    to_factors,
    to_torus,
)
from torchwave.design.two_blocks import kautsky, kautsky_3x5

__all__ = [
    "average_order",
    "coiflet",
    "complete",
    "daubechies",
    "from_factors",
    "from_torus",
    "haar",
    "kautsky",
    "kautsky_3x5",
    "normal_form",
    "pollen_inverse",
    "pollen_product",
    "regular_mband",
    "symlet",
    "to_factors",
    "to_torus",
]
