"""Compress photographs to the largest 5% of their coefficients, and then learn two transforms."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import learned_shapes
import matplotlib.figure
import numpy as np
import PIL.Image
import PIL.ImageOps
import skimage.data
import torch
from torch import Tensor

import torchwave as tw

SIZE, KEPT, PLANE = 512, 0.05, (-2, -1)

SAMPLES = ["astronaut", "coffee", "chelsea", "rocket"]


def photographs(files: list[Path]) -> Tensor:
    """The files, or scikit-image's samples, cut to squares: ``[N, 3, SIZE, SIZE]`` in 0 to 1."""
    images = [PIL.ImageOps.exif_transpose(PIL.Image.open(file)) for file in files]
    images = images or [PIL.Image.fromarray(getattr(skimage.data, name)()) for name in SAMPLES]
    squares = [
        PIL.ImageOps.fit(_eight_bits(image).convert("RGB"), (SIZE, SIZE)) for image in images
    ]
    return torch.from_numpy(np.stack(squares)).permute(0, 3, 1, 2).contiguous() / 255


def _eight_bits(image: PIL.Image.Image) -> PIL.Image.Image:
    if not image.mode.startswith(("I", "F")):
        return image
    deep = np.asarray(image, dtype=float)  # Pillow would clip these, not scale them.
    return PIL.Image.fromarray((255 * (deep - deep.min()) / (np.ptp(deep) or 1)).astype(np.uint8))


def keep_largest(c: tw.Coefficients, count: int) -> tw.Coefficients:
    """All but the ``count`` largest coefficients of each plane set to zero."""
    flat = c.flatten()
    places = flat.abs().topk(count, sorted=False).indices
    return c.unflatten(torch.zeros_like(flat).scatter(-1, places, flat.gather(-1, places)))


def psnr(y: Tensor, x: Tensor) -> Tensor:
    """In decibels, for each image of a batch."""
    return -10 * (y - x).square().flatten(1).mean(1).log10()


def seconds(call: Callable[[], Tensor]) -> float:
    """The best of five times."""
    times = []
    for _ in range(5):
        start = time.perf_counter()
        call()[0, 0, 0, 0].item()  # Reading a value waits for a GPU.
        times.append(time.perf_counter() - start)
    return min(times)


def compress(x: Tensor, folder: Path) -> None:
    def forward() -> tw.Coefficients:
        return tw.dwt(x, "bior4.4", level=4, dim=PLANE)

    def round_trip() -> Tensor:
        return tw.idwt(forward(), "bior4.4")

    c = forward()
    y = tw.idwt(keep_largest(c, int(KEPT * SIZE**2)), "bior4.4")
    print(f"{len(x)} photographs of {SIZE} x {SIZE}, bior4.4, 4 levels")
    print(f"  back end          {tw.backend_for(x)}")
    print(f"  round-trip error  {(round_trip() - x).abs().max():.1e}")
    print(f"  PSNR, {KEPT:.0%} kept    ", ", ".join(f"{db:.1f} dB" for db in psnr(y, x)))
    fast = seconds(round_trip)
    with tw.use_backend("conv"):
        slow = seconds(round_trip)
    print(f"  round trip        {fast * 1e3:.1f} ms, {slow / fast:.0f} times as fast as on conv")

    figure = matplotlib.figure.Figure(figsize=(15, 5.4), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    tw.plot.subbands(c.map(lambda band: band[0]), ax=middle).set_title("subbands")
    for axes, title, image in [(left, "original", x[0]), (right, f"{KEPT:.0%} kept", y[0])]:
        axes.imshow(image.permute(1, 2, 0).clamp(0, 1).cpu())
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(folder / "subbands.png")
    print(f"  picture           {folder / 'subbands.png'}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="images; default: some samples")
    learned_shapes.add_options(parser)
    options = parser.parse_args()
    try:
        x = photographs(options.files).to(options.device)
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(str(error))
    compress(x, options.out)
    learned_shapes.learn_and_draw(
        options.out, options.device, steps=options.steps, wavelets=options.wavelets
    )


if __name__ == "__main__":
    main()
