"""The names and conventions of ptwt 1.0."""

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
