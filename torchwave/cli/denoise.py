"""The command ``denoise``, which runs `torchwave.denoise` or a learned denoiser on a file."""

import math
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchwave.cli import media
from torchwave.cli.arguments import check_output, find_device
from torchwave.cli.failures import Failure, blame, print_note
from torchwave.cli.gaps import bridge_gaps
from torchwave.cli.many_bands import MOST_UNDECIMATED_BANDS, denoise_at_some_shifts
from torchwave.cli.tables.options import TableOptions
from torchwave.cli.wavelets import check_dims, find_filters, most_bands, point_at_channels
from torchwave.denoising.denoise import denoise
from torchwave.denoising.noise_level import estimate_sigma
from torchwave.denoising.options import check_options
from torchwave.nn import LearnedDenoiser, LearnedTransform, PerLevel
from torchwave.pixels import round_to_type, to_floating

# The noise that is found in a file may differ from a denoiser's by the first factor without a note.
# Fine detail can pass for noise, but not beyond the second: then the file is in other units.
_SIMILAR_NOISE = 1.5
_OTHER_UNITS = 10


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
    filters = None if wavelet is None else find_filters(wavelet)
    if isinstance(filters, LearnedDenoiser) and (threshold, level) != (None, None):
        raise Failure(f"{wavelet}: a learned denoiser has its own --threshold and --level")

    work_device = find_device(device)
    contents = media.read(source, table_options)

    if output is None:
        output = media.lossless_name(source.with_stem(f"{source.stem}.denoised"), contents)
    check_output(output, [source, wavelet], force=force)
    media.check_writable(output, contents)

    with blame(source):
        channels = contents.measured_channels()
        noisy = to_floating(contents.samples)[channels]
        has_gaps = not noisy.isfinite().all()
        if has_gaps and contents.kind != "table":
            raise ValueError("it holds NaN or infinity")

        dim = contents.signal_dims(dims)
        check_dims(wavelet, filters, dim, contents.kind)
        if isinstance(filters, torch.nn.Module):
            filters.to(work_device).requires_grad_(False)

        # The columns of a table with gaps are denoised one by one.
        shape = noisy.shape[-1:] if has_gaps else noisy.shape
        if isinstance(filters, LearnedTransform):
            point_at_channels(str(wavelet), filters, shape)
        if isinstance(filters, LearnedDenoiser):
            _point_at_signals(filters, shape, dim)

        settings: dict[str, Any] = {
            "wavelet": filters,
            "sigma": sigma,
            "threshold": _parse_threshold(threshold),
            "level": level,
            "dim": dim,
            "color_dim": 0 if contents.is_rgb() else None,
        }
        if has_gaps:
            clean = torch.stack([_denoise_around_gaps(x, settings, work_device) for x in noisy])
        else:
            clean = _denoise(noisy.to(work_device), settings).cpu()

        if not torch.equal(clean.isfinite(), noisy.isfinite()):
            raise ValueError(f"its values are too large to be transformed as {noisy.dtype}")

    # An image's alpha stays as it was. NumPy can assign to unsigned types, which PyTorch cannot.
    samples = contents.samples.clone()
    samples.numpy()[channels] = round_to_type(clean, samples.dtype).numpy()
    media.write(output, contents._replace(samples=samples))

    removed = (clean - noisy).abs().double().square().nanmean().sqrt()
    print(f"{output}: what was taken out has a root mean square of {removed:.4g}")


def _point_at_signals(denoiser: LearnedDenoiser, shape: torch.Size, dim: tuple[int, ...]) -> None:
    """Tell a denoiser where its dims lie here. If it mixes channels, they come first."""
    denoiser.dim = dim
    if denoiser.color_dim is not None:
        denoiser.color_dim = 0 if len(shape) > len(dim) else None


def _denoise(noisy: Tensor, settings: dict[str, Any]) -> Tensor:
    """Apply `denoise` with these arguments, or the learned denoiser that stands for the wavelet."""
    filters = settings["wavelet"]
    if isinstance(filters, LearnedDenoiser):
        sigma = _find_sigma(noisy, settings) if settings["sigma"] is None else settings["sigma"]
        clean: Tensor = filters(noisy, sigma=sigma)
        return clean

    if isinstance(filters, (PerLevel, LearnedTransform)):
        bands = most_bands(filters, len(settings["dim"]))
        if math.prod(bands) > MOST_UNDECIMATED_BANDS:
            return denoise_at_some_shifts(noisy, settings, bands)
    return denoise(noisy, **settings)


def _find_sigma(noisy: Tensor, settings: dict[str, Any]) -> Tensor | float:
    """The noise of each signal; or, as a rule, that for which a denoiser has learned."""
    filters = settings["wavelet"]
    if isinstance(filters, LearnedDenoiser):
        return _sigma_for_denoiser(noisy, filters)

    wavelet = filters.wavelet if isinstance(filters, LearnedTransform) else filters
    return _estimate_sigma(noisy, wavelet, settings["dim"])


def _sigma_for_denoiser(noisy: Tensor, denoiser: LearnedDenoiser) -> Tensor | float:
    """The denoiser's own sigma, unless it has learned in other units, such as 0 to 1 for 255."""
    found = _estimate_sigma(noisy, None, denoiser.dim)
    if denoiser.color_dim is not None:
        found = found.mean(denoiser.color_dim, keepdim=True)

    typical = found.median().item()
    lesser, greater = sorted([typical, denoiser.sigma])
    finding = f"its noise seems {typical:.3g}, and the denoiser learned for {denoiser.sigma:.3g}"
    if greater > _OTHER_UNITS * lesser:
        print_note(f"{finding}; it takes the first, unless --sigma gives another")
        return found

    if greater > _SIMILAR_NOISE * lesser:
        print_note(f"{finding}; it takes the second, unless --sigma gives another")
    return denoiser.sigma


def _estimate_sigma(noisy: Tensor, wavelet: Any, dim: tuple[int, ...]) -> Tensor:
    options = check_options(
        noisy.ndim,
        dim,
        wavelet=wavelet,
        threshold=None,
        rule=None,
        transform="swt",
        mode=None,
        channel_dim=1,
    )
    return estimate_sigma(noisy, options)


def _denoise_around_gaps(signal: Tensor, settings: dict[str, Any], device: torch.device) -> Tensor:
    """Denoise one signal of a table. Its gaps, which are NaN, stay gaps."""
    (present,) = signal.isfinite().nonzero(as_tuple=True)
    clean = signal.clone()
    if len(present) < 2:
        return clean

    # The lines across the gaps have no noise, and would make the estimate of it too low.
    if settings["sigma"] is None:
        settings = {**settings, "sigma": _find_sigma(signal[present].to(device), settings)}

    # Gaps at the ends are cut off, so that a column which starts late is treated as a shorter one.
    first = int(present[0])
    (bridged,) = bridge_gaps(signal[None, first : present[-1] + 1])
    clean[present] = _denoise(bridged.to(device), settings).cpu()[present - first]
    return clean


def _parse_threshold(text: str | None) -> Any:
    """The number that ``--threshold`` spells, or else the name of a rule, as it is."""
    if text is None:
        return None
    try:
        return float(text)
    except ValueError:
        return text
