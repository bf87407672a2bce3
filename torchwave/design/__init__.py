"""Computing filters, in extended precision and rounded once at the end."""

from torchwave.design.coiflets import coiflet
from torchwave.design.maxflat import daubechies, symlet
from torchwave.design.mband import regular_mband

__all__ = ["coiflet", "daubechies", "regular_mband", "symlet"]
