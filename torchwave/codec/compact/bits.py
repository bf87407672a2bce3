"""Numbers in as few bits as they need, for the part of a header that holds compact banks.

A number n is an Exp-Golomb code of some *order* k: ``n + 2^k`` in binary, after a zero for each
digit that this has beyond ``k + 1``. A higher order suits larger numbers. Bytes fill from the top.
"""

from collections.abc import Sequence

from torchwave.codec.fields import Reader, Writer, from_natural, to_natural

MOST_BITS = 16  # The highest precision.

_HIGHEST_ORDER = 24
_MOST_ZEROS = 40  # No number that is in range has a longer code.


class BitWriter:
    """Numbers that will go into a header together, filled up to whole bytes."""

    def __init__(self) -> None:
        self._codes: list[str] = []

    @property
    def digits(self) -> str:
        """All that has been added, as zeros and ones."""
        return "".join(self._codes)

    def natural(self, *numbers: int) -> None:
        """Add numbers that are not negative. A zero takes one bit."""
        self._codes += [_code_of(number, order=0) for number in numbers]

    def signed(self, *numbers: int) -> None:
        """Add any integers."""
        self.natural(*map(to_natural, numbers))

    def flag(self, value: bool) -> None:
        """Add a truth value, in one bit."""
        self._codes.append("1" if value else "0")

    def series(self, numbers: Sequence[int]) -> None:
        """Add integers of similar size, in the order of code that suits them best.

        The reader must know how many there are. The zeros at their end are only counted.
        """
        naturals = [to_natural(number) for number in numbers]
        while naturals and naturals[-1] == 0:
            naturals.pop()
        self.natural(len(numbers) - len(naturals))
        if not naturals:
            return

        def length_at(order: int) -> int:
            return sum(2 * (number + (1 << order)).bit_length() - order for number in naturals)

        order = min(range(min(max(naturals).bit_length(), _HIGHEST_ORDER) + 1), key=length_at)
        self.natural(order)
        self._codes += [_code_of(number, order) for number in naturals]

    def extend(self, other: "BitWriter") -> None:
        """Add all that another writer holds."""
        self._codes.append(other.digits)

    def add_to(self, header: Writer) -> None:
        """Put all the numbers into a header."""
        digits = self.digits
        digits += "0" * (-len(digits) % 8)
        header.raw(int(digits, 2).to_bytes(len(digits) // 8, "big"))


class BitReader:
    """Reads what a `BitWriter` wrote. As with `Reader`, every number comes with a limit."""

    def __init__(self, header: Reader) -> None:
        self._header = header
        self._byte = 0
        self._unread_bits = 0

    def natural(self, name: str, *, least: int = 0, most: int) -> int:
        """Read a number from ``least`` to ``most``."""
        return self._read_code(name, order=0, least=least, most=most)

    def signed(self, name: str, *, most: int) -> int:
        """Read a number from ``-most`` to ``most``."""
        return from_natural(self.natural(name, most=2 * most))

    def flag(self) -> bool:
        """Read a truth value."""
        return self._next_bit() == 1

    def series(self, name: str, count: int, *, most: int) -> tuple[int, ...]:
        """Read ``count`` numbers from ``-most`` to ``most``."""
        zeros = self.natural("number of zeros", most=count)
        if zeros == count:
            return (0,) * count

        order = self.natural("order of a code", most=_HIGHEST_ORDER)
        naturals = [
            self._read_code(name, order=order, least=0, most=2 * most) for _ in range(count - zeros)
        ]
        return (*map(from_natural, naturals), *[0] * zeros)

    def precision(self) -> int:
        """Read the number of bits after the point."""
        return self.natural("precision", most=MOST_BITS)

    def _read_code(self, name: str, *, order: int, least: int, most: int) -> int:
        zeros = 0
        while zeros <= _MOST_ZEROS and self._next_bit() == 0:
            zeros += 1

        number = 1
        for _ in range(zeros + order):
            number = 2 * number + self._next_bit()
        number -= 1 << order

        if not least <= number <= most:
            raise ValueError(f"its {name} is out of range")
        return number

    def _next_bit(self) -> int:
        if self._unread_bits == 0:
            self._byte = self._header.next_byte()
            self._unread_bits = 8

        self._unread_bits -= 1
        return (self._byte >> self._unread_bits) & 1


def _code_of(number: int, order: int) -> str:
    digits = f"{number + (1 << order):b}"
    return "0" * (len(digits) - order - 1) + digits
