"""The command ``denoise``."""

from pathlib import Path
from typing import Any

import torch

import torchwave.denoising.denoise as task
from torchwave.cli import media
from torchwave.cli.arguments import bank_from, check_output, device_from
from torchwave.cli.failures import about
from torchwave.pixels import color_count, round_to_type, to_floating


def denoise(
    source: Path,
    output: Path | None,
    force: bool,
    wavelet: str | None,
    sigma: float | None,
    threshold: str | None,
    level: int | None,
    dims: int | None,
    device: str,
) -> None:
    """Take white noise out of an image, a sound or a .npy file."""
    bank, place, found = bank_from(wavelet), device_from(device), media.read(source)
    output = output or media.lossless_name(source.with_stem(f"{source.stem}.denoised"), found.kind)
    check_output(output, [source, wavelet], force)
    media.check_suffix(output, found.kind)
    x, image = found.samples, found.kind == "image"
    x, alpha = x.tensor_split([color_count(x) if image else len(x)])
    with about(source):
        wide = to_floating(x)
        if not wide.isfinite().all():
            raise ValueError("it holds NaN or infinity")
        options: Any = {"sigma": sigma, "threshold": _threshold(threshold), "level": level}
        options |= {"dim": found.dims(dims), "color_dim": 0 if image and len(x) == 3 else None}
        y = task.denoise(wide.to(place), bank, **options).cpu()
    media.write(output, found._replace(samples=torch.cat([round_to_type(y, x.dtype), alpha])))
    removed = (y - wide).abs().double().square().mean().sqrt()
    print(f"{output}: what was taken out has a root mean square of {removed:.4g}")


def _threshold(text: str | None) -> Any:
    try:
        return text and float(text)
    except ValueError:
        return text
