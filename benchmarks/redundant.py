"""Time the undecimated, packet, lifting and streaming transforms, interleaved with the peers."""

import argparse
import functools
import warnings
from collections.abc import Callable
from types import ModuleType

import numpy as np
import ptwt
import pywt
import torch
import torchwavelets
from timing import header, machine, race, row
from torch import Tensor
from workloads import Workload

import torchwave as tw

UNDECIMATED = [
    Workload((32, 1, 16384), "db4", 5),
    Workload((1, 1, 1048576), "sym8", 6),
    Workload((4, 3, 256, 256), "db2", 3),
    Workload((512, 1, 32, 32), "haar", 2),
]
PACKETS = [
    Workload((64, 1, 16384), "db4", 6),
    Workload((1, 1, 1048576), "sym8", 8),
    Workload((16, 3, 256, 256), "db2", 3),
    Workload((1024, 3, 32, 32), "haar", 2),
]
OTHERS = [Workload((64, 1, 65536), "bior4.4", 6), Workload((4, 3, 512, 512), "bior2.2", 5)]

# For each library: a transform, its inverse, and one band of its result to check.
Rivals = dict[str, tuple[Callable, Callable, Callable]]


def undecimated(work: Workload, x: Tensor) -> Rivals:
    name, level, dims = work.wavelet, work.level, work.dims
    found: Rivals = {
        "torchwave": (
            lambda: tw.swt(x, name, level=level, dim=dims, norm=False),
            lambda c: tw.iswt(c, name),
            lambda c: c.approx,
        )
    }
    forward, inverse = (pywt.swt, pywt.iswt) if len(dims) == 1 else (pywt.swt2, pywt.iswt2)
    found["PyWavelets"] = (
        lambda: forward(x.numpy(), name, level, trim_approx=True),
        lambda c: inverse(c, name),
        lambda c: c[0],
    )
    there, back = (getattr(torchwavelets, f"{side}swt{len(dims)}d") for side in ("", "i"))
    found["torchwavelets"] = (
        lambda: there(x, name, level),
        lambda c: back(c, name),
        lambda c: c[0][0],
    )
    if len(dims) == 1:  # ptwt has none for planes, and pytorch_wavelets' fails when it is called.
        found["ptwt"] = (
            lambda: ptwt.swt(x, name, level),
            lambda c: ptwt.iswt(c, name),
            lambda c: c[0],
        )
    return found


def packets(work: Workload, x: Tensor) -> Rivals:
    name, level, lowpass = work.wavelet, work.level, "a" * work.level
    kind = "WaveletPacket" + "2D" * (len(work.dims) - 1)

    def with_nodes(library: ModuleType, data: object) -> tuple[Callable, Callable, Callable]:
        def forward() -> object:
            tree = getattr(library, kind)(data, name, "symmetric", level)
            tree.get_level(level)
            return tree

        return forward, lambda tree: tree.reconstruct(False), lambda tree: tree[lowpass].data

    def with_ptwt() -> ptwt.WaveletPacket:
        tree = getattr(ptwt, kind)(x, name, mode="symmetric", maxlevel=level)
        tree.initialize(tree.get_level(level, "natural"))
        return tree

    return {
        "torchwave": (
            lambda: tw.wpt(x, name, level=level, dim=work.dims),
            lambda p: tw.iwpt(p, name),
            lambda p: p[lowpass],
        ),
        "PyWavelets": with_nodes(pywt, x.numpy()),
        "torchwavelets": with_nodes(torchwavelets, x),
        "ptwt": (with_ptwt, lambda p: p.reconstruct(), lambda p: p[lowpass]),
    }


def compare(title: str, workloads: list[Workload], rivals: Callable, rounds: int) -> None:
    names = ["PyWavelets", "ptwt", "torchwavelets"]
    columns = [f"{side}{name}" for side in ("", "inverse: ") for name in ["ms", *names]]
    header(f"{title}: our time, and the others' over it", "workload, levels", *columns)
    for work in workloads:
        found, cells = rivals(work, torch.randn(work.shape)), []
        results = {name: forward() for name, (forward, _, _) in found.items()}
        bands = [np.asarray(band(results[name])) for name, (_, _, band) in found.items()]
        if not max(np.abs(band - bands[0]).max() for band in bands) < 1e-3:
            raise SystemExit(f"the libraries disagree on {work}")
        for calls in (
            {name: forward for name, (forward, _, _) in found.items()},
            {name: functools.partial(found[name][1], results[name]) for name in found},
        ):
            times = race(calls, rounds)
            ours = times["torchwave"]
            cells += [
                f"{ours * 1e3:.3g}",
                *[f"{times[n] / ours:.1f}" if n in times else "" for n in names],
            ]
        row(work, *cells)


def beside_dwt(work: Workload, rounds: int) -> None:
    x, options = torch.randn(work.shape), {"level": work.level, "dim": work.dims[::-1]}
    whole, stream = (100 * x).short(), tw.StreamingDWT(work.wavelet, **options)
    calls = {
        "dwt": lambda: tw.dwt(x, work.wavelet, **options),
        "lwt": lambda: tw.lwt(x, work.wavelet, **options),
        "integer": lambda: tw.lwt(whole, work.wavelet, integer=True, **options),
        "stream": lambda: [*map(stream.push, x.chunk(8, -1)), stream.flush()],
    }
    row(work, *[f"{seconds * 1e3:.3g}" for seconds in race(calls, rounds).values()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    warnings.simplefilter("ignore")
    print(machine(["torch", "numba", "PyWavelets", "ptwt", "torchwavelets"]))
    compare("swt", UNDECIMATED, undecimated, rounds)
    compare("wpt", PACKETS, packets, rounds)
    header("In ms", "workload, levels", "dwt", "lwt", "integer lwt", "a stream of 8 chunks")
    for work in OTHERS:
        beside_dwt(work, rounds)


if __name__ == "__main__":
    main()
