"""Sound files as tensors ``[channels, time]``. A file is read whole, or refused with the reason.

A file of whole numbers gives int32 samples of the same values, and any other gives floats.
libsndfile decodes and encodes the samples. But it trusts a header's length, and gives what it could
decode of a damaged file with no error. So these modules find out how much a file holds:

- `containers` and `chunks` for WAV, RF64, W64, AIFF, CAF and AU, whose `headers` differ.
- `flac`, `ogg` and `mpeg` for the formats that are a row of small packets.
- `rare_formats` for all the others.

The metadata has these entries. The last three are there only if the file calls for them.

- ``rate``: the frames in a second. A *frame* is one sample of each channel.
- ``bits``: the width of a whole number, or ``None`` for floats.
- ``valid_bits``: how many of those are used, counted from the top.
- ``speakers``: the name of each channel's place, as in `speakers`.
- ``ambisonic``: true if the channels are the parts of a sound field, in B-format.
"""

from torchwave.cli.audio.reading import decode
from torchwave.cli.audio.targets import check_writable, lossless_suffixes
from torchwave.cli.audio.writing import encode

__all__ = ["check_writable", "decode", "encode", "lossless_suffixes"]
