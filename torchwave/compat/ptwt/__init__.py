"""The names and conventions of ptwt 1.0, whose functions take and return tensors.

These arguments mean the same everywhere:

- ``data`` is a tensor. Dims that are not among ``axis`` or ``axes`` are batch dims.
- ``wavelet`` is a name such as ``"db2"``, an object with a ``filter_bank``, such as a
  `WaveletTensorTuple`, or any two-band bank of torchwave's own.
- ``mode`` says how the data is extended at its ends: ``"reflect"``, ``"zero"``, ``"constant"``,
  ``"periodic"`` or ``"symmetric"``. An inverse does not need to be told.
- ``level`` is the number of scales. Results list them coarsest first.
"""

from torchwave.compat.ptwt.containers import WaveletDetailTuple2d, WaveletTensorTuple
from torchwave.compat.ptwt.packets import WaveletPacket, WaveletPacket2D
from torchwave.compat.ptwt.transforms import (
    cwt,
    fswavedec2,
    fswavedec3,
    fswaverec2,
    fswaverec3,
    iswt,
    swt,
    wavedec,
    wavedec2,
    wavedec3,
    waverec,
    waverec2,
    waverec3,
)

__all__ = [
    "WaveletDetailTuple2d",
    "WaveletPacket",
    "WaveletPacket2D",
    "WaveletTensorTuple",
    "cwt",
    "fswavedec2",
    "fswavedec3",
    "fswaverec2",
    "fswaverec3",
    "iswt",
    "swt",
    "wavedec",
    "wavedec2",
    "wavedec3",
    "waverec",
    "waverec2",
    "waverec3",
]
