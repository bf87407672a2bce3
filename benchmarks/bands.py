"""Time the fast forms of banks with many bands, beside ``torch.stft`` and direct filtering."""

import argparse
import functools
from collections.abc import Callable
from unittest import mock

import torch
from timing import header, machine, race, row

import torchwave as tw
from torchwave.functional.planning import fast_forms

RATE = 48_000
# Bands and taps, on both sides of the thresholds.
SIZES = [(8, 256), (16, 64), (16, 256), (32, 128), (32, 256), (64, 128), (64, 256), (128, 256)]
LARGE = [(128, 1024), (512, 1024)]
SIGNALS = (16, 65_536)


def audio(rounds: int) -> None:
    header(
        f"A minute at {RATE} Hz through 512 bands, in ms; torch.stft has the same hop and window",
        *["taps", "gradient", "stft", "dwt", "ratio", "istft", "idwt", "ratio"],
    )
    x = torch.randn(60 * RATE)
    for length, learning in [(1024, False), (1024, True), (4096, False)]:
        bank = tw.nn.CosineModulatedBank(512, length).train(learning).requires_grad_(learning)
        options = {"n_fft": length, "hop_length": 512, "window": torch.hann_window(length)}
        stft = functools.partial(torch.stft, x, **options, return_complex=True)
        dwt = functools.partial(tw.dwt, x, bank, level=1)
        calls = {
            "stft": stft,
            "dwt": dwt,
            "istft": functools.partial(torch.istft, stft(), **options),
            "idwt": functools.partial(tw.idwt, dwt(), bank),
        }
        torch.testing.assert_close(calls["idwt"](), x)
        times = race(calls, rounds)
        pairs = [(times["stft"], times["dwt"]), (times["istft"], times["idwt"])]
        cells = [(f"{1e3 * a:.0f}", f"{1e3 * b:.0f}", f"{b / a:.2f}") for a, b in pairs]
        row(length, "recorded" if learning else "none", *cells[0], *cells[1])


def against_direct(title: str, banks: list[tw.FilterBank], rounds: int) -> None:
    header(
        f"{title}: dwt and then idwt of {SIGNALS[0]} x {SIGNALS[1]} samples, in ms",
        *["bands", "taps", "degree", "direct", "fast", "direct / fast", "dwt takes"],
    )
    x = torch.randn(SIGNALS)
    for bank in banks:
        layer, energies = tw.nn.DWT(bank, level=1), bank.polyphase().square().sum((1, 2))
        degree = round((energies * torch.arange(len(energies))).sum().item())
        # A plan is remembered by its shape, so this one leaves that of x open.
        taken = "fast" if is_fast(layer(x[:1, :1])) else "direct"
        with mock.patch.multiple(fast_forms, FEWEST_BANDS=0, FEWEST_TAPS=0, TAPS_PER_FACTOR=0):
            fast_forms._find_in_taps.cache_clear()
            assert is_fast(layer(x))
            calls = {"direct": round_trip(layer, x, "numba"), "fast": round_trip(layer, x, None)}
            torch.testing.assert_close(calls["fast"](), x, atol=1e-4, rtol=0)
            direct, fast = race(calls, rounds).values()
        times = f"{1e3 * direct:.0f}", f"{1e3 * fast:.0f}", f"{direct / fast:.2f}"
        row(bank.bands, bank.length, degree, *times, taken)


def is_fast(c: tw.Coefficients) -> bool:
    """The bands of a fast form lie in one tensor."""
    return c.approx.untyped_storage().data_ptr() == c.details[0][0].untyped_storage().data_ptr()


def round_trip(layer: tw.nn.DWT, x: torch.Tensor, backend: str | None) -> Callable[[], object]:
    def call() -> torch.Tensor:
        return layer.inverse(layer(x))

    return call if backend is None else tw.use_backend(backend)(call)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    print(machine(["torch", "numba"]))
    audio(rounds)
    with torch.no_grad():
        cosine = [tw.nn.CosineModulatedBank(*size).randomize()() for size in SIZES + LARGE]
        factored = [tw.design.regular_mband(m, length // m) for m, length in SIZES + LARGE]
        factored += [tw.nn.HouseholderBank(64, 256, degree=d).randomize()() for d in (16, 48, 96)]
    against_direct("Cosine-modulated", cosine, rounds)
    against_direct("Factored", factored, rounds)


if __name__ == "__main__":
    main()
