"""The envelope of a stream, and the numbers in its header.

A stream is a magic number, a format number, the header, the code of the coefficients, and a CRC-32
of all that. The header is a list of integers, each in as few bytes as it needs: a byte holds 7
bits, the lowest first, and its top bit says that more follow.
"""

import zlib

MAGIC = b"\x89TWV"
FORMAT = 2  # The latest. Format 1 has one bank for all levels, and is written wherever it will do.

_HEADER_START = len(MAGIC) + 1
_CHECKSUM_BYTES = 4
_MOST_BYTES_PER_NUMBER = 10

_PAYLOAD_BITS = 0x7F
_MORE_FOLLOW = 0x80


class Writer:
    """The header of a new stream, to which numbers are added in the order of the format."""

    def __init__(self, version: int = 1) -> None:
        self.version = version
        self._data = bytearray([*MAGIC, version])

    def natural(self, *numbers: int) -> None:
        """Add numbers that are not negative."""
        for number in numbers:
            while number > _PAYLOAD_BITS:
                self._data.append((number & _PAYLOAD_BITS) | _MORE_FOLLOW)
                number >>= 7
            self._data.append(number)

    def signed(self, *numbers: int) -> None:
        """Add any integers."""
        self.natural(*map(to_natural, numbers))

    def raw(self, data: bytes) -> None:
        """Add bytes as they are."""
        self._data += data

    def seal(self, code: bytes) -> bytes:
        """The whole stream: this header, the coefficients' ``code``, and the checksum."""
        body = bytes(self._data) + code
        return body + _checksum(body)


class Reader:
    """A stream whose checksum holds, to be read in the order in which `Writer` wrote it.

    A checksum can be forged, so every number must come with a limit. Its ``name`` is for the
    message of the ``ValueError``, in which "it" is the stream.
    """

    def __init__(self, stream: bytes) -> None:
        if not stream.startswith(MAGIC):
            raise ValueError("it is not a torchwave stream")

        body, checksum = stream[:-_CHECKSUM_BYTES], stream[-_CHECKSUM_BYTES:]
        if _checksum(body) != checksum or len(body) < _HEADER_START:
            raise ValueError("it is truncated or damaged, as its checksum shows")

        self.version = body[len(MAGIC)]
        if not 1 <= self.version <= FORMAT:
            raise ValueError(
                f"it has format {self.version}, and this torchwave reads up to format {FORMAT}"
            )

        self._body = body
        self._position = _HEADER_START

    def natural(self, name: str, *, least: int = 0, most: int) -> int:
        """Read a number from ``least`` to ``most``."""
        number = 0
        for place in range(_MOST_BYTES_PER_NUMBER):
            byte = self.next_byte()
            number |= (byte & _PAYLOAD_BITS) << (7 * place)
            if not byte & _MORE_FOLLOW:
                break

        if not least <= number <= most:
            raise ValueError(f"its {name} is out of range")
        return number

    def signed(self, name: str, *, most: int) -> int:
        """Read a number from ``-most`` to ``most``."""
        return from_natural(self.natural(name, most=2 * most))

    def rest(self) -> bytes:
        """All that has not been read. After the header, that is the coefficients' code."""
        return self._body[self._position :]

    def next_byte(self) -> int:
        """Read one byte as it is."""
        if self._position >= len(self._body):
            raise ValueError("its header runs past its end")

        self._position += 1
        return self._body[self._position - 1]


def to_natural(number: int) -> int:
    """0, -1, 1, -2 become 0, 1, 2, 3, so that small integers stay short."""
    return 2 * number if number >= 0 else -2 * number - 1


def from_natural(number: int) -> int:
    """Undo `to_natural`."""
    if number % 2 == 1:
        return -(number + 1) // 2
    return number // 2


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(_CHECKSUM_BYTES, "little")
