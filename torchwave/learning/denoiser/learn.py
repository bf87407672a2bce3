"""The public `learn_denoiser`, and the training of a denoiser's passes."""

import functools
import math
import statistics
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torchwave.fitting.crops import even_crop
from torchwave.fitting.descent import Group, descend
from torchwave.functional.arguments import Dims
from torchwave.learning.denoiser.baseline import DenoiseOptions, denoise_with, tune_denoise
from torchwave.learning.denoiser.trials import (
    Trial,
    draw_trial,
    sample_in_noise_units,
    white_noise,
)
from torchwave.learning.sample import Sample
from torchwave.nn.learned.denoiser import LearnedDenoiser, default_sizes, run_passes
from torchwave.nn.learned.denoiser_pass import Sizes
from torchwave.nn.learned.denoiser_report import DenoiserReport
from torchwave.runtime.checks import as_boolean, as_integer, as_real_between
from torchwave.runtime.progress import progress_bar

STEPS = 600

_TAP_RATES = (0.01, 0.005)  # Along one dim, and along more.
_RULE_RATE = 0.04

# The crops are scaled by random factors whose logarithms have this deviation. Without that, the
# filters learn the heights of the few peaks that a short recording has.
_JITTER = 0.2

# The samples of a step, and of each of its crops along one dim.
_STEP_SAMPLES = 2**13
_SIGNAL_CROP = 2**11
_LARGEST_BAND = 3 * 2**13  # On average over the levels. Larger ones make the crop shrink.

# The samples of a trial's crops, and of each of the three trials.
_TRIAL_CROP = 2**14
_TUNING_SAMPLES = 2**16
_VALIDATION_SAMPLES = 2**16
_REPORT_SAMPLES = 2**18

# A denoiser has up to so many levels more than by default, to keep the noise that stays in its
# approximation below this share of the error of `denoise`.
_MOST_EXTRA_LEVELS = (2, 1)  # Along one dim, and along more.
_SHARE_OF_APPROXIMATION = 0.25


def learn_denoiser(
    clean: Any,
    *,
    sigma: float,
    dim: Dims | None = None,
    color_dim: int | None = None,
    steps: int = STEPS,
    device: Any = None,
    seed: int | None = None,
    progress: bool = True,
) -> LearnedDenoiser:
    """Learn to remove white noise from one kind of signal, given clean examples of it.

    A quarter of the data is held out. On the rest, with noise added, it finds the best options of
    `denoise`, and trains filters and thresholds. If those do not beat `denoise` on the held-out
    data, the denoiser falls back on it, and its report says so. This takes about half a minute.

    Under ``torchrun``, with a process group, every rank must call it. They average their gradients
    and all return the same denoiser.

    Args:
        clean: Signals without noise, of any scale and offset: a tensor, a ``Dataset``, a
            ``DataLoader`` or a list of batches. Of an item with labels, the first entry is taken.
            It needs 512 samples in all, and tens of thousands are better.
        sigma: The standard deviation of the noise that is to be removed, in the units of ``clean``.
        dim: The dims of one signal, in the tensor or in a batch. As in `denoise`, the default is
            the last two, if the tensor or an item has two. So a tensor of 1-D signals needs
            ``dim=-1``.
        color_dim: A dim of correlated channels, such as red, green and blue, as in `denoise`. Other
            channels are treated as signals of their own.
        steps: The steps of training. A quarter of the default gives most of the gain.
        device: Where to work, and to put the result. By default, where the data is.
        seed: Makes the result repeatable, and leaves PyTorch's global generator alone.
        progress: Whether to show a progress bar.

    Returns:
        An `nn.LearnedDenoiser` in evaluation mode. ``print`` its ``report`` to see how it did.

    Raises:
        TypeError: If ``clean`` is none of those, or ``sigma`` is no number.
        ValueError: If there is too little data, it is constant or not finite, a dim is out of
            range, or ``sigma`` is not positive or is out of all proportion to the data.

    Examples:
        >>> clean = (torch.arange(4000) % 50 == 0).float() - (torch.arange(4000) % 50 == 3).float()
        >>> d = tw.learn_denoiser(clean[:600], sigma=0.2, steps=25, seed=0, progress=False)
        >>> noisy = clean + 0.2 * torch.randn(4000)
        >>> bool((d(noisy) - clean).std() < (tw.denoise(noisy) - clean).std())
        True
    """
    sigma = as_real_between("sigma", sigma, 0, math.inf)
    steps = as_integer("steps", steps, 0)
    progress = as_boolean("progress", progress)

    with torch.inference_mode(False), torch.enable_grad():
        sample = sample_in_noise_units(clean, sigma=sigma, dim=dim, color_dim=color_dim, seed=seed)
        default_sizes(len(sample.dims))  # This refuses too many dims, before any work.
        if device is not None:
            sample = sample.to(device)

        with progress_bar("tuning denoise", is_wanted=progress) as tries:
            tuning = draw_trial(sample, sample.training, samples=_TUNING_SAMPLES, crop=_TRIAL_CROP)
            options = tune_denoise(tuning, _halvings(tuning.clean), tries.update)
            level = _level_for(tuning, options)

        with progress_bar("learn_denoiser", is_wanted=progress, total=steps) as done:
            return _learn(sample, sigma, level, options, steps, done.update).eval()


def train_passes(
    passes: torch.nn.ModuleList,
    sample: Sample,
    crops: tuple[int, list[int]],
    steps: int,
    after_step: Callable[[], object],
) -> None:
    """Train on such crops as `choose_crops` gives, and keep the best checkpoint."""
    dims = sample.tile_dims
    validation = draw_trial(sample, sample.held_out, samples=_VALIDATION_SAMPLES, crop=_TRIAL_CROP)
    count, sizes = crops

    def batch_loss() -> Tensor:
        clean = sample.crops(count, sizes)
        exponents = white_noise([count] + [1] * len(dims), clean, sample.generator)
        clean = clean * (_JITTER * exponents).exp()

        noisy = clean + white_noise(clean.shape, clean, sample.generator)
        return (run_passes(passes, noisy, dims) - clean).square().mean()

    def validation_loss() -> float:
        return validation.error(lambda noisy: run_passes(passes, noisy, dims))

    groups = _parameter_groups(passes, len(dims))
    descend(
        groups, batch_loss, validation_loss, steps=steps, ranks=sample.ranks, after_step=after_step
    )


def _learn(
    sample: Sample,
    sigma: float,
    level: int,
    options: DenoiseOptions,
    steps: int,
    after_step: Callable[[], object],
) -> LearnedDenoiser:
    """Train a denoiser, and compare it with `denoise` at these options."""
    build = functools.partial(
        LearnedDenoiser,
        sigma,
        dim=sample.dims,
        color_dim=sample.channel_dim,
        level=level,
        device=sample.training.device,
        dtype=torch.float32,
    )
    denoiser = build()
    passes = denoiser.passes
    learned = functools.partial(run_passes, passes, dims=sample.tile_dims)

    trial = draw_trial(sample, sample.held_out, samples=_REPORT_SAMPLES, crop=_REPORT_SAMPLES)
    before = trial.score(learned)
    train_passes(passes, sample, choose_crops(sample.training, denoiser), steps, after_step)

    held_out = min(sample.held_out.numel(), trial.clean.numel())
    report = DenoiserReport(
        noisy=trial.score(lambda noisy: noisy),
        denoise=trial.score(denoise_with(options)),
        before=before,
        after=trial.score(learned),
        options=options,
        sigma=sigma,
        dim=sample.dims,
        steps=steps,
        held_out=int(sample.ranks.sum(torch.tensor(held_out, device="cpu"))),
    )

    if not report.paid:
        denoiser = build(fallback=options)
        denoiser.passes = passes
    denoiser.report = report
    return denoiser


def _halvings(tiles: Tensor) -> int:
    """How often the longest dim of these signals can be halved."""
    return max(max(tiles.shape[1:]).bit_length() - 1, 1)


def _level_for(trial: Trial, options: DenoiseOptions) -> int:
    """The default number of levels; but more for smooth signals, and fewer for short ones."""
    ndim = trial.clean.ndim - 1
    usual = default_sizes(ndim).level
    most = min(usual + _MOST_EXTRA_LEVELS[min(ndim, 2) - 1], options["level"])
    allowed_noise = _SHARE_OF_APPROXIMATION * trial.error(denoise_with(options))

    # Each level halves the approximation's share of the noise once for each dim.
    level = usual
    while level < most and 0.5 ** (level * ndim) > allowed_noise:
        level += 1

    # The filters of a deeper level would see little but mirrored margins.
    return max(min(level, _halvings(trial.clean) - 2), 1)


def choose_crops(tiles: Tensor, denoiser: LearnedDenoiser) -> tuple[int, list[int]]:
    """The number and the sizes of a step's crops. Its cost goes by their bands, which grow."""
    sizes = Sizes(len(denoiser.dim), denoiser.level, denoiser.bands, denoiser.length)

    def mean_band(crop: list[int]) -> float:
        growths = [sizes.growth(level + 1) for level in range(sizes.level)]
        return statistics.mean(math.prod(size + growth for size in crop) for growth in growths)

    # Along several dims, the growth would outweigh a crop that is smaller than a whole step.
    samples = _SIGNAL_CROP if sizes.ndim == 1 else _STEP_SAMPLES
    while samples > _SIGNAL_CROP and mean_band(even_crop(tiles.shape[1:], samples)) > _LARGEST_BAND:
        samples //= 2

    crop = even_crop(tiles.shape[1:], samples)
    return math.ceil(_STEP_SAMPLES / mean_band(crop)), crop


def _parameter_groups(passes: torch.nn.ModuleList, ndim: int) -> list[Group]:
    """The parameters of the thresholds, which learn quickly, and those of the filters."""
    rule: list[Tensor] = []
    filters: list[Tensor] = []
    for name, parameter in passes.named_parameters():
        is_of_rule = name.endswith(("log_threshold", "log_steepness"))
        (rule if is_of_rule else filters).append(parameter)
    return [Group(rule, _RULE_RATE), Group(filters, _TAP_RATES[min(ndim, 2) - 1])]
