"""The command ``denoise``, which runs `torchwave.denoise` on a file."""

from pathlib import Path
from typing import Any

from torchwave.cli import media
from torchwave.cli.arguments import check_output, find_bank, find_device
from torchwave.cli.failures import blame
from torchwave.denoising.denoise import denoise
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
) -> None:
    """Take white noise out of an image, a sound or a .npy file."""
    bank = None if wavelet is None else find_bank(wavelet)
    work_device = find_device(device)
    contents = media.read(source)

    if output is None:
        output = media.lossless_name(source.with_stem(f"{source.stem}.denoised"), contents)
    check_output(output, [source, wavelet], force=force)
    media.check_suffix(output, contents.kind)

    with blame(source):
        channels = contents.measured_channels()
        noisy = to_floating(contents.samples)[channels]
        if not noisy.isfinite().all():
            raise ValueError("it holds NaN or infinity")

        clean = denoise(
            noisy.to(work_device),
            bank,
            sigma=sigma,
            threshold=_parse_threshold(threshold),
            level=level,
            dim=contents.signal_dims(dims),
            color_dim=0 if contents.is_rgb() else None,
        ).cpu()

    # An image's alpha stays as it was. NumPy can assign to unsigned types, which PyTorch cannot.
    samples = contents.samples.clone()
    samples.numpy()[channels] = round_to_type(clean, samples.dtype).numpy()
    media.write(output, contents._replace(samples=samples))

    removed = (clean - noisy).abs().double().square().mean().sqrt()
    print(f"{output}: what was taken out has a root mean square of {removed:.4g}")


def _parse_threshold(text: str | None) -> Any:
    """The number that ``--threshold`` spells, or else the name of a rule, as it is."""
    if text is None:
        return None
    try:
        return float(text)
    except ValueError:
        return text
