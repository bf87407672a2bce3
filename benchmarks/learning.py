"""What `fit` finds and gains, always measured on data that the learning has not seen."""

import argparse
import itertools
import statistics
import time
import warnings

import ptwt
import pywt
import skimage.color
import skimage.data
import sleepecg
import torch
from ptwt.wavelets_learnable import SoftOrthogonalWavelet
from timing import header, machine, row
from torch import Tensor

import torchwave as tw

KEPT = 0.05
PHOTOGRAPHS = ["camera", "astronaut", "coffee", "chelsea", "moon"]


def sparse_signals(
    wavelet: object, count: int, size: int, mode: str, *, margin: float = 0
) -> Tensor:
    """Signals that are 10% sparse in three levels. A share of each band may be zero at each end."""

    def sparse_band(band: Tensor) -> Tensor:
        band = torch.randn_like(band) * (torch.rand_like(band) < 0.1)
        empty = int(margin * band.shape[-1])
        band[..., :empty] = 0
        band[..., band.shape[-1] - empty :] = 0
        return band

    c = tw.dwt(torch.zeros(count, size), wavelet, level=3, mode=mode)
    return tw.idwt(c.map(sparse_band), wavelet)


@torch.no_grad()
def is_as_sparse(x: Tensor, found: object, secret: object, mode: str) -> bool:
    """Whether the l1 norm in the wavelet that was found is within 1% of that in the hidden one."""
    ours, best = (tw.dwt(x, w, level=3, mode=mode).flatten().abs().sum() for w in (found, secret))
    return bool(ours <= 1.01 * best)


def hidden(options: argparse.Namespace) -> None:
    """Can `fit`, with its defaults, find a random wavelet in which signals are 10% sparse?"""
    header(
        f"A hidden wavelet: trials of {options.trials} that come within 1% of its l1 norm",
        "mode",
        "taps",
        "away from the ends",
        "whole signals",
        "median CPU seconds",
    )
    for mode, length in itertools.product(options.modes, options.lengths):
        inner_hits = 0
        whole_hits = 0
        seconds = []
        for trial in range(options.trials):
            torch.manual_seed(trial)
            secret = tw.FilterBank(tw.nn.LatticeBank(length).randomize()().analysis.detach())
            seen, unseen = sparse_signals(secret, 128, 256, mode).to(options.device).chunk(2)

            bank = tw.nn.LatticeBank(length)
            start = time.process_time()
            tw.fit(bank, seen, level=3, mode=mode, progress=False)
            seconds.append(time.process_time() - start)

            # These are zero near both ends, so that no edge filter sees anything.
            inner = sparse_signals(secret, 32, 1024, mode, margin=0.25).to(options.device)
            inner_hits += is_as_sparse(inner, bank, secret, mode)
            whole_hits += is_as_sparse(unseen, bank, secret, mode)
        row(mode, length, inner_hits, whole_hits, f"{statistics.median(seconds):.1f}")


def lifting(options: argparse.Namespace) -> None:
    """What each loss gains for lifting banks on a real ECG, over bior4.4, at which they start."""
    ecg = torch.tensor(sleepecg.get_toy_ecg()[0][: 13 * 8192], dtype=torch.float32)
    rows = ((ecg - ecg.mean()) / ecg.std()).view(13, 8192).to(options.device)
    seen, held_out, unseen = rows.split([7, 2, 4])
    first = psnr(unseen, "bior4.4", 8, "interval", peak=1)

    def one_bank() -> torch.nn.Module:
        return tw.nn.LiftingBank.from_bank("bior4.4", width=4)

    def per_level() -> torch.nn.Module:
        return tw.nn.PerLevel(*[tw.nn.LiftingBank.from_bank("bior4.4", width=14) for _ in range(8)])

    def plain_l1(c: tw.Coefficients) -> Tensor:
        return c.flatten().abs().mean()

    with_crops = {"crop": 4096, "validation": held_out}
    runs = [
        (one_bank, plain_l1, {}),
        *[(one_bank, loss, {}) for loss in ("l1", "entropy", "topk", "smooth")],
        *[(per_level, loss, with_crops) for loss in ("l1", "smooth")],
    ]
    header(
        f"Lifting banks on an ECG, with {KEPT:.0%} kept",
        "banks",
        "loss",
        "change of the loss",
        "gain in dB",
        "CPU seconds",
    )
    for make, loss, more in runs:
        bank = make()
        start = time.process_time()
        result = tw.fit(bank, seen, level=8, loss=loss, seed=0, progress=False, **more)
        seconds = time.process_time() - start

        change = result.loss / result.initial_loss - 1
        gain = psnr(unseen, bank, 8, "interval", peak=1) - first
        name = getattr(loss, "__name__", loss)
        row(make.__name__, name, f"{change:+.1%}", f"{gain:+.2f}", f"{seconds:.0f}")


@torch.no_grad()
def psnr(x: Tensor, wavelet: object, level: int, mode: str, peak: float) -> float:
    """With as many coefficients kept in each signal as 5% of its samples."""
    c = tw.dwt(x, wavelet, level=level, dim=range(1, x.ndim), mode=mode)
    flat = c.flatten()
    places = flat.abs().topk(round(KEPT * x[0].numel()), sorted=False).indices
    kept = torch.zeros_like(flat).scatter(-1, places, flat.gather(-1, places))
    return (-10 * ((tw.idwt(c.unflatten(kept), wavelet) - x) / peak).square().mean().log10()).item()


def photograph(name: str) -> Tensor:
    """One of scikit-image's, in grey from 0 to 1."""
    image = getattr(skimage.data, name)()
    image = skimage.color.rgb2gray(image) if image.ndim == 3 else image / 255
    return torch.tensor(image, dtype=torch.float32)


def centring(options: argparse.Namespace) -> None:
    """The same banks in mode interval, with their coefficients re-centred and without."""
    images = [photograph(name).to(options.device) for name in PHOTOGRAPHS]
    header(
        f"Re-centring's gain with {KEPT:.0%} kept, in dB",
        "wavelet",
        "shift",
        "256 x 256, 4 levels",
        "64 x 64, 3 levels",
    )
    for name in ("db4", "db8", "db20", "sym7", "coif2"):
        bank, plain = (tw.nn.LatticeBank.from_bank(name) for _ in range(2))
        plain.load_state_dict({**bank.state_dict(), "centring": torch.tensor(0)})
        gains = []
        for size, level in ((256, 4), (64, 3)):
            tiles = [x.unfold(0, size, size).unfold(1, size, size).flatten(0, 1) for x in images]
            with_it, without = (
                statistics.mean(psnr(x, b, level, "interval", 1) for x in tiles)
                for b in (bank, plain)
            )
            gains.append(f"{with_it - without:+.2f}")
        row(name, int(bank.centring), *gains)


def orthogonality(options: argparse.Namespace) -> None:
    """50 steps of Adam at 0.01 on the l1 norm of two levels, from db4, and then a round trip."""
    seen, unseen = torch.tensor(pywt.data.ecg() / 100).view(2, 8, 64)
    header("The round trip after training", "method", "relative error")

    def report(name: str, model: torch.nn.Module, loss, round_trip) -> None:
        optimiser = torch.optim.Adam(model.parameters(), lr=0.01)
        for _ in range(50):
            optimiser.zero_grad()
            loss().backward()
            optimiser.step()
        row(name, f"{(round_trip() - unseen).norm() / unseen.norm():.1e}")

    layer = tw.nn.DWT(tw.nn.LatticeBank.from_bank("db4", dtype=torch.float64), level=2, mode="zero")
    report(
        "torchwave",
        layer,
        lambda: layer(seen).flatten().abs().mean(),
        lambda: layer.inverse(layer(unseen)),
    )
    for weight in (0.1, 1, 10, 100, 1000):
        soft = SoftOrthogonalWavelet(
            *torch.tensor(pywt.Wavelet("db4").filter_bank, dtype=torch.float64).clone()
        )

        def forward(x: Tensor, soft=soft) -> list[Tensor]:
            return ptwt.wavedec(x, soft, level=2, mode="zero")

        report(
            f"ptwt, penalty weight {weight}",
            soft,
            lambda s=soft, w=weight: (
                torch.cat(forward(seen), -1).abs().mean() + w * s.wavelet_loss()
            ),
            lambda s=soft: ptwt.waverec(forward(unseen), s),
        )


def main() -> None:
    parts = {f.__name__: f for f in (hidden, lifting, centring, orthogonality)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {list(parts)}; default: all")
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--lengths", type=int, nargs="+", default=[8, 12, 16])
    parser.add_argument("--modes", nargs="+", default=["interval", "periodization"])
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {list(parts)}")
    warnings.simplefilter("ignore")
    print(machine(["torch", "numba", "ptwt", "scikit-image"], options.device))
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
