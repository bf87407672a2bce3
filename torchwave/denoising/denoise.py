"""The public `denoise`."""

from typing import Any

from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.denoising.learned_transform import is_learned_transform, rotation_of
from torchwave.denoising.noise_level import estimate_sigma
from torchwave.denoising.noise_units import (
    apply_in_noise_units,
    check_color_dim,
    check_sigma,
    default_dims,
)
from torchwave.denoising.options import Threshold, Transform, check_options
from torchwave.denoising.shrinkage import remove_unit_noise
from torchwave.functional.arguments import Dims, Modes, as_signal, check_not_empty, negative_dims
from torchwave.functional.threshold import Rule
from torchwave.runtime.checks import MAX_LEVELS, as_integer


def denoise(
    x: Tensor,
    wavelet: WaveletLike | None = None,
    *,
    dim: Dims | None = None,
    sigma: float | Tensor | None = None,
    threshold: Threshold | float | None = None,
    rule: Rule | None = None,
    transform: Transform = "swt",
    level: int | None = None,
    mode: Modes | None = None,
    color_dim: int | None = None,
    channel_dim: int = 1,
) -> Tensor:
    """Remove white noise from signals or images, and keep their edges.

    A wavelet transform gathers a signal into a few large coefficients, and spreads the noise over
    all of them. So the small details are cleared, and the transform is undone. The coarse
    approximation is left alone. Each signal of a batch is treated on its own, as are the two parts
    of a complex one.

    Args:
        x: Any shape, real or complex. Integers become the default float type, and keep their scale.
        wavelet: The filters, as in `dwt`, which may be an `nn.PerLevel`. By default ``"sym8"``
            along one dim, and ``"db2"`` along more. An `nn.LearnedTransform` gives its filters, the
            defaults of ``dim`` and ``level``, and any rotation of its channels, but not its mode.
            For filters that are learned to denoise, see `learn_denoiser`.
        dim: The dims of one signal; the others are batch dims. The default is the last two, if
            there are two, so a batch of 1-D signals needs ``dim=-1``.
        sigma: The standard deviation of the noise: a number, or a tensor with size 1 along ``dim``.
            By default it is estimated for each signal, from the median of its finest details.
        threshold: Which coefficients count as small. A number is a multiple of the noise in each
            band, and ``"universal"`` is the multiple ``sqrt(2 ln N)`` for N samples. ``"sure"`` and
            ``"bayes"`` adapt to each band. ``"local"`` judges a coefficient by the energy of those
            around it, and is better on images in twice the time. The default is 3 along one dim,
            and ``"bayes"`` along more.
        rule: How the other coefficients are shrunk, as in `threshold`. The default is ``"soft"``
            for ``"sure"`` and ``"bayes"``; ``"garrote"`` for ``"local"``, which makes it a Wiener
            filter; and ``"hard"`` for the rest.
        transform: ``"swt"`` averages over all shifts, and is best. ``"dwt"`` is quickest. ``"wpt"``
            takes the packet basis that promises each signal the least error, and needs an
            orthogonal bank.
        level: The number of scales. By default as many as the size bears, up to 8 along one dim
            and 3 along more, where the approximation then holds less than 2% of the noise. Strong
            noise may want one more. An `nn.PerLevel` gets at least a level for each bank.
        mode: How the signal is extended at its ends. By default ``symmetric`` for ``"dwt"`` and
            ``interval`` for ``"wpt"``. By default ``"swt"`` mirrors about ``2^level`` samples at
            each end and is then circular, so that its bands hardly grow.
        color_dim: A dim of correlated channels, such as red, green and blue, which share one
            ``sigma``. They are turned into their mean and differences first, unless an
            `nn.LearnedTransform` rotates them.
        channel_dim: The dim of the channels, for a bank that has filters for each channel.

    Returns:
        The denoised signals, with the shape and the float type of ``x``. They are differentiable.

    Raises:
        ValueError: If a name is unknown, a dim is out of range or empty, ``color_dim`` is among
            ``dim``, ``sigma`` or ``threshold`` is negative, the bank does not suit ``"wpt"``, or
            ``x`` lacks the channels that an `nn.LearnedTransform` rotates.

    Examples:
        >>> clean = torch.linspace(0, 9, 2000).sin().sign()
        >>> noisy = clean + 0.2 * torch.randn(2000)
        >>> (tw.denoise(noisy) - clean).std().item() < 0.06
        True
    """
    x = as_signal("x", x)
    learned: Any = wavelet if is_learned_transform(wavelet) else None
    if dim is None:
        dim = default_dims(x.ndim) if learned is None else learned.dim
    dims = negative_dims(dim, x.ndim)
    check_not_empty(x.shape, dims)
    color_dims = check_color_dim(color_dim, dims, x.ndim)
    if sigma is not None:
        sigma = check_sigma(sigma, x, dims + color_dims)

    rotation = None
    if learned is not None:
        rotation = rotation_of(learned, x, dims)
        wavelet = learned.wavelet
        level = learned.level if level is None else level

    # A rotation that was learned for these channels does the work of the colours' fixed one.
    if rotation is not None and rotation.dim in color_dims:
        color_dims = ()

    options = check_options(
        x.ndim,
        dims,
        wavelet=wavelet,
        threshold=threshold,
        rule=rule,
        transform=transform,
        mode=mode,
        channel_dim=channel_dim,
        rotation=rotation,
    )
    if level is None:
        level = options.default_level(x)
    level = as_integer("level", level, 0, MAX_LEVELS)
    if level == 0 or x.numel() == 0:
        return x.clone()

    return apply_in_noise_units(
        lambda signal: remove_unit_noise(signal, level, options),
        x,
        (lambda signal: estimate_sigma(signal, options)) if sigma is None else sigma,
        dims,
        color_dims,
    )
