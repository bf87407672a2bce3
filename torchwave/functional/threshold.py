"""The rules that set small coefficients to zero and shrink the others."""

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
    """``x`` with zeros where its magnitude is below ``value``, and shrunk by ``rule`` elsewhere.

    Signs and phases are kept, and a threshold of 0 is the identity. Values and gradients are
    finite at every threshold. The hard rule has no gradient in its threshold.

    Args:
        x: A real or complex tensor. Integers and booleans become the default float type.
        value: The threshold ``t``: a number, or a tensor that broadcasts to ``x``. A negative one
            is refused; in a tensor that is traced or not on the CPU, it counts as 0.
        rule: A magnitude ``m >= t`` becomes ``m - t`` (``"soft"``), ``m`` (``"hard"``) or
            ``m - t^2 / m`` (``"garrote"``). ``"firm"`` rises straight from 0 at ``t`` to ``m`` at
            ``upper``, and is ``m`` from there on.
        upper: For the firm rule; at least ``value``, and by default twice that.
        dim: Shrinks whole vectors along this dim or these dims, by their Euclidean length.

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
    magnitude = None
    if dim is not None:
        dims = negative_dims(dim, x.ndim)
        magnitude = torch.linalg.vector_norm(modulus(wide), dim=dims, keepdim=True)
    like = wide if magnitude is None else magnitude
    low = nonnegative("value", value, like)
    high = None if upper is None else nonnegative("upper", upper, like)
    if high is not None and is_readable(low) and is_readable(high) and (high < low).any():
        raise ValueError(f"upper must be at least value, got upper={upper} and value={value}")
    return shrink(wide, low, rule, high, magnitude).to(x.dtype)


def shrink(
    x: Tensor,
    value: Tensor,
    rule: Rule,
    upper: Tensor | None = None,
    magnitude: Tensor | None = None,
) -> Tensor:
    """`threshold`, unchecked. ``x`` is scaled as the rule scales ``magnitude``, by default its own.

    All are in single precision at least, and broadcast against each other.
    """
    size = modulus(x) if magnitude is None else magnitude
    small = size < value
    if rule == "hard":
        return torch.where(small, 0, x)
    # Masked before it is used, since a gradient of 0 times an infinite quotient is NaN.
    active = torch.where(small, 0, value)
    if rule == "soft" and magnitude is None and not x.is_complex():
        return torch.where(small, 0, x - x.sign() * active)
    tiny = torch.finfo(size.dtype).tiny
    ratio = active / size.clamp(min=tiny)
    gain = 1 - (ratio.square() if rule == "garrote" else ratio)
    if rule == "firm":
        upper = 2 * value if upper is None else upper
        rising = size < upper
        slope = 1 - torch.where(rising, active, 0) / upper.clamp(min=tiny)
        gain = torch.where(rising, gain / slope, 1)
    return torch.where(small, 0, x * gain)


def modulus(x: Tensor) -> Tensor:
    """``x.abs()``, with 0 for a subnormal complex number, at which the gradient would overflow."""
    if not x.is_complex():
        return x.abs()
    size = x.detach().abs()
    return torch.where(size < torch.finfo(size.dtype).tiny, 0, x).abs()


def check_rule(rule: Any) -> None:
    """Refuse what is not the name of a rule."""
    if not isinstance(rule, str) or rule not in RULES:
        raise ValueError(
            f"unknown rule {rule!r}{did_you_mean(str(rule), RULES)} The rules are {list(RULES)}"
        )


def nonnegative(name: str, given: Any, like: Tensor) -> Tensor:
    """A number or tensor of at least 0, as a real tensor that broadcasts to ``like``."""
    dtype = torch.float64 if like.dtype in (torch.float64, torch.complex128) else torch.float32
    if not isinstance(given, Tensor):
        number = as_real(name, given, "a real number or a tensor")
        if not number >= 0:
            raise ValueError(f"{name} must be at least 0, got {given}")
        return like.new_full((), min(number, torch.finfo(dtype).max), dtype=dtype)
    if given.is_complex() or given.dtype == torch.bool:
        raise TypeError(f"{name} must hold real numbers, got {given.dtype}")
    sizes = zip(given.shape[::-1], like.shape[::-1], strict=False)
    if given.ndim > like.ndim or any(own != 1 and own != size for own, size in sizes):
        raise ValueError(
            f"{name} must broadcast to the shape {list(like.shape)}, got {list(given.shape)}"
        )
    if is_readable(given) and not (given >= 0).all():
        raise ValueError(f"{name} must be at least 0, but holds {given.min().item()}")
    tensor = given.to(like.device, dtype)
    return torch.where(tensor < 0, 0, tensor)
