"""Designing filter banks: each family of wavelets at any order, and ways to build your own.

Most functions here return a `FilterBank`, to pass wherever a wavelet is expected. They compute in
extended precision where float64 would lose digits, and then round the taps. A design has no
gradient unless its description says so; `torchwave.nn` has the banks that learn.

These terms recur:

- Band 0 of a bank is the *lowpass*, or scaling filter. The others are the *details*, or wavelet
  filters. With two bands, the one detail filter is the *highpass*.
- A filter has K *vanishing moments* if it gives zero on every polynomial of degree below K. The
  more the details have, the smaller their coefficients are where a signal is smooth.
- An *orthogonal* bank keeps energy, and is inverted by its own taps. A *biorthogonal* one is
  inverted by other taps, its *duals*, which leaves room for both to be symmetric.
- A *block* is a run of ``stride`` taps from every filter, as a matrix ``[bands, stride]``. The sum
  of an orthogonal bank's blocks is an orthogonal matrix, called its *Haar matrix*.
- A *multiwavelet* has several lowpass bands. Their number is its *multiplicity*.
"""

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
