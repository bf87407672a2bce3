"""The command ``denoise``, which runs `torchwave.denoise` on a file."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchwave.cli import media
from torchwave.cli.arguments import check_output, find_bank, find_device
from torchwave.cli.failures import blame
from torchwave.cli.gaps import bridge_gaps
from torchwave.cli.tables.options import TableOptions
from torchwave.denoising.denoise import denoise
from torchwave.denoising.noise_level import estimate_sigma
from torchwave.denoising.options import check_options
from torchwave.pixels import round_to_type, to_floating


def run_denoise(
    *,
    source: Path,
    output: Path | None,
    force: bool,
    wavelet: str | None,
    sigma: float | None,
    threshold: str | None,
    level: int | None,
    dims: int | None,
    device: str,
    table_options: TableOptions,
) -> None:
    """Take white noise out of an image, a sound, a table or a .npy file."""
    bank = None if wavelet is None else find_bank(wavelet)
    work_device = find_device(device)
    contents = media.read(source, table_options)

    if output is None:
        output = media.lossless_name(source.with_stem(f"{source.stem}.denoised"), contents)
    check_output(output, [source, wavelet], force=force)
    media.check_writable(output, contents)

    with blame(source):
        channels = contents.measured_channels()
        noisy = to_floating(contents.samples)[channels]
        settings: dict[str, Any] = {
            "wavelet": bank,
            "sigma": sigma,
            "threshold": _parse_threshold(threshold),
            "level": level,
            "dim": contents.signal_dims(dims),
            "color_dim": 0 if contents.is_rgb() else None,
        }

        if noisy.isfinite().all():
            clean = denoise(noisy.to(work_device), **settings).cpu()
        elif contents.kind == "table":
            clean = torch.stack([_denoise_around_gaps(x, settings, work_device) for x in noisy])
        else:
            raise ValueError("it holds NaN or infinity")

        if not torch.equal(clean.isfinite(), noisy.isfinite()):
            raise ValueError(f"its values are too large to be transformed as {noisy.dtype}")

    # An image's alpha stays as it was. NumPy can assign to unsigned types, which PyTorch cannot.
    samples = contents.samples.clone()
    samples.numpy()[channels] = round_to_type(clean, samples.dtype).numpy()
    media.write(output, contents._replace(samples=samples))

    removed = (clean - noisy).abs().double().square().nanmean().sqrt()
    print(f"{output}: what was taken out has a root mean square of {removed:.4g}")


def _denoise_around_gaps(signal: Tensor, settings: dict[str, Any], device: torch.device) -> Tensor:
    """Denoise one signal of a table. Its gaps, which are NaN, stay gaps."""
    (present,) = signal.isfinite().nonzero(as_tuple=True)
    clean = signal.clone()
    if len(present) < 2:
        return clean

    # The lines across the gaps have no noise, and would make the estimate of it too low.
    if settings["sigma"] is None:
        options = check_options(
            1,
            (-1,),
            wavelet=settings["wavelet"],
            threshold=None,
            rule=None,
            transform="swt",
            mode=None,
            channel_dim=1,
        )
        settings = {**settings, "sigma": estimate_sigma(signal[present].to(device), options)}

    # Gaps at the ends are cut off, so that a column which starts late is treated as a shorter one.
    first = int(present[0])
    (bridged,) = bridge_gaps(signal[None, first : present[-1] + 1])
    clean[present] = denoise(bridged.to(device), **settings).cpu()[present - first]
    return clean


def _parse_threshold(text: str | None) -> Any:
    """The number that ``--threshold`` spells, or else the name of a rule, as it is."""
    if text is None:
        return None
    try:
        return float(text)
    except ValueError:
        return text
