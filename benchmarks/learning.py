"""What learning a bank gains, always measured on data that the learning has not seen."""

import argparse
import statistics
import time
import warnings

import ptwt
import pywt
import skimage.color
import skimage.data
import torch
from ptwt.wavelets_learnable import SoftOrthogonalWavelet
from timing import header, machine, row
from torch import Tensor

import torchwave as tw

KEPT = 0.05
PHOTOGRAPHS = ["camera", "astronaut", "coffee", "chelsea", "moon"]


def hidden(options: argparse.Namespace) -> None:
    """Can `fit`, with its defaults, find a random wavelet in which signals are 10% sparse?"""
    header("A hidden wavelet", "taps", "trials that reach its l1 norm, within 1%", "median seconds")
    for length in options.lengths:
        reached, seconds = 0, []
        for trial in range(options.trials):
            torch.manual_seed(trial)
            secret = tw.FilterBank(tw.nn.LatticeBank(length).randomize()().analysis.detach())
            c = tw.dwt(torch.zeros(128, 256), secret, level=3, mode="interval")
            sparse = c.map(lambda band: torch.randn_like(band) * (torch.rand_like(band) < 0.1))
            seen, unseen = tw.idwt(sparse, secret).to(options.device).chunk(2)
            bank, start = tw.nn.LatticeBank(length), time.perf_counter()
            tw.fit(bank, seen, level=3, progress=False)
            seconds.append(time.perf_counter() - start)
            ours, best = (
                tw.dwt(unseen, b, level=3, mode="interval").flatten().abs().sum()
                for b in (bank, secret)
            )
            reached += bool(ours <= 1.01 * best)
        row(length, f"{reached} of {options.trials}", f"{statistics.median(seconds):.1f}")


@torch.no_grad()
def psnr(x: Tensor, wavelet: object, level: int, mode: str, peak: float) -> float:
    """With as many coefficients kept in each signal as 5% of its samples."""
    c = tw.dwt(x, wavelet, level=level, dim=range(1, x.ndim), mode=mode)
    flat = c.flatten()
    places = flat.abs().topk(round(KEPT * x[0].numel()), sorted=False).indices
    kept = torch.zeros_like(flat).scatter(-1, places, flat.gather(-1, places))
    return (-10 * ((tw.idwt(c.unflatten(kept), wavelet) - x) / peak).square().mean().log10()).item()


def halves(name: str) -> tuple[Tensor, Tensor, float]:
    """Data to learn from, data to measure on, and the peak value."""
    if name == "ecg":
        seen, unseen = torch.tensor(pywt.data.ecg(), dtype=torch.float32).view(2, 1, -1)
        return seen, unseen, (unseen.max() - unseen.min()).item()
    image = getattr(skimage.data, name)()
    image = skimage.color.rgb2gray(image) if image.ndim == 3 else image / 255
    top, bottom = torch.tensor(image, dtype=torch.float32).view(2, 1, -1, image.shape[1])
    return top, bottom, 1.0


def real(options: argparse.Namespace) -> None:
    """Learn on the first half of an image or signal, and compress the second."""
    families = {
        "2 bands, 8 taps": (lambda: tw.nn.LatticeBank(8), 5),
        "8 bands, 32 taps": (lambda: tw.nn.HouseholderBank(8, 32), 2),
    }
    header(
        f"PSNR with {KEPT:.0%} kept, and learned banks' gains, in dB",
        "data",
        "best of the catalog",
        *families,
    )
    for name in options.data:
        seen, unseen, peak = halves(name)
        seen, unseen = seen.to(options.device), unseen.to(options.device)
        # The catalog's wavelet, mode and depth are the best ones for the test half itself.
        best, wavelet = max(
            (psnr(unseen, wavelet, level, mode, peak), wavelet)
            for wavelet in tw.wavelets()
            for level in (4, 6)
            for mode in ("periodization", "interval")
            if wavelet != "dmey"
        )
        gains = []
        for make, level in families.values():
            bank = make()
            tw.fit(
                bank,
                seen,
                level=level,
                dim=range(1, seen.ndim),
                loss="topk",
                steps=options.steps,
                seed=0,
                progress=False,
            )
            gains.append(f"{psnr(unseen, bank, level, 'interval', peak) - best:+.2f}")
        row(name, f"{best:.2f} ({wavelet})", *gains)


def centring(options: argparse.Namespace) -> None:
    """The same banks in mode interval, with their coefficients re-centred and without."""
    images = [torch.cat(halves(name)[:2], 1)[0].to(options.device) for name in PHOTOGRAPHS]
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
    parts = {f.__name__: f for f in (hidden, real, centring, orthogonality)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {list(parts)}; default: all")
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--lengths", type=int, nargs="+", default=[8, 12, 16])
    parser.add_argument("--data", nargs="+", default=["brick", "grass", "camera", "ecg"])
    parser.add_argument("--steps", type=int, default=600, help="of fit, on real data")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {list(parts)}")
    warnings.simplefilter("ignore")
    print(machine(["torch", "numba", "ptwt", "scikit-image"], options.device))
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
