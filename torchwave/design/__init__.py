"""Computing filters, in extended precision and rounded once at the end."""

from torchwave.design.coiflets import coiflet
from torchwave.design.maxflat import daubechies, symlet

__all__ = ["coiflet", "daubechies", "symlet"]
