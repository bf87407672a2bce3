"""Between bands of vectors, and the engine's bands, which hold one component each.

A band of vectors has component ``i`` of vector ``n`` at ``r * n + i``, for multiplicity r.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from torchwave.engine.boundary import extend
from torchwave.engine.form import Axis, Level
from torchwave.functional.results.band_lists import resize_band


def interleave(
    components: Sequence[Tensor], level: Level, multiplicities: Sequence[int]
) -> list[Tensor]:
    """Make a level's bands of vectors from its components, one dim after the other."""
    bands = list(components)

    # Earlier dims vary faster in the list. So along this dim, the components of one band stand as
    # far apart as the earlier dims have bands.
    spacing = 1
    for axis, multiplicity in zip(level, multiplicities, strict=True):
        span = spacing * multiplicity
        starts = [block + place for block in range(0, len(bands), span) for place in range(spacing)]
        groups = [bands[start : start + span : spacing] for start in starts]
        bands = [torch.stack(group, axis.dim).flatten(axis.dim - 1, axis.dim) for group in groups]
        spacing *= axis.bands // multiplicity
    return bands


def deinterleave(
    bands: Sequence[Tensor], level: Level, multiplicities: Sequence[int]
) -> list[Tensor]:
    """The inverse of `interleave`."""
    parts = list(bands)
    for index, (axis, multiplicity) in enumerate(zip(level, multiplicities, strict=True)):
        spacing = math.prod([earlier.bands for earlier in level[:index]])
        components_by_part = [
            torch.unflatten(part, axis.dim, (-1, multiplicity)).unbind(axis.dim) for part in parts
        ]
        parts = [
            components[number]
            for start in range(0, len(parts), spacing)
            for number in range(multiplicity)
            for components in components_by_part[start : start + spacing]
        ]
    return parts


def with_margins(x: Tensor, step: Axis, components: int) -> tuple[Tensor, Axis]:
    """Prepare a step on vectors of so many ``components``, so that its mode extends whole vectors.

    The engine extends single numbers, and mirroring those would mix the components. Wherever that
    matters, the margins are made here, as a copy, and the step that is returned needs none.
    """
    if components == 1 or _keeps_components_apart(step, components):
        return x, step

    dim = step.dim
    x = _complete_last_vector(x, dim, step.size, components)
    vector_count = -(-step.size // components)
    on_vectors = step._replace(
        size=vector_count,
        stride=step.stride // components,
        length=step.length // components,
        offset=step.offset // components,
    )

    vectors = torch.unflatten(x, dim, (vector_count, components))
    extended = extend(vectors, on_vectors, dim - 1).flatten(dim - 1, dim)
    return extended, step._replace(size=on_vectors.span * components, offset=0, mode="zero")


def _keeps_components_apart(step: Axis, components: int) -> bool:
    """Whether extending single numbers gives the same as extending vectors."""
    if step.mode == "periodic":
        return step.size % components == 0
    if step.mode == "periodization":
        return step.size % step.stride == 0
    return step.mode == "zero"


def _complete_last_vector(x: Tensor, dim: int, size: int, components: int) -> Tensor:
    """Give an incomplete last vector the components of the one before it, or else zeros."""
    missing = -size % components
    if not missing:
        return x
    if size > components:
        return torch.cat([x, x.narrow(dim, size - components, missing)], dim)
    return resize_band(x, [dim], [components])
