"""Look for cliffs: each case's cost per sample and tap, beside that of an ordinary neighbour."""

import argparse
import functools
import math
import warnings
from typing import Any, NamedTuple

import torch
from timing import header, machine, race, row
from workloads import WORKLOADS

import torchwave as tw
from torchwave.engine.boundary import BOUNDARIES


class Case(NamedTuple):
    """One level of a transform and of its inverse."""

    shape: tuple[int, ...]
    wavelet: Any = "db4"
    dim: tuple[int, ...] = (-2, -1)
    mode: str = "symmetric"
    dtype: torch.dtype = torch.float32
    channels_last: bool = False
    level: int = 1

    def calls(self, device: str) -> list[functools.partial]:
        x = torch.randn(self.shape, dtype=self.dtype, device=device)
        x = x.to(memory_format=torch.channels_last) if self.channels_last else x
        forward = functools.partial(
            tw.dwt, x, self.wavelet, level=self.level, dim=self.dim, mode=self.mode
        )
        return [forward, functools.partial(tw.idwt, forward(), self.wavelet)]

    def work(self) -> int:
        """Real samples, times taps."""
        return math.prod(self.shape) * (1 + self.dtype.is_complex) * tw.wavelet(self.wavelet).length


def per_channel(name: str, channels: int) -> tw.FilterBank:
    return tw.FilterBank(tw.wavelet(name).analysis.repeat(channels, 1, 1))


def neighbours() -> dict[str, tuple[Case, Case]]:
    image, signal = Case((8, 8, 256, 256)), Case((32, 32, 4096), dim=(-1,))
    planes = {n: Case((4096 * 16 // n**2, 64, n, n), "db2") for n in (7, 14, 28, 56)}
    pairs = {f"{n} x {n} / {2 * n} x {2 * n}": (planes[n], planes[2 * n]) for n in (28, 14, 7)}
    changes = {
        "odd sizes": {"shape": (8, 8, 255, 257)},
        "channels-last, 3": {"shape": (21, 3, 256, 256), "channels_last": True},
        "channels-last, 64": {"shape": (1, 64, 256, 256), "channels_last": True},
        **{
            str(t)[6:]: {"dtype": t}
            for t in (torch.float64, torch.bfloat16, torch.float16, torch.complex64)
        },
        "db20": {"wavelet": "db20"},
        **{f"{m} bands": {"wavelet": tw.design.regular_mband(m, 2)} for m in (4, 8)},
        "per-channel taps": {"wavelet": per_channel("db4", 8)},
        **{mode: {"mode": mode} for mode in BOUNDARIES if mode != "symmetric"},
    }
    pairs |= {name: (image._replace(**change), image) for name, change in changes.items()}
    pairs["per-channel taps, 14 x 14"] = (
        planes[14]._replace(wavelet=per_channel("db2", 64)),
        planes[14],
    )
    pairs["(batch, time, 32)"] = Case((32, 4096, 32), dim=(1,)), signal
    pairs["(batch, time, 3)"] = Case((341, 4096, 3), dim=(1,)), signal
    pairs["4 bands, 1-D"] = signal._replace(wavelet=tw.design.regular_mband(4, 2)), signal
    pairs["db20, 1-D"] = signal._replace(wavelet="db20"), signal
    return pairs


def large() -> list[Case]:
    return [Case(w.shape, w.wavelet, w.dims, level=w.level) for w in WORKLOADS if w.large]


def label(case: Case) -> str:
    return f"{'x'.join(map(str, case.shape))} {case.wavelet}, {case.level}"


def compare(title: str, pairs: dict[str, tuple[Case, Case]], options: argparse.Namespace) -> None:
    header(title, "case", "forward", "inverse")
    for name, pair in pairs.items():
        calls = [call for case in pair for call in case.calls(options.device)]
        times = list(
            race(dict(zip("abcd", calls, strict=True)), options.rounds, options.device).values()
        )
        row(
            name,
            *(f"{times[i] / times[i + 2] * pair[1].work() / pair[0].work():.2f}" for i in (0, 1)),
        )


def main() -> None:
    parts = {
        "cliffs": ("Cost per sample and tap, over the neighbour's", neighbours),
        "interval": (
            "Time in mode interval, over that in periodization",
            lambda: {
                label(c): (c._replace(mode="interval"), c._replace(mode="periodization"))
                for c in large()
            },
        ),
        "growth": (
            "Time per sample at ten times the size, over that at the usual size",
            lambda: {label(c): (c._replace(shape=tenfold(c.shape)), c) for c in large()},
        ),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {list(parts)}; default: all")
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {list(parts)}")
    warnings.simplefilter("ignore")
    print(machine(["torch", "numba"], options.device))
    for name in options.parts or parts:
        compare(parts[name][0], parts[name][1](), options)


def tenfold(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Ten times the batch, or if there is none, ten times the first transformed size."""
    dim = 0 if shape[0] > 1 else 2
    return (*shape[:dim], 10 * shape[dim], *shape[dim + 1 :])


if __name__ == "__main__":
    main()
