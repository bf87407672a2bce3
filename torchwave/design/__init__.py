"""Computing filters and banks; in extended precision where float64 would lose digits."""

from torchwave.design.biorthogonal import near_orthogonal, spline
from torchwave.design.closed_forms import closed_form, closed_form_angles
from torchwave.design.coiflets import biorthogonal_coiflet, coiflet, generalized_coiflet
from torchwave.design.completion import complete
from torchwave.design.forms import average_order, haar, normal_form
from torchwave.design.least_moments import small_moments
from torchwave.design.maxflat import daubechies, symlet
from torchwave.design.mband import regular_mband
from torchwave.design.multiwavelets import alpert, chui_lian, from_matrices, ghm
from torchwave.design.primitive import (
    from_factors,
    from_torus,
    pollen_inverse,
    pollen_product,
    to_factors,
    to_torus,
)
from torchwave.design.stopband import equiripple, notched
from torchwave.design.transposition import transposed
from torchwave.design.truncated import battle_lemarie, meyer, sinc
from torchwave.design.two_blocks import kautsky, kautsky_3x5
from torchwave.design.w_pairs import w_four_taps, w_from_highpass, w_orthogonal, w_pair

__all__ = [
    "alpert",
    "average_order",
    "battle_lemarie",
    "biorthogonal_coiflet",
    "chui_lian",
    "closed_form",
    "closed_form_angles",
    "coiflet",
    "complete",
    "daubechies",
    "equiripple",
    "from_factors",
    "from_matrices",
    "from_torus",
    "generalized_coiflet",
    "ghm",
    "haar",
    "kautsky",
    "kautsky_3x5",
    "meyer",
    "near_orthogonal",
    "normal_form",
    "notched",
    "pollen_inverse",
    "pollen_product",
    "regular_mband",
    "sinc",
    "small_moments",
    "spline",
    "symlet",
    "to_factors",
    "to_torus",
    "transposed",
    "w_four_taps",
    "w_from_highpass",
    "w_orthogonal",
    "w_pair",
]
