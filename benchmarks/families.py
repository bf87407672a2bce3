"""Compare scalar wavelets, M-band banks, multiwavelets and W-matrices on the same real data."""

import argparse
import functools
import math

import pywt
import torch
from photographs import grey, psnr
from timing import header, machine, race, row

import torchwave as tw

SHARE = 0.05
ORTHOGONAL = {"prefilter": "orthogonal", "mode": "periodization"}
DEEPEST, TIMED = 256, 16  # How many times the approximation is shrunk along each dim.


def scalar(wavelet: object, mode: str = "interval") -> tuple:
    return wavelet, functools.partial(tw.dwt, mode=mode), tw.idwt


def levels(wavelet: object, shrinkage: int) -> int:
    """The fewest that shrink the approximation so much."""
    bank = tw.wavelet(wavelet)
    return math.ceil(math.log(shrinkage, bank.stride // bank.multiplicity) - 1e-9)


def families() -> dict[str, tuple]:
    return {
        **{name: scalar(name) for name in ("db2", "sym4", "bior4.4")},
        "sym4, periodization": scalar("sym4", "periodization"),
        "3 bands, 3 moments": scalar(tw.design.regular_mband(3, 3)),
        "4 bands, 2 moments": scalar(tw.design.regular_mband(4, 2)),
        "8 bands, linear phase": scalar(lapped()),
        **{name: (name, tw.mwt, tw.imwt) for name in ("ghm", "cl2", "alpert3")},
        "ghm, orthogonal": ("ghm", functools.partial(tw.mwt, **ORTHOGONAL), tw.imwt),
        **{name: (name, tw.wmt, tw.iwmt) for name in ("qs", "kt3")},
        "qs, compensated": ("qs", tw.wmt, tw.iwmt),
    }


def lapped() -> tw.FilterBank:
    bank = tw.nn.LinearPhaseBank(8, 32)
    tw.fit(bank, loss="stopband", steps=200, seed=0, progress=False)
    return bank.requires_grad_(False)()


def quality(x: torch.Tensor, level: int, name: str, wavelet: object, forward, inverse) -> float:
    """The PSNR of the largest coefficients, of which there are a `SHARE` as many as samples."""
    c = forward(x, wavelet, level=level, dim=tuple(range(x.ndim)))
    flat, count = c.flatten(), round(SHARE * x.numel())
    sizes = flat.abs()
    if "compensated" in name:  # It fills the whole approximation, so all of that counts as kept.
        if c.approx.numel() > count:
            return -math.inf
        sizes[: c.approx.numel()] = math.inf
    places = sizes.topk(count).indices
    kept = c.unflatten(torch.zeros_like(flat).scatter(0, places, flat[places]))
    kept = tw.compensate(c, kept, wavelet) if "compensated" in name else kept
    return psnr(inverse(kept, wavelet), x.numpy(), float(x.max() - x.min()))


def round_trip(x: torch.Tensor, name: str, wavelet: object, forward, inverse) -> torch.Tensor:
    c = forward(x, wavelet, level=levels(wavelet, TIMED), dim=(-2, -1))
    return inverse(tw.compensate(c, c, wavelet) if "compensated" in name else c, wavelet)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    rounds = parser.parse_args().rounds
    print(machine(["torch", "numba"]))
    data = {"ECG": pywt.data.ecg() * 1.0, "Nino": pywt.data.nino()[1]}
    data |= {name: grey(name) for name in ("camera", "moon", "brick", "grass", "page")}
    known, batch = families(), torch.randn(8, 512, 512)
    times = race({n: functools.partial(round_trip, batch, n, *f) for n, f in known.items()}, rounds)
    header(
        f"PSNR in dB with {SHARE:.0%} kept, at the best depth", "bank", *data, "time over sym4's"
    )
    for name, family in known.items():
        depths = range(1, levels(family[0], DEEPEST) + 1)
        cells = [
            f"{max(quality(torch.tensor(x), j, name, *family) for j in depths):.1f}"
            for x in data.values()
        ]
        row(name, *cells, f"{times[name] / times['sym4']:.1f}")


if __name__ == "__main__":
    main()
