"""The envelope of a stream, and the numbers in its header."""

import zlib

MAGIC, FORMAT = b"\x89TWV", 1
_LONGEST = 10  # Bytes in a number.


class Writer:
    """Collects a stream. A number takes 7 bits a byte, the lowest first."""

    def __init__(self) -> None:
        self.data = bytearray([*MAGIC, FORMAT])

    def natural(self, *numbers: int) -> None:
        for number in numbers:
            while number > 127:
                self.data.append(number & 127 | 128)
                number >>= 7
            self.data.append(number)

    def signed(self, *numbers: int) -> None:
        self.natural(*[2 * n if n >= 0 else -2 * n - 1 for n in numbers])

    def sealed(self, code: bytes) -> bytes:
        """The whole stream, with the coefficients' code and the checksum."""
        body = bytes(self.data) + code
        return body + zlib.crc32(body).to_bytes(4, "little")


class Reader:
    """Reads a stream whose checksum holds, and trusts none of its numbers."""

    def __init__(self, data: bytes) -> None:
        if data[: len(MAGIC)] != MAGIC:
            raise ValueError("it is not a torchwave stream")
        if zlib.crc32(data[:-4]).to_bytes(4, "little") != data[-4:] or len(data) < len(MAGIC) + 5:
            raise ValueError("it is truncated or damaged, as its checksum shows")
        if data[len(MAGIC)] != FORMAT:
            raise ValueError(
                f"it has format {data[len(MAGIC)]}, and this torchwave reads format {FORMAT}"
            )
        self.data, self.position = data[:-4], len(MAGIC) + 1

    def natural(self, name: str, most: int, least: int = 0) -> int:
        number = 0
        for shift in range(0, 7 * _LONGEST, 7):
            (byte,) = self.take(1)
            number |= (byte & 127) << shift
            if byte < 128:
                break
        if not least <= number <= most:
            raise ValueError(f"its {name} is out of range")
        return number

    def signed(self, name: str, most: int) -> int:
        number = self.natural(name, 2 * most)
        return -(number + 1) // 2 if number % 2 else number // 2

    def take(self, count: int) -> bytes:
        if self.position + count > len(self.data):
            raise ValueError("its header runs past its end")
        self.position += count
        return self.data[self.position - count : self.position]

    def rest(self) -> bytes:
        return self.take(len(self.data) - self.position)
