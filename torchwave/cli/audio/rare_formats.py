"""Reading libsndfile's other formats, such as NIST, VOC and those of old samplers.

It decodes what such a file has, whatever the header promised. Its log shows what that was.
"""

import re

import soundfile

from torchwave.cli.audio.sound import Decoder, Sound, decode_whole

_UNRECOGNISED_FORMAT = 1  # One of libsndfile's error codes.
_SHORTEST_HEADER = 12

# For each format, the last match of this in the log is the number of frames in the header.
_STATED_FRAMES = {
    "AVR": r"Frames\s*: (\d+)",
    "MPC2K": r"Frames\s*: (\d+)",
    "MAT4": r"Cols\s*: (\d+)",
    "MAT5": r"Cols\s*: (\d+)",
    "WVE": r"Data length (\d+)",
}
_NIST_FRAMES = re.compile(rb"\nsample_count -i (\d{1,18})")
_NIST_HEADER_BYTES = 1024
_TRUNCATED = re.compile(r"[Ss]eems to be (a )?truncated|BODY : \d+ \(should be")
_SDS_BLOCKS = re.compile(r"Blocks\s*: (\d+)\s+Samples/Block\s*: (\d+)")

# A VOC file's first block starts here. SoX counts it 8 bytes short, and one byte ends the file.
_VOC_FIRST_BLOCK = 26
_VOC_SLACK = 9


def read(data: bytes) -> Sound | None:
    """The sound of a file, or ``None`` if it is of no format that libsndfile knows."""
    # libsndfile takes whatever starts with this byte for MPEG, which has been ruled out.
    if len(data) < _SHORTEST_HEADER or data.startswith(b"\xff"):
        return None

    try:
        file = Decoder(data)
    except soundfile.LibsndfileError as error:
        if error.code == _UNRECOGNISED_FORMAT:
            return None
        raise

    with file:
        _check_whole(data, file)
        _check_decodable(data, file)
    return decode_whole(data)


def _check_whole(data: bytes, file: Decoder) -> None:
    counts = []
    if file.format == "NIST":
        counts = _NIST_FRAMES.findall(data[:_NIST_HEADER_BYTES])
    elif file.format in _STATED_FRAMES:
        counts = re.findall(_STATED_FRAMES[file.format], file.extra_info)

    if counts and int(counts[-1]) > file.frames:
        raise ValueError(
            f"it is truncated: its header promises {int(counts[-1])} samples in each channel, "
            f"and it has {file.frames}"
        )
    if _TRUNCATED.search(file.extra_info):
        raise ValueError("it is truncated: it has fewer samples than its header promises")


def _check_decodable(data: bytes, file: Decoder) -> None:
    """Refuse the files for which libsndfile gives wrong samples and no error."""
    if file.format == "SVX" and file.channels > 1:
        raise ValueError("it is 8SVX in stereo, whose channels libsndfile mixes up")

    if file.format == "SDS":
        blocks, frames_per_block = _SDS_BLOCKS.findall(file.extra_info)[0]
        if file.frames != int(blocks) * int(frames_per_block):
            raise ValueError("it is SDS with a short or missing block, which libsndfile silences")

    if file.format == "VOC" and "multi-segment" in file.extra_info:
        size = int.from_bytes(data[_VOC_FIRST_BLOCK + 1 : _VOC_FIRST_BLOCK + 4], "little")
        if len(data) - (_VOC_FIRST_BLOCK + 4 + size) > _VOC_SLACK:
            raise ValueError(
                "it is VOC in several blocks, whose headers libsndfile takes for sound"
            )
