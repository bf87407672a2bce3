"""Time torchwave beside its peers and a memory copy, interleaved in one run."""

import argparse
import functools
import json
import statistics
import warnings
from collections.abc import Callable
from pathlib import Path

import ptwt
import torch
from peers import Peer, error, ours, peers, with_ptwt
from timing import header, machine, race, row
from torch import Tensor
from workloads import OTHERS, WORKLOADS, Workload

import torchwave as tw

PYTORCH = ["ptwt", "pytorch_wavelets", "torchwavelets"]
NDWT = ["ndwt dwt", "ndwt lwt"]

Calls = dict[str, Callable[[], object]]


def forward(work: Workload, x: Tensor, found: dict[str, Peer]) -> Calls:
    calls = {
        n: functools.partial(p.forward, x if p.pytorch else x.numpy()) for n, p in found.items()
    }
    return {**calls, "clone": x.clone}


def inverse(work: Workload, x: Tensor, found: dict[str, Peer]) -> Calls:
    calls = forward(work, x, found)
    return {name: functools.partial(peer.inverse, calls[name]()) for name, peer in found.items()}


def backward(work: Workload, x: Tensor, found: dict[str, Peer]) -> Calls:
    """Forward and backward, from gradients that are given, so that no loss is timed."""
    x = x.detach().requires_grad_()
    return {name: _differentiated(peer, x, [x]) for name, peer in found.items() if peer.pytorch}


def training(work: Workload, x: Tensor, found: dict[str, Peer]) -> Calls:
    """Forward, backward to the taps, and a step of SGD on them."""
    filters = [torch.tensor(f, device=x.device) for f in tw.wavelet(work.wavelet).filter_bank]
    theirs = [torch.nn.Parameter(taps) for taps in filters[:2]]
    taps = torch.nn.Parameter(torch.stack(filters[:2]).flip(1))
    pairs = {
        "torchwave": (ours(work, tw.FilterBank(taps)), [taps]),
        "ptwt": (with_ptwt(work, ptwt.WaveletTensorTuple(*theirs, *filters[2:])), theirs),
    }

    def step(gradients: Callable[[], tuple[Tensor, ...]], parameters: list[Tensor]) -> None:
        for parameter, gradient in zip(parameters, gradients(), strict=True):
            parameter.data.sub_(gradient, alpha=1e-9)

    return {
        name: functools.partial(step, _differentiated(peer, x, parameters), parameters)
        for name, (peer, parameters) in pairs.items()
    }


def _differentiated(
    peer: Peer, x: Tensor, inputs: list[Tensor]
) -> Callable[[], tuple[Tensor, ...]]:
    def outputs() -> list[Tensor]:
        return torch.utils._pytree.tree_leaves(peer.forward(x))

    gradients = [torch.randn_like(band) for band in outputs()]
    return lambda: torch.autograd.grad(outputs(), inputs, gradients)


MEASURES = {f.__name__: f for f in (forward, inverse, backward, training)}


def report(measure: str, results: dict[Workload, dict[str, float]]) -> None:
    """Print each library's milliseconds, and how many times as long the best rivals take."""
    names = list(dict.fromkeys(name for times in results.values() for name in times))
    rivals = {"PyTorch peer": PYTORCH, "ndwt": NDWT, "clone": ["clone"]}
    ratios = {
        f"{title} / ours": {
            work: min(times[name] for name in group if name in times) / times["torchwave"]
            for work, times in results.items()
        }
        for title, group in rivals.items()
        if group[0] in names
    }
    header(f"{measure}, in ms", "workload, levels", *names, *ratios)
    for work, times in results.items():
        cells = [
            f"{float(f'{times[name] * 1e3:.3g}'):g}" if name in times else "" for name in names
        ]
        row(work, *cells, *(f"{ratio[work]:.2f}" for ratio in ratios.values()))
    means = [f"{statistics.geometric_mean(ratio.values()):.2f}" for ratio in ratios.values()]
    row("geometric mean", *[""] * len(names), *means)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measures", nargs="*", help=f"of {list(MEASURES)}; default: all")
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--others", action="store_true", help="use a second set of sizes")
    parser.add_argument("--json", type=Path, help="also write the seconds to this file")
    options = parser.parse_args()
    if unknown := set(options.measures) - set(MEASURES):
        parser.error(f"unknown measures {sorted(unknown)}; choose from {list(MEASURES)}")
    warnings.simplefilter("ignore")
    print(machine(["torch", "numba", "PyWavelets", *PYTORCH, "ndwt"], options.device))
    results: dict[str, dict[Workload, dict[str, float]]] = {
        m: {} for m in options.measures or MEASURES
    }
    for work in OTHERS if options.others else WORKLOADS:
        x, found = torch.randn(work.shape, device=options.device), peers(work, options.device)
        for name, peer in found.items():
            if not (off := error(peer, work, x)) < 2e-4:
                if name in ("torchwave", "PyWavelets"):
                    raise SystemExit(f"{name} is off by {off:.2g} on {work}")
                print(f"{name} is off by {off:.2g} on {work}; it is timed all the same.")
        for measure, table in results.items():
            table[work] = race(MEASURES[measure](work, x, found), options.rounds, options.device)
    for measure, table in results.items():
        report(measure, table)
    if options.json:
        plain = {
            m: {str(work): times for work, times in table.items()} for m, table in results.items()
        }
        options.json.write_text(json.dumps(plain, indent=1))


if __name__ == "__main__":
    main()
