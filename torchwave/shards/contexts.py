"""Checking the stored fields of `Coefficients` and `Packets`, which are called their *context*.

Both are rebuilt from these fields with no check at all, as PyTorch's tracers need. A damaged number
in a shard without checksums could then take all the memory, or raise an error far from its cause.
"""

import math
from typing import Any

from torchwave.functional.results.packet_paths import node_count
from torchwave.runtime.caching import as_tuples
from torchwave.runtime.checks import MAX_LEVELS

_MOST_NODES_OF_A_DEPTH = 2**63  # Nodes are numbered in int64.


def check_contexts(description: Any) -> None:
    """Raise `ValueError` if any container in a description, as in `trees`, is malformed."""
    if isinstance(description, list):
        for entry in description:
            check_contexts(entry)
    if not isinstance(description, dict):
        return

    ((label, body),) = description.items()
    if label not in _CHECKS:
        check_contexts(body)
        return

    leaves, context = body
    are_tensors = all(leaf.keys() in ({"tensor"}, {"complex"}) for leaf in leaves)
    if not are_tensors or not _CHECKS[label](len(leaves), *context):
        raise ValueError(f"it is damaged, as the fields of its {label} do not fit together")


def _are_coefficients(
    tensor_count: int,
    present: Any,
    levels: Any,
    dim: Any,
    mode: Any,
    shape: Any,
    transform: Any,
    options: Any,
) -> bool:
    if not all(type(flag) is bool for flag in present) or sum(present) != tensor_count:
        return False

    is_named = isinstance(transform, str)
    levels_fit = _divide_into_levels(len(present) - 1, levels)
    return levels_fit and is_named and _describe_a_signal(dim, mode, shape, options)


def _divide_into_levels(details: int, levels: Any) -> bool:
    """Whether ``levels`` is a number of equal levels, or lists the details of each, for so many."""
    if isinstance(levels, list):
        return _are_integers(levels, 0, details) and sum(levels) == details

    if details < 0 or not _are_integers([levels], 0, max(details, MAX_LEVELS)):
        return False
    left_over = details % levels if levels > 0 else details
    return bool(left_over == 0)


def _are_packets(
    tensor_count: int, groups: Any, bands: Any, dim: Any, mode: Any, shape: Any, options: Any
) -> bool:
    if not _describe_a_signal(dim, mode, shape, options) or not 0 < tensor_count == len(groups):
        return False
    if not isinstance(bands, list) or len(bands) != len(dim):
        return False

    # A dim has one number of bands, or lists it for each of the first steps.
    for entry in bands:
        by_step = entry if isinstance(entry, list) else [entry]
        if not by_step or not _are_integers(by_step, 1, _MOST_NODES_OF_A_DEPTH):
            return False

    for depth, nodes in groups:
        if not _are_integers([depth], 0, MAX_LEVELS):
            return False
        count = node_count(as_tuples(bands), depth)
        if count > _MOST_NODES_OF_A_DEPTH or not _are_integers(nodes, 0, count - 1):
            return False
    return True


def _describe_a_signal(dim: Any, mode: Any, shape: Any, options: Any) -> bool:
    """Whether the fields that both classes have are well formed."""
    modes = [mode] if isinstance(mode, str) else mode
    return (
        _are_integers(dim, -math.inf, -1)
        and (shape is None or _are_integers(shape, 0, math.inf))
        and isinstance(modes, list)
        and all(isinstance(name, str) for name in modes)
        and isinstance(options, list)
    )


def _are_integers(numbers: Any, least: float, most: float) -> bool:
    if not isinstance(numbers, list):
        return False
    return all(type(number) is int and least <= number <= most for number in numbers)


_CHECKS: dict[str, Any] = {"Coefficients": _are_coefficients, "Packets": _are_packets}
