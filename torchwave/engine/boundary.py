"""The boundary modes: what lies beyond the ends of a signal.

Near an end, a filter needs samples that do not exist. A mode invents each of them as a short
weighted sum of the signal's own samples, so that extending a signal is linear and has an adjoint.

`BOUNDARIES` is the one table of the modes. To add one, write a function like `_constant`, give it
a row there, and add its name to `Mode`. The ``conv`` and ``numba`` back ends work from the table
alone. The Triton kernels declare the modes that they know, and leave any other to ``conv``.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from torchwave.engine.form import Axis

# Pairs `(index, factor)` of tensors shaped like the positions, such that `x[positions]` is the sum
# of `factor * x[index]`. A position may lie anywhere, and a signal may have a single sample. But an
# index always lies inside the signal, even where its factor is zero. Factors are int64 or float64.
Terms = list[tuple[Tensor, Tensor]]

Mode = Literal[
    "zero",
    "constant",
    "symmetric",
    "reflect",
    "periodic",
    "smooth",
    "antisymmetric",
    "antireflect",
    "periodization",
    "interval",
]
"""The type of a transform's ``mode`` argument: how a signal continues beyond its ends."""


class Boundary(NamedTuple):
    """One mode. Each flag allows a shortcut, so leaving it off is never wrong."""

    # From the step, and positions along the extended signal, to the samples that make them.
    # Positions inside the signal must give its own samples.
    terms: Callable[[Axis, Tensor], Terms] | None

    # A margin of n samples depends only on the n + 1 samples nearest to its end of the signal.
    # Only such a mode can be streamed.
    is_local: bool = False

    # There is a single term, whose factors are 0 or 1: the margins hold zeros and plain copies.
    only_copies: bool = False

    # No sample of a margin is larger than the largest of the signal, as `only_copies` implies too.
    # 16-bit floats may then be rounded after every step: see `precision`.
    is_bounded: bool = False

    # What other libraries call it, for the message that refuses those names.
    other_names: tuple[str, ...] = ()


# Each docstring shows the extension of the signal `a b c`.


def _zero(axis: Axis, positions: Tensor) -> Terms:
    """``0 0 | a b c | 0 0``"""
    nearest = positions.clamp(0, axis.size - 1)
    return [(nearest, (positions == nearest).long())]


def _constant(axis: Axis, positions: Tensor) -> Terms:
    """``a a | a b c | c c``"""
    return [(positions.clamp(0, axis.size - 1), torch.ones_like(positions))]


def _periodic(axis: Axis, positions: Tensor) -> Terms:
    """``b c | a b c | a b``"""
    return [(positions % axis.size, torch.ones_like(positions))]


def _symmetric(axis: Axis, positions: Tensor) -> Terms:
    """``b a | a b c | c b``"""
    period = 2 * axis.size
    phase = positions % period
    return [(torch.minimum(phase, period - 1 - phase), torch.ones_like(positions))]


def _antisymmetric(axis: Axis, positions: Tensor) -> Terms:
    """``-b -a | a b c | -c -b``"""
    ((index, ones),) = _symmetric(axis, positions)
    is_upright = positions % (2 * axis.size) < axis.size
    return [(index, torch.where(is_upright, ones, -ones))]


def _reflect(axis: Axis, positions: Tensor) -> Terms:
    """``c b | a b c | b a``"""
    if axis.size == 1:
        return _constant(axis, positions)

    period = 2 * axis.size - 2
    phase = positions % period
    return [(torch.minimum(phase, period - phase), torch.ones_like(positions))]


def _antireflect(axis: Axis, positions: Tensor) -> Terms:
    """``2a-c 2a-b | a b c | 2c-b 2c-a``: the signal is turned half a circle about each end."""
    if axis.size == 1:
        return _constant(axis, positions)

    ((index, ones),) = _reflect(axis, positions)
    period = 2 * axis.size - 2
    is_turned = (positions % period >= axis.size).long()

    # Each whole period climbs by twice the difference between the last sample and the first.
    periods = torch.div(positions, period, rounding_mode="floor")
    return [
        (index, 1 - 2 * is_turned),
        (0 * ones, -2 * periods),
        ((axis.size - 1) * ones, 2 * (periods + is_turned)),
    ]


def _smooth(axis: Axis, positions: Tensor) -> Terms:
    """``3a-2b 2a-b | a b c | 2c-b 3c-2b``: the slope at each end goes on."""
    if axis.size == 1:
        return _constant(axis, positions)

    nearest = positions.clamp(0, axis.size - 1)
    beyond = positions - nearest
    second_nearest = nearest - beyond.sign()
    return [(nearest, 1 + beyond.abs()), (second_nearest, -beyond.abs())]


def _periodization(axis: Axis, positions: Tensor) -> Terms:
    """``c c | a b c | c a``: periodic, once the last sample has filled the last block."""
    phase = positions % (axis.coefficients * axis.stride)
    return [(phase.clamp(max=axis.size - 1), torch.ones_like(positions))]


def _wrap(axis: Axis, positions: Tensor) -> Terms:
    """``c 0 | a b c | 0 a``: as `_periodization`, but zeros fill the last block."""
    phase = positions % (axis.coefficients * axis.stride)
    return [(phase.clamp(max=axis.size - 1), (phase < axis.size).long())]


BOUNDARIES = {
    "zero": Boundary(_zero, is_local=True, only_copies=True, other_names=("zeros",)),
    "constant": Boundary(
        _constant, is_local=True, only_copies=True, other_names=("replicate", "edge", "nearest")
    ),
    "symmetric": Boundary(_symmetric, is_local=True, only_copies=True),
    "reflect": Boundary(_reflect, is_local=True, only_copies=True, other_names=("mirror",)),
    "periodic": Boundary(_periodic, only_copies=True, other_names=("circular", "wrap")),
    "smooth": Boundary(_smooth, is_local=True),
    "antisymmetric": Boundary(_antisymmetric, is_local=True, is_bounded=True),
    "antireflect": Boundary(_antireflect, is_local=True),
    # The last two also make fewer coefficients, which `band_sizes.Sizing` knows.
    "periodization": Boundary(_periodization, only_copies=True, other_names=("per",)),
    # This one invents no samples. Special filters, the edge matrices of `Axis`, serve the ends.
    "interval": Boundary(None, is_bounded=True),
}

# Users cannot ask for this mode, which is not NumPy's "wrap".
# The inverse of "periodization" runs in it, to drop the samples that filled the last block.
_WRAP = Boundary(_wrap, only_copies=True)


def boundary_of(mode: str) -> Boundary:
    """The row of any mode that a step can have."""
    return _WRAP if mode == "wrap" else BOUNDARIES[mode]


def extension(axis: Axis, positions: Tensor) -> Terms:
    """The terms that make these positions. Leave out any of factor zero, lest it spread a NaN."""
    terms = boundary_of(axis.mode).terms
    assert terms is not None, f"mode {axis.mode!r} does not extend a signal"
    return terms(axis, positions)


def extend(x: Tensor, axis: Axis, dim: int = -1) -> Tensor:
    """Add margins to ``x`` along the negative ``dim``, to make the ``axis.span`` samples."""
    before, after = _margin_widths(axis)
    later_dims = -dim - 1
    if _needs_no_samples(axis):
        return torch.nn.functional.pad(x, [0, 0] * later_dims + [before, after])

    terms = [
        _scale(x.index_select(dim, index), factor.reshape([-1] + [1] * later_dims))
        for index, factor in _margin_terms(axis, x.device)
    ]
    head, tail = sum(terms[1:], terms[0]).split([before, max(after, 0)], dim)
    return torch.cat([head, x, tail], dim).narrow(dim, 0, axis.span)


def pad_signal(x: Tensor, dim: int, before: int, after: int, mode: str) -> Tensor:
    """Add margins of these widths to ``x``, along the negative ``dim``."""
    size = x.shape[dim]
    padded_size = before + size + after
    copy = Axis(dim, size, padded_size, bands=1, stride=1, length=1, offset=before, mode=mode)
    return extend(x, copy, dim)


def fold(x: Tensor, axis: Axis) -> Tensor:
    """The adjoint of `extend` along the last dim: each margin is added to its own samples."""
    before, after = _margin_widths(axis)
    if after < 0:
        x = torch.nn.functional.pad(x, (0, -after))

    head, inside, tail = torch.split(x, [before, axis.size, max(after, 0)], -1)
    if _needs_no_samples(axis):
        return inside

    margins = torch.cat([head, tail], -1)
    for index, factor in _margin_terms(axis, x.device):
        inside = inside.scatter_add(-1, index.expand(margins.shape), _scale(margins, factor))
    return inside


def _margin_widths(axis: Axis) -> tuple[int, int]:
    """The widths before and after the signal. The second is negative if filters stop short."""
    return axis.offset, axis.span - axis.offset - axis.size


def _needs_no_samples(axis: Axis) -> bool:
    """Whether the margins are zeros, or there are none."""
    before, after = _margin_widths(axis)
    return axis.mode == "zero" or (before == 0 and after <= 0)


def _margin_terms(axis: Axis, device: torch.device) -> Terms:
    """The terms of the margin before the signal, followed by those of the margin after it."""
    before, after = _margin_widths(axis)
    places = torch.arange(-before, max(after, 0), device=device)
    return extension(axis, torch.where(places < 0, places, places + axis.size))


def _scale(samples: Tensor, factor: Tensor) -> Tensor:
    """Multiply samples by their factors, such that a factor of zero hides even a NaN."""
    return samples.masked_fill(factor == 0, 0) * factor.to(samples.dtype)
