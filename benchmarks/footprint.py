"""Start-up time and peak memory, each measured in a new process. It needs Linux."""

import compileall
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from generality import label, large
from timing import header, machine, row

import torchwave as tw

START = """
import time, torch
marks = [time.perf_counter()]
import torchwave as tw
marks.append(time.perf_counter())
x = torch.randn(4, 1000)
tw.dwt(x, "db4")
marks.append(time.perf_counter())
for name in tw.wavelets():
    tw.dwt(x, name)
marks.append(time.perf_counter())
print(marks[1] - marks[0], marks[2] - marks[1], marks[3] - marks[1])
"""
MEMORY = """
import re, torch, torchwave as tw
def status(name):
    return 1024 * int(re.search(name + r":\\s+(\\d+)", open("/proc/self/status").read())[1])
tw.dwt(torch.randn(2**20), "db2")
x = torch.randn({shape})
open("/proc/self/clear_refs", "w").write("5")  # Resets the peak.
before = status("VmRSS")
c = tw.dwt(x, {wavelet!r}, level={level}, dim={dim})
print(status("VmHWM") - before, sum(band.nbytes for band in torch.utils._pytree.tree_leaves(c)))
"""


def numbers(script: str, **environment: str) -> list[float]:
    printed = subprocess.check_output(
        [sys.executable, "-c", script], env={**os.environ, **environment}
    )
    return [float(word) for word in printed.split()]


def main() -> None:
    print(machine(["torch", "numba"]))
    compileall.compile_dir(Path(tw.__file__).parent, quiet=1)  # As installing does.
    header("Start-up, in seconds", "kernel cache", "import", "first call", "all 106 wavelets")
    with tempfile.TemporaryDirectory() as cache:
        for state in ("empty", "warm"):
            row(state, *(f"{seconds:.2f}" for seconds in numbers(START, NUMBA_CACHE_DIR=cache)))
    header("Peak memory of a forward call", "workload, levels", "over input plus output")
    for case in large():
        # Freed memory goes back to the system at once, so none is reused unseen.
        grown, output = numbers(MEMORY.format(**case._asdict()), MALLOC_MMAP_THRESHOLD_="65536")
        given = 4 * math.prod(case.shape)
        row(label(case), f"{(given + grown) / (given + output):.2f}")


if __name__ == "__main__":
    main()
