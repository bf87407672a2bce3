"""The sizes, wavelets and levels on which speed is measured."""

import math
from typing import NamedTuple


class Workload(NamedTuple):
    """A float32 transform in mode ``symmetric`` over all dims but the first two."""

    shape: tuple[int, ...]
    wavelet: str
    level: int

    @property
    def dims(self) -> tuple[int, ...]:
        return tuple(range(2 - len(self.shape), 0))

    @property
    def large(self) -> bool:
        return math.prod(self.shape) > 10**6

    def __str__(self) -> str:
        return f"{'x'.join(map(str, self.shape))} {self.wavelet}, {self.level}"


WORKLOADS = [
    Workload((64, 1, 65536), "db4", 6),
    Workload((4, 2, 524288), "db8", 8),
    Workload((16, 3, 512, 512), "db4", 3),
    Workload((16, 3, 512, 512), "bior4.4", 5),
    Workload((32, 64, 56, 56), "haar", 1),
    Workload((32, 64, 56, 56), "db2", 2),
    Workload((2, 2, 96, 128, 128), "db2", 2),
    Workload((1, 1, 2160, 3840), "db4", 4),
    Workload((1, 1, 8388608), "db4", 8),
    Workload((4096, 1, 28, 28), "db2", 2),
    Workload((1, 1, 1024), "db4", 4),
]

# Sizes that no tuning has seen.
OTHERS = [
    Workload((300, 1, 10007), "db3", 4),
    Workload((9, 3, 375, 500), "db6", 3),
    Workload((96, 8, 97, 75), "db3", 2),
    Workload((1, 3, 61, 150, 170), "db4", 2),
]
