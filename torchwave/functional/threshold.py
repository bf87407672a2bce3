"""The rules that set small coefficients to zero and shrink the others.

A wavelet transform gathers a signal in a few large coefficients, but spreads noise over all of
them. So dropping the coefficients below a *threshold* removes mostly noise. A *rule* says what
becomes of those above it.
"""

from typing import Any, Literal, get_args

import torch
from torch import Tensor

from torchwave.functional.arguments import Dims, as_signal, negative_dims
from torchwave.runtime.checks import as_real, did_you_mean
from torchwave.runtime.devices import at_least_float32
from torchwave.runtime.tracing import is_readable

Rule = Literal["soft", "hard", "garrote", "firm"]
RULES: tuple[str, ...] = get_args(Rule)


def threshold(
    x: Tensor,
    value: float | Tensor,
    rule: Rule = "soft",
    *,
    upper: float | Tensor | None = None,
    dim: Dims | None = None,
) -> Tensor:
    """Set the small entries of ``x`` to zero and shrink the others, as in denoising coefficients.

    Signs and phases are kept, and a threshold of 0 is the identity. Values and gradients are
    finite at every threshold. The hard rule has no gradient in its threshold.

    Args:
        x: A real or complex tensor. Integers and booleans become the default float type.
        value: The threshold ``t``, below which a magnitude becomes zero: a number, or a tensor that
            broadcasts to ``x``. A negative one is refused; in a tensor that is traced or not on the
            CPU, it counts as 0.
        rule: What becomes of a magnitude ``m >= t``. It is ``m - t`` for ``"soft"``, ``m`` for
            ``"hard"``, and ``m - t^2 / m`` for ``"garrote"``. For ``"firm"`` it rises straight from
            0 at ``t`` to ``m`` at ``upper``, and is ``m`` from there on.
        upper: The magnitude from which the firm rule changes nothing. It is at least ``value``, and
            by default twice that.
        dim: If given, whole vectors along this dim or these dims are shrunk together. The magnitude
            of a vector is its Euclidean length.

    Returns:
        A new tensor in the shape of ``x``.

    Raises:
        ValueError: If the rule is unknown, a threshold is negative or does not broadcast, or
            ``upper`` is below ``value`` or is given with another rule.

    Examples:
        >>> x = torch.tensor([-3.0, 0.5, 1.5])
        >>> tw.threshold(x, 1), tw.threshold(x, 1, "hard")
        (tensor([-2.0000,  0.0000,  0.5000]), tensor([-3.0000,  0.0000,  1.5000]))
        >>> tw.threshold(torch.tensor([[3.0, 4.0], [0.3, 0.4]]), 2.5, dim=1)
        tensor([[1.5000, 2.0000],
                [0.0000, 0.0000]])
    """
    x = as_signal("x", x)
    check_rule(rule)
    if upper is not None and rule != "firm":
        raise ValueError(f"upper is for rule='firm', but the rule is {rule!r}")

    wide = at_least_float32(x)
    vector_lengths = None
    if dim is not None:
        dims = negative_dims(dim, x.ndim)
        vector_lengths = torch.linalg.vector_norm(_safe_abs(wide), dim=dims, keepdim=True)

    # There can be a threshold for each entry, or else for each vector.
    compared = wide if vector_lengths is None else vector_lengths
    low = as_nonnegative("value", value, compared)
    high = None
    if upper is not None:
        high = as_nonnegative("upper", upper, compared)
        if is_readable(low) and is_readable(high) and (high < low).any():
            raise ValueError(f"upper must be at least value, got upper={upper} and value={value}")

    return shrink(wide, low, rule, upper=high, magnitude=vector_lengths).to(x.dtype)


def shrink(
    x: Tensor,
    value: Tensor,
    rule: Rule,
    upper: Tensor | None = None,
    magnitude: Tensor | None = None,
) -> Tensor:
    """Do the work of `threshold`, with no checks.

    ``x`` is scaled by the factor by which the rule scales ``magnitude``, which is by default its
    own. The tensors must be in single precision at least, and broadcast against each other.
    """
    uses_own_magnitude = magnitude is None
    if magnitude is None:
        magnitude = _safe_abs(x)

    is_small = magnitude < value
    if rule == "hard":
        return torch.where(is_small, 0, x)

    # Where the result is zero anyway, the threshold is masked before it is used. Otherwise a
    # quotient could be infinite there, and its product with a gradient of 0 would be NaN.
    masked_value = torch.where(is_small, 0, value)
    if rule == "soft" and uses_own_magnitude and not x.is_complex():
        return torch.where(is_small, 0, x - x.sign() * masked_value)

    tiny = torch.finfo(magnitude.dtype).tiny
    ratio = masked_value / magnitude.clamp(min=tiny)
    gain = 1 - (ratio.square() if rule == "garrote" else ratio)

    if rule == "firm":
        # Below `upper`, this is the soft rule divided by its own gain at `upper`.
        if upper is None:
            upper = 2 * value
        is_below_upper = magnitude < upper
        gain_at_upper = 1 - torch.where(is_below_upper, masked_value, 0) / upper.clamp(min=tiny)
        gain = torch.where(is_below_upper, gain / gain_at_upper, 1)

    return torch.where(is_small, 0, x * gain)


def check_rule(rule: Any) -> None:
    """Refuse what is not the name of a rule."""
    if not isinstance(rule, str) or rule not in RULES:
        raise ValueError(
            f"unknown rule {rule!r}{did_you_mean(str(rule), RULES)} The rules are {list(RULES)}"
        )


def as_nonnegative(name: str, given: Any, like: Tensor) -> Tensor:
    """Check that an argument is at least 0, and make it a real tensor that broadcasts to ``like``.

    The result is on the device of ``like``, in its precision but at least in float32.
    """
    dtype = torch.float64 if like.dtype in (torch.float64, torch.complex128) else torch.float32

    if not isinstance(given, Tensor):
        number = as_real(name, given, "a real number or a tensor")
        if not number >= 0:  # Written this way, the test refuses NaN too.
            raise ValueError(f"{name} must be at least 0, got {given}")
        return like.new_full((), min(number, torch.finfo(dtype).max), dtype=dtype)

    if given.is_complex() or given.dtype == torch.bool:
        raise TypeError(f"{name} must hold real numbers, got {given.dtype}")
    _check_broadcasts(name, given, like)
    if is_readable(given) and not (given >= 0).all():
        raise ValueError(f"{name} must be at least 0, but holds {given.min().item()}")

    # A tensor that could not be read may still hold negative numbers, which count as 0.
    tensor = given.to(like.device, dtype)
    return torch.where(tensor < 0, 0, tensor)


def _check_broadcasts(name: str, given: Tensor, like: Tensor) -> None:
    """Refuse a tensor that cannot be expanded to the shape of ``like``."""
    trailing_sizes = zip(given.shape[::-1], like.shape[::-1], strict=False)
    if given.ndim > like.ndim or any(own != 1 and own != size for own, size in trailing_sizes):
        raise ValueError(
            f"{name} must broadcast to the shape {list(like.shape)}, got {list(given.shape)}"
        )


def _safe_abs(x: Tensor) -> Tensor:
    """The magnitudes of ``x``, with 0 for a subnormal complex number, whose gradient overflows."""
    if not x.is_complex():
        return x.abs()

    magnitude = x.detach().abs()
    is_subnormal = magnitude < torch.finfo(magnitude.dtype).tiny
    return torch.where(is_subnormal, 0, x).abs()
