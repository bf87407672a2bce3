"""Time PyWavelets and its adapter on the same NumPy arrays."""

import argparse
import functools

import numpy as np
import pywt
from timing import header, machine, race, row
from workloads import WORKLOADS

from torchwave.compat import pywt as adapter


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    print(machine(["torch", "numba", "PyWavelets"]))
    header("Their time over ours", "workload, levels", "wavedecn", "waverecn")
    for work in WORKLOADS:
        x = np.random.default_rng(0).standard_normal(work.shape, np.float32)
        options = {"wavelet": work.wavelet, "axes": range(2, x.ndim)}
        c = pywt.wavedecn(x, level=work.level, **options)
        cells = []
        for name, given in {
            "wavedecn": {"data": x, "level": work.level},
            "waverecn": {"coeffs": c},
        }.items():
            calls = {
                library.__name__: functools.partial(getattr(library, name), **given, **options)
                for library in (pywt, adapter)
            }
            theirs, ours = race(calls, rounds).values()
            cells.append(f"{theirs / ours:.1f}")
        row(work, *cells)


if __name__ == "__main__":
    main()
