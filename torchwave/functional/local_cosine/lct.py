"""Coifman and Meyer's local cosine and sine transforms, and their inverses."""

import itertools
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.functional.arguments import Dims, as_signal, negative_dims
from torchwave.functional.local_cosine.folding import (
    MAX_BELL_ORDER,
    Basis,
    Cuts,
    Folding,
    cuts_for,
    fold,
    folding,
    interval_numbers,
    picked,
)
from torchwave.numerics.dct import dct, dst
from torchwave.runtime.caching import constant_when_compiled, eager_cache
from torchwave.runtime.checks import as_integer
from torchwave.runtime.tracing import shape_of

# Segments that one call can transform: their count, their length, and their two polarities.
Group = tuple[int, int, int, int]


class _Plan(NamedTuple):
    rotations: Folding
    groups: tuple[Group, ...]
    sorting: tuple[Tensor, Tensor] | None  # The samples into groups and back, unless they are so.


def lct(
    x: Tensor,
    segments: int | Sequence[int],
    radius: int | Sequence[int] | None = None,
    *,
    basis: Basis = "cosine",
    order: int = 1,
    dim: Dims = -1,
) -> Tensor:
    """An orthogonal transform to cosines or sines under smooth, overlapping bells.

    The result has the shape of ``x``. Each segment's coefficients stand in the place of its
    samples, lowest frequency first.

    Args:
        x: A real or complex tensor. Integers and booleans become the default float type.
        segments: The length of each segment; or one length, and the last segment also takes the
            samples that are left over.
        radius: How many samples the bells reach across a cut; or a number for each cut between
            segments. ``None`` is half of the shorter segment at each cut, and 0 is no overlap.
        basis: ``"cosine"`` (DCT-IV), ``"sine"`` (DST-IV), ``"alternating"`` (DCT-II and DST-II in
            turn); or a polarity for each cut and end: 1 where the next segment's functions are
            even, -1 where they are odd.
        order: The smoothness of the bells. Order 0 is the sine window.
        dim: The dim or dims to transform, each with the same segments.

    Examples:
        >>> x = torch.randn(3, 100, dtype=torch.float64)
        >>> c = tw.lct(x, [20, 50, 30], radius=8)
        >>> c.shape, torch.allclose(c.norm(dim=-1), x.norm(dim=-1))
        (torch.Size([3, 100]), True)
    """
    return _along_dims(as_signal("x", x), segments, radius, basis, order, dim, inverse=False)


def ilct(
    c: Tensor,
    segments: int | Sequence[int],
    radius: int | Sequence[int] | None = None,
    *,
    basis: Basis = "cosine",
    order: int = 1,
    dim: Dims = -1,
) -> Tensor:
    """The inverse of `lct` with the same arguments, which is also its transpose.

    Examples:
        >>> x = torch.randn(45, 64, dtype=torch.float64)
        >>> torch.allclose(tw.ilct(tw.lct(x, 8, dim=(0, 1)), 8, dim=(0, 1)), x)
        True
    """
    return _along_dims(as_signal("c", c), segments, radius, basis, order, dim, inverse=True)


def expand(x: Tensor, left: int, right: int, inverse: bool = False) -> Tensor:
    """From folded segments to coefficients, given the polarities of the cuts on either side."""
    transform = dct if left == 1 else dst
    return transform(x, 4 if left == right else 3 if inverse else 2)


def _along_dims(
    x: Tensor, segments: Any, radius: Any, basis: Any, order: int, dim: Dims, inverse: bool
) -> Tensor:
    dims, order = negative_dims(dim, x.ndim), as_integer("order", order, 0, MAX_BELL_ORDER)
    layout = _hashable("segments", segments), _hashable("radius", radius), _hashable("basis", basis)
    real = torch.float64 if x.dtype in (torch.float64, torch.complex128) else torch.float32
    # A traced size is fixed here, as the cuts depend on it.
    plans = [_plan(operator.index(shape_of(x)[d]), *layout, order, real, x.device) for d in dims]
    y = x.to(torch.promote_types(x.dtype, real))
    for d, plan in zip(dims, plans, strict=True):
        y = y.movedim(d, -1)
        if inverse:
            y = fold(_by_groups(y, plan, inverse), plan.rotations, -1)
        else:
            y = _by_groups(fold(y, plan.rotations), plan, inverse)
        y = y.movedim(-1, d)
    return y.to(x.dtype).contiguous()


def _by_groups(x: Tensor, plan: _Plan, inverse: bool) -> Tensor:
    x = x if plan.sorting is None else picked(x, plan.sorting[0])
    parts = x.split([count * length for count, length, _, _ in plan.groups], -1)
    found = [
        expand(part.reshape(*x.shape[:-1], count, length), left, right, inverse).reshape(part.shape)
        for part, (count, length, left, right) in zip(parts, plan.groups, strict=True)
    ]
    y = torch.cat(found, -1) if len(found) > 1 else found[0]
    return y if plan.sorting is None else picked(y, plan.sorting[1])


@eager_cache(16)
def _plan(
    size: int,
    segments: Any,
    radius: Any,
    basis: Any,
    order: int,
    dtype: torch.dtype,
    device: torch.device,
) -> _Plan:
    table, groups, moves = _layout(size, segments, radius, basis)
    cuts, sorting = Cuts(*table), None
    if any(moves):
        n, segment = (
            torch.arange(size, device=device),
            interval_numbers(cuts.places[1:-1], size, device),
        )
        moved = n + torch.tensor(moves, device=device)[segment]
        sorting = n.scatter(0, moved, n), moved
    return _Plan(folding(cuts, order, dtype, device), groups, sorting)


@constant_when_compiled
def _layout(
    size: int, segments: Any, radius: Any, basis: Any
) -> tuple[tuple[tuple[int, ...], ...], tuple[Group, ...], tuple[int, ...]]:
    """The cuts, the groups, and how far each segment moves to join its group."""
    cuts = cuts_for(size, segments, radius, basis)
    members: dict[tuple[int, int, int], list[int]] = {}
    for i, (start, stop) in enumerate(itertools.pairwise(cuts.places)):
        members.setdefault((stop - start, cuts.polarities[i], cuts.polarities[i + 1]), []).append(i)
    moves, place = [0] * (len(cuts.places) - 1), 0
    for (length, _, _), numbers in members.items():
        for i in numbers:
            moves[i], place = place - cuts.places[i], place + length
    groups = tuple((len(numbers), *kind) for kind, numbers in members.items())
    return tuple(cuts), groups, tuple(moves)


def _hashable(name: str, given: Any) -> Any:
    """``None``, a name, an int or a tuple of ints. A cache would take 8.0 for 8."""
    if isinstance(given, (Tensor, np.ndarray)):
        given = given.tolist()
    if isinstance(given, (tuple, list, range)):
        return tuple(operator.index(as_integer(f"each entry of {name}", entry)) for entry in given)
    if given is None or isinstance(given, str):
        return given
    return operator.index(as_integer(name, given))
