"""The paths of a packet tree, sorted by frequency.

A packet tree splits every band again, and not only the lowpass. A node's *path* has a letter for
each split on the way from the root. Sorting paths by their letters, the *natural* order, does not
sort them by frequency: dropping every second sample of a highpass band mirrors its spectrum, so the
children of such a band change places.
"""

# The letters of an image's paths, and the key of the band that each stands for. They are short for
# approximation, horizontal, vertical and diagonal.
IMAGE_BANDS = {"a": "aa", "h": "da", "v": "ad", "d": "dd"}


def frequency_order(level: int) -> list[str]:
    """The paths of one level of a 1-D tree, from low frequencies to high.

    Examples:
        >>> frequency_order(2)
        ['aa', 'ad', 'dd', 'da']
    """
    paths = []
    for rank in range(2**level):
        # The mirroring makes a path the Gray code of its rank, with `a` for 0 and `d` for 1.
        code = rank ^ (rank >> 1)
        bits = [(code >> place) & 1 for place in reversed(range(level))]
        paths.append("".join("ad"[bit] for bit in bits))
    return paths


def frequency_grid(level: int) -> list[list[str]]:
    """The paths of one level of an image's tree, as rows, in order of frequency along both axes.

    Examples:
        >>> frequency_grid(1)
        [['a', 'v'], ['h', 'd']]
    """
    letters = {key: letter for letter, key in IMAGE_BANDS.items()}

    def image_path(row: str, column: str) -> str:
        return "".join(letters[first + second] for first, second in zip(row, column, strict=True))

    paths = frequency_order(level)
    return [[image_path(row, column) for column in paths] for row in paths]
