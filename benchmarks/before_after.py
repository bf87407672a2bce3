"""This checkout beside an earlier commit: whether any result has changed, or any call is slower.

    python benchmarks/before_after.py main

Each version runs in a process of its own, and the two take turns, so that both meet the same
machine. Only the public interface is used, since that is all they are sure to share.
"""

import argparse
import functools
import itertools
import math
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import torch
from timing import SHORTEST, header, machine, row
from torch.utils._pytree import tree_leaves
from workloads import WORKLOADS

ROOT = Path(__file__).parent.parent
PLANE = (-2, -1)

Call = Callable[[], Any]


def cases(tw: Any) -> dict[str, Callable[[], Call]]:
    """For each case, a function that prepares its data and returns the call to time."""

    def forward(transform: Any, shape: tuple[int, ...], *arguments: Any, **options: Any) -> Call:
        return functools.partial(transform, torch.randn(shape), *arguments, **options)

    def inverse(name: str, shape: tuple[int, ...], wavelet: Any, **options: Any) -> Call:
        result = getattr(tw, name)(torch.randn(shape), wavelet, **options)
        return functools.partial(getattr(tw, f"i{name}"), result, wavelet)

    def backward(shape: tuple[int, ...], wavelet: Any, **options: Any) -> Call:
        x = torch.randn(shape, requires_grad=isinstance(wavelet, str))
        inputs = [x] if x.requires_grad else list(wavelet.parameters())
        return lambda: torch.autograd.grad(
            tw.dwt(x, wavelet, **options).flatten().abs().sum(), inputs
        )

    def new_sizes(mode: str) -> Call:
        x, sizes = torch.randn(1, 100_000), itertools.count(1000)
        return lambda: tw.idwt(tw.dwt(x[:, : next(sizes)], "db4", level=4, mode=mode), "db4")

    def fit() -> Call:
        x = torch.randn(16, 256).cumsum(-1)
        options = {"level": 2, "steps": 20, "starts": 4, "seed": 0, "progress": False}
        return lambda: tw.fit(tw.nn.LatticeBank(8), x, **options).loss

    def codec() -> Call:
        image = (torch.randn(3, 256, 256).cumsum(-1) * 4 + 128).to(torch.uint8)
        return lambda: tw.codec.decode(tw.codec.encode(image))

    def adapter() -> Call:
        pywt, x = tw.compat.pywt, torch.randn(1024).numpy()
        return lambda: torch.from_numpy(pywt.waverec(pywt.wavedec(x, "db4", level=4), "db4"))

    found: dict[str, Callable[[], Call]] = {}

    def add(name: str, prepare: Callable[..., Call], *arguments: Any, **options: Any) -> None:
        found[name] = functools.partial(prepare, *arguments, **options)

    for work in WORKLOADS:
        options = {"level": work.level, "dim": work.dims}
        add(f"dwt {work}", forward, tw.dwt, work.shape, work.wavelet, **options)
        add(f"idwt {work}", inverse, "dwt", work.shape, work.wavelet, **options)
        add(f"dwt and backward {work}", backward, work.shape, work.wavelet, **options)

    # Short signals show the time that is spent in Python, and images that in the kernels.
    for shape, dim in [((1, 1, 1024), -1), ((8, 3, 256, 256), PLANE)]:
        size = "x".join(map(str, shape))
        for name, wavelet in [("swt", "db4"), ("wpt", "db4"), ("lwt", "bior4.4"), ("mwt", "ghm")]:
            add(f"{name} {size}", forward, getattr(tw, name), shape, wavelet, level=3, dim=dim)
            add(f"i{name} {size}", inverse, name, shape, wavelet, level=3, dim=dim)
        add(f"nn.DWT {size}", forward, tw.nn.DWT("db4", 3, dim=dim, mode="interval"), shape)
        for mode in ("symmetric", "interval"):
            bank = tw.nn.LatticeBank(8)
            add(f"learning, {mode} {size}", backward, shape, bank, level=3, dim=dim, mode=mode)

    add("new sizes, symmetric", new_sizes, "symmetric")
    add("new sizes, interval", new_sizes, "interval")
    add("a bank as an object", forward, tw.dwt, (1, 1, 1024), tw.wavelet("db4"), level=4)
    add("cwt", forward, tw.cwt, (8, 16384), "morse", [2 ** (n / 4) for n in range(4, 36)])
    add("lct", forward, tw.lct, (8, 65536), 256)
    add("denoise", forward, tw.denoise, (3, 256, 256), dim=PLANE)
    add("fit", fit)
    add("codec", codec)
    add("compat.pywt round trip", adapter)
    return found


def serve(folder: str, connection: Connection) -> None:
    """Import the package from ``folder``, and then prepare or time the cases that are asked for."""
    sys.path.insert(0, folder)
    import torchwave.compat.pywt

    assert Path(torchwave.__file__).is_relative_to(folder)
    prepare = cases(torchwave)
    connection.send(list(prepare))

    while request := connection.recv():
        if isinstance(request, str):
            torch.manual_seed(0)
            call = prepare[request]()
            connection.send([torch.as_tensor(x).detach().numpy() for x in tree_leaves(call())])
        else:
            time.sleep(SHORTEST)  # The other version's threads may still be spinning.
            start = time.perf_counter()
            for _ in range(request):
                call()
            connection.send((time.perf_counter() - start) / request)


def ask(connection: Connection, request: str | int) -> Any:
    connection.send(request)
    return connection.recv()


def compare(name: str, before: Connection, after: Connection, rounds: int) -> float:
    """Print the row of one case, and return its ratio of times."""
    pairs = zip(ask(before, name), ask(after, name), strict=True)
    difference = max(float(abs(old.astype(complex) - new).max()) for old, new in pairs)

    repeats = max(round(SHORTEST / min(ask(before, 1), ask(after, 1))), 1)
    samples = [(ask(before, repeats), ask(after, repeats)) for _ in range(rounds)]
    old, new = (1e3 * statistics.median(times) for times in zip(*samples, strict=True))
    ratio = statistics.median(second / first for first, second in samples)

    row(name, f"{old:.3g}", f"{new:.3g}", f"{ratio:.2f}", f"{difference:.0e}" if difference else 0)
    return ratio


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commit", help="the version to compare with")
    parser.add_argument("--only", default="", help="run the cases whose names contain this")
    parser.add_argument("--rounds", type=int, default=21)
    arguments = parser.parse_args()

    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", arguments.commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)

        # Whether glibc gives freed memory back depends on a process's history, and the page faults
        # that follow can double a time. So both processes are told to keep it.
        os.environ.update(MALLOC_MMAP_MAX_="0", MALLOC_TRIM_THRESHOLD_=str(2**34))

        context = multiprocessing.get_context("spawn")
        connections = []
        for folder in (earlier, str(ROOT.resolve())):
            ours, theirs = context.Pipe()
            context.Process(target=serve, args=(folder, theirs), daemon=True).start()
            theirs.close()
            connections.append(ours)

        names, _ = (connection.recv() for connection in connections)
        print(machine(["torch", "numba"]))
        header("Times in ms", "case", "before", "after", "after / before", "largest difference")
        ratios = [
            compare(name, *connections, arguments.rounds)
            for name in names
            if arguments.only in name
        ]
        print(f"\ngeometric mean: {math.prod(ratios) ** (1 / len(ratios)):.2f}")

        for connection in connections:
            connection.send(None)


if __name__ == "__main__":
    main()
