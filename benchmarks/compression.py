"""Compare the codec with JPEG 2000 (OpenJPEG, through Pillow), in size, quality and time."""

import argparse
import functools
import io
import statistics

import constriction
import numpy as np
import torch
from photographs import COLOR, GREY, photograph, psnr
from PIL import Image
from timing import header, machine, race, row

import torchwave as tw

RATES = [None, 0.25, 0.5, 1, 2]  # Bits a pixel.


def to_jpeg2000(image: np.ndarray, rate: float | None) -> bytes:
    """A bare codestream, with the colour transform, and the 9/7 wavelet if lossy."""
    color, buffer = image.ndim == 3, io.BytesIO()
    lossy = (
        {}
        if rate is None
        else {"irreversible": True, "quality_layers": [(24 if color else 8) / rate]}
    )
    Image.fromarray(image).save(buffer, "JPEG2000", no_jp2=True, mct=int(color), **lossy)
    return buffer.getvalue()


def from_jpeg2000(data: bytes) -> np.ndarray:
    return np.asarray(Image.open(io.BytesIO(data)))


def step_for(x: torch.Tensor, size: int) -> float:
    """About the step that gives a stream of this size."""
    low, high = 0.25, 512.0
    for _ in range(6):
        step = (low * high) ** 0.5
        longer = len(tw.codec.encode(x, step, dim=(0, 1))) > size
        low, high = (step, high) if longer else (low, step)
    return step


def compare(image: np.ndarray, rate: float | None, rounds: int) -> tuple[float, dict[str, float]]:
    """Our size over theirs, or our gain in dB at their size; and the times."""
    theirs, x = to_jpeg2000(image, rate), torch.from_numpy(image)
    encode = functools.partial(tw.codec.encode, x, dim=(0, 1), size=rate and len(theirs))
    ours = encode()
    found = tw.codec.decode(ours)
    assert torch.equal(found, x) if rate is None else len(ours) <= len(theirs)
    step = rate and step_for(x, len(ours))
    calls = {
        "encode": encode,
        "encode by step": functools.partial(tw.codec.encode, x, step, dim=(0, 1)),
        "their encode": functools.partial(to_jpeg2000, image, rate),
        "decode": functools.partial(tw.codec.decode, ours),
        "their decode": functools.partial(from_jpeg2000, theirs),
    }
    if rate is None:
        return len(ours) / len(theirs), race(calls, rounds)
    return psnr(found, image) - psnr(from_jpeg2000(theirs), image), race(calls, rounds)


def range_coders(rounds: int) -> None:
    """A model that follows its neighbours needs each symbol before it can ask for the next."""
    image = photograph("moon")
    c = tw.dwt(torch.from_numpy(image), "bior4.4", dim=(0, 1), mode="interval")
    symbols = (c.flatten() / 4).int().clamp(-64, 64).numpy()
    model, encoder = (
        constriction.stream.model.QuantizedLaplace(-64, 64, 0, 0.5),
        constriction.stream.queue.RangeEncoder(),
    )
    encoder.encode(symbols, model)

    def one_by_one() -> None:
        decoder = constriction.stream.queue.RangeDecoder(encoder.get_compressed())
        for _ in range(len(symbols)):
            decoder.decode(model)

    calls = {
        "constriction, a call for each symbol, with no model to update": one_by_one,
        "torchwave, the whole decoder": functools.partial(
            tw.codec.decode, tw.codec.encode(torch.from_numpy(image), 4)
        ),
        "OpenJPEG, the whole decoder": functools.partial(from_jpeg2000, to_jpeg2000(image, 0.5)),
    }
    header("Decoding a 512 x 512 image", "coder", "ms")
    for name, seconds in race(calls, rounds).items():
        row(name, f"{1e3 * seconds:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds = parser.parse_args().rounds
    print(machine(["torch", "numba", "pillow", "constriction"]))
    results = {
        name: [compare(photograph(name), rate, rounds) for rate in RATES] for name in GREY + COLOR
    }
    rates = ["lossless", *[f"{rate} bpp" for rate in RATES[1:]]]
    header("Size over theirs, and gain in dB at equal size", "image", *rates)
    for name, ((ratio, _), *lossy) in results.items():
        row(name, f"{ratio:.3f}", *[f"{gain:+.2f}" for gain, _ in lossy])
    header("Time over theirs: geometric mean, and worst", "", *rates)
    for parts in (["encode"], ["encode by step"], ["decode"], ["encode", "decode"]):
        cells = []
        for column in zip(*results.values(), strict=True):
            ratios = [
                sum(t[p] for p in parts) / sum(t[f"their {p.split()[0]}"] for p in parts)
                for _, t in column
            ]
            cells.append(f"{statistics.geometric_mean(ratios):.1f}, {max(ratios):.1f}")
        row(" and ".join(parts), *cells)
    range_coders(rounds)


if __name__ == "__main__":
    main()
