"""Timing several calls against each other, interleaved so that all meet the same machine."""

import gc
import importlib.metadata
import platform
import statistics
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import torch

SHORTEST = 0.01  # Seconds. A quicker call is repeated, so that one sample lasts about this long.


def race(
    calls: dict[str, Callable[[], object]], rounds: int, device: str = "cpu"
) -> dict[str, float]:
    """The median seconds of each call, over ``rounds`` in which each has its turn."""

    def sample(call: Callable[[], object], repeats: int) -> float:
        # The last library's threads may still be spinning, waiting for more work.
        time.sleep(SHORTEST)
        start = time.perf_counter()
        for _ in range(repeats):
            call()
        if device != "cpu":
            torch.accelerator.synchronize()
        return (time.perf_counter() - start) / repeats

    repeats = {}
    for name, call in calls.items():
        call()
        repeats[name] = max(round(SHORTEST / sample(call, 1)), 1)
    gc.collect()
    samples = [{name: sample(calls[name], repeats[name]) for name in calls} for _ in range(rounds)]
    return {name: statistics.median(times[name] for times in samples) for name in calls}


def machine(packages: Iterable[str], device: str = "cpu") -> str:
    """The hardware and the versions that a run was made with."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(": ")[1] for line in lines if line.startswith("model name")]
    hardware = f"{names[0] if names else platform.processor()}, {torch.get_num_threads()} threads"
    if device.startswith("cuda"):
        hardware += f"; {torch.cuda.get_device_name(device)}"
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages)
    return f"{hardware}; Python {platform.python_version()}, {versions}"


def row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(title: str, *cells: str) -> None:
    """Print a title and the head of a Markdown table."""
    print(f"\n{title}\n")
    row(*cells)
    row(*["---"] * len(cells))
