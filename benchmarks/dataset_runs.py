"""The processor time an item takes in writing a folder of shards, in reading it, and in a rerun.

    python benchmarks/dataset_runs.py

It uses only the public interface, so ``PYTHONPATH`` can point it at an earlier release.
"""

import random
import shutil
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import torch
from timing import header, machine, row

import torchwave as tw

ROUNDS = 7
LAYER = tw.nn.DWT("db2", level=2, dim=(-2, -1))


def least_seconds(call: Callable[[], object]) -> float:
    """The processor time of the quickest round, which leaves out all waiting for the disk."""
    times = []
    for _ in range(ROUNDS):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def measure(count: int, size: int, folder: Path) -> None:
    data = torch.utils.data.TensorDataset(torch.randn(count, 3, size, size), torch.arange(count))

    def run() -> None:
        tw.transform_dataset(data, LAYER, folder, progress=False)

    def write() -> None:
        shutil.rmtree(folder, ignore_errors=True)
        run()

    def read(order: Sequence[int]) -> None:
        shards = tw.ShardDataset(folder)
        for index in order:
            shards[index]

    shuffled = random.Random(0).sample(range(count), count)
    calls = [write, lambda: read(range(count)), lambda: read(shuffled), run]
    row(f"3 x {size} x {size}", *[round(1e6 * least_seconds(call) / count) for call in calls])


def main() -> None:
    print(machine(["torch", "safetensors"]))
    header("Microseconds an item", "item", "write", "read in order", "read at random", "rerun")
    with tempfile.TemporaryDirectory() as temporary:
        measure(4096, 32, Path(temporary) / "small")
        measure(256, 224, Path(temporary) / "large")


if __name__ == "__main__":
    main()
