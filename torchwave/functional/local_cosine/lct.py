"""Coifman and Meyer's local cosine and sine transforms, and their inverses.

The signal is folded at its cuts, as `folding` explains, and each segment then goes through a
discrete cosine or sine transform. Segments of the same length and polarities form a *group*, which
one batched call transforms.
"""

import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.functional.arguments import Dims, as_signal, negative_dims
from torchwave.functional.local_cosine.folding import (
    MAX_BELL_ORDER,
    Basis,
    Cuts,
    Rotations,
    as_cuts,
    fold,
    interval_numbers,
    rotations_at,
    take_samples,
    unfold,
)
from torchwave.functional.local_cosine.windows import LONGEST_WHOLE, transform_in_windows
from torchwave.numerics.dct import dct, dst
from torchwave.runtime.caching import constant_when_compiled, eager_cache
from torchwave.runtime.checks import as_integer
from torchwave.runtime.tracing import is_tracing, shape_of


class _Group(NamedTuple):
    """Segments that one call can transform."""

    segment_count: int
    length: int
    left_polarity: int
    right_polarity: int


class _Layout(NamedTuple):
    """How a signal is divided, in plain numbers that a compiled graph can take as constants."""

    cuts: Cuts
    groups: tuple[_Group, ...]
    moves: tuple[int, ...]  # How many samples to the right each segment moves, to join its group.


class _Sorting(NamedTuple):
    """The indices ``[size]`` that put the samples of each group side by side, and back again."""

    into_groups: Tensor
    back: Tensor


class _Plan(NamedTuple):
    """All that is needed to transform one dim, on a device."""

    rotations: Rotations
    groups: tuple[_Group, ...]
    sorting: _Sorting | None  # There is none if each group's segments are side by side already.


def lct(
    x: Tensor,
    segments: int | Sequence[int],
    radius: int | Sequence[int] | None = None,
    *,
    basis: Basis = "cosine",
    order: int = 1,
    dim: Dims = -1,
) -> Tensor:
    """Cut ``x`` into segments, and find the frequencies in each. `ilct` undoes it.

    This is the local cosine transform. As in a short-time Fourier transform, the segments lie under
    smooth windows that overlap, here called bells. But the transform is real and orthogonal, so
    there are only as many coefficients as samples, and the segments may differ in length.

    Args:
        x: A real or complex tensor. Integers and booleans become the default float type.
        segments: The length of each segment; or one length, and the last segment also takes the
            samples that are left over. `best_segmentation` chooses them for a signal.
        radius: How many samples the bells reach across a cut; or a number for each cut between
            segments. ``None`` is half of the shorter segment at each cut, and 0 is no overlap.
        basis: ``"cosine"`` (DCT-IV), ``"sine"`` (DST-IV), ``"alternating"`` (DCT-II and DST-II in
            turn); or a polarity for each cut and end: 1 where the next segment's functions are
            even, -1 where they are odd.
        order: The smoothness of the bells, from 0 to 16. Order 0 is the sine window.
        dim: The dim or dims to transform, each with the same segments.

    Returns:
        The coefficients, in the shape of ``x``. Those of each segment stand in the place of its
        samples, lowest frequency first.

    Raises:
        ValueError: If the segments do not add up to the signal, a segment is shorter than the radii
            at its two ends together, or ``basis``, ``order`` or ``dim`` is not valid.

    Examples:
        >>> x = torch.randn(3, 100, dtype=torch.float64)
        >>> c = tw.lct(x, [20, 50, 30], radius=8)
        >>> c.shape, torch.allclose(c.norm(dim=-1), x.norm(dim=-1))
        (torch.Size([3, 100]), True)
    """
    return _along_dims(_analyse, as_signal("x", x), segments, radius, basis, order, dim)


def ilct(
    c: Tensor,
    segments: int | Sequence[int],
    radius: int | Sequence[int] | None = None,
    *,
    basis: Basis = "cosine",
    order: int = 1,
    dim: Dims = -1,
) -> Tensor:
    """Rebuild a signal from its local cosine coefficients: the inverse and transpose of `lct`.

    Args:
        c: The coefficients.
        segments: The segments that were given to `lct`.
        radius: The radius that was given to `lct`.
        basis: The basis that was given to `lct`.
        order: The smoothness of the bells that was given to `lct`.
        dim: The dim or dims that were transformed.

    Returns:
        The signal, in the shape of ``c``.

    Raises:
        ValueError: If `lct` would refuse these arguments.

    Examples:
        >>> x = torch.randn(45, 64, dtype=torch.float64)
        >>> torch.allclose(tw.ilct(tw.lct(x, 8, dim=(0, 1)), 8, dim=(0, 1)), x)
        True
    """
    return _along_dims(_synthesise, as_signal("c", c), segments, radius, basis, order, dim)


def transform_segments(
    x: Tensor, left_polarity: int, right_polarity: int, *, inverse: bool = False
) -> Tensor:
    """Turn folded segments ``[..., length]`` into coefficients of the same shape, or back.

    The polarities of the cuts on either side say which functions have the right symmetries.
    """
    cosine_or_sine = dct if left_polarity == 1 else dst
    if left_polarity == right_polarity:
        # These functions are even at one end and odd at the other. Kind 4 is its own inverse.
        return cosine_or_sine(x, 4)
    return cosine_or_sine(x, 3 if inverse else 2)


def _along_dims(
    transform: Callable[[Tensor, _Plan], Tensor],
    x: Tensor,
    segments: Any,
    radius: Any,
    basis: Any,
    order: int,
    dim: Dims,
) -> Tensor:
    """Check the arguments, and apply a transform of the last dim to each dim in ``dim``."""
    dims = negative_dims(dim, x.ndim)
    order = as_integer("order", order, 0, MAX_BELL_ORDER)
    segments = _as_cache_key("segments", segments)
    radius = _as_cache_key("radius", radius)
    basis = _as_cache_key("basis", basis)
    real_dtype = torch.float64 if x.dtype in (torch.float64, torch.complex128) else torch.float32

    # The cuts depend on the size, so a symbolic size is fixed to its value here.
    sizes = [operator.index(shape_of(x)[d]) for d in dims]
    options = (segments, radius, basis, order, real_dtype, x.device)
    plans = [
        None if _suits_windows(size, segments, radius, basis) else _plan(size, *options)
        for size in sizes
    ]

    y = x.to(torch.promote_types(x.dtype, real_dtype))
    for d, plan in zip(dims, plans, strict=True):
        y = y.movedim(d, -1)
        if plan is None:
            y = transform_in_windows(
                lambda part: transform(part, _plan(part.shape[-1], *options)), y, segments
            )
        else:
            y = transform(y, plan)
        y = y.movedim(-1, d)
    return y.to(x.dtype).contiguous()


def _suits_windows(size: int, segments: Any, radius: Any, basis: Any) -> bool:
    """Whether the signal is long, and its cuts repeat. A traced graph keeps no plan anyway."""
    if size <= LONGEST_WHOLE or is_tracing():
        return False
    is_regular = isinstance(segments, int) and not isinstance(radius, tuple)
    return is_regular and segments > 0 and isinstance(basis, str)


def _analyse(x: Tensor, plan: _Plan) -> Tensor:
    """From signals ``[..., size]`` to their coefficients."""
    return _transform_groups(fold(x, plan.rotations), plan, inverse=False)


def _synthesise(c: Tensor, plan: _Plan) -> Tensor:
    """From coefficients ``[..., size]`` to their signals."""
    return unfold(_transform_groups(c, plan, inverse=True), plan.rotations)


def _transform_groups(x: Tensor, plan: _Plan, *, inverse: bool) -> Tensor:
    """Apply `transform_segments` to every segment of ``[..., size]``, in one call for a group."""
    if plan.sorting is not None:
        x = take_samples(x, plan.sorting.into_groups)
    parts = x.split([group.segment_count * group.length for group in plan.groups], -1)

    results = []
    for part, group in zip(parts, plan.groups, strict=True):
        rows = part.reshape(*x.shape[:-1], group.segment_count, group.length)
        rows = transform_segments(rows, group.left_polarity, group.right_polarity, inverse=inverse)
        results.append(rows.reshape(part.shape))

    y = torch.cat(results, -1) if len(results) > 1 else results[0]
    if plan.sorting is not None:
        y = take_samples(y, plan.sorting.back)
    return y


# Planning.


@eager_cache
def _plan(
    size: int,
    segments: Any,
    radius: Any,
    basis: Any,
    order: int,
    dtype: torch.dtype,
    device: torch.device,
) -> _Plan:
    """Plan the transform of ``size`` samples, with rotations of the real type ``dtype``."""
    layout = _lay_out(size, segments, radius, basis)
    sorting = _sorting(layout, size, device)
    return _Plan(rotations_at(layout.cuts, order, dtype, device), layout.groups, sorting)


@constant_when_compiled
def _lay_out(size: int, segments: Any, radius: Any, basis: Any) -> _Layout:
    """Find the cuts, and gather the segments between them into groups."""
    cuts = as_cuts(size, segments, radius, basis)

    # The numbers of the segments, by their length and their two polarities.
    members: dict[tuple[int, int, int], list[int]] = {}
    for i, (start, stop) in enumerate(itertools.pairwise(cuts.places)):
        key = stop - start, cuts.polarities[i], cuts.polarities[i + 1]
        members.setdefault(key, []).append(i)

    groups = []
    moves = [0] * (len(cuts.places) - 1)
    new_start = 0
    for (length, left_polarity, right_polarity), numbers in members.items():
        groups.append(_Group(len(numbers), length, left_polarity, right_polarity))
        for i in numbers:
            moves[i] = new_start - cuts.places[i]
            new_start += length

    return _Layout(cuts, tuple(groups), tuple(moves))


def _sorting(layout: _Layout, size: int, device: torch.device) -> _Sorting | None:
    """Turn the moves of the segments into indices of samples, unless no segment moves."""
    if not any(layout.moves):
        return None

    n = torch.arange(size, device=device)
    own_segment = interval_numbers(layout.cuts.places[1:-1], size, device)
    destinations = n + torch.tensor(layout.moves, device=device)[own_segment]
    return _Sorting(into_groups=n.scatter(0, destinations, n), back=destinations)


def _as_cache_key(name: str, given: Any) -> Any:
    """Turn an argument into ``None``, a name, an int or a tuple of ints.

    Floats must be refused here, since the cache of plans would take 8.0 for 8.
    """
    if isinstance(given, (Tensor, np.ndarray)):
        given = given.tolist()

    if given is None or isinstance(given, str):
        return given
    if isinstance(given, (tuple, list, range)):
        return tuple(operator.index(as_integer(f"each entry of {name}", entry)) for entry in given)
    return operator.index(as_integer(name, given))
