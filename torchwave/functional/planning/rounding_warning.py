"""Warning that a round trip magnifies rounding so much that its type keeps few digits."""

import contextlib
import math
import operator
from collections.abc import Sequence

import numpy as np
import torch

from torchwave.banks.filter_bank import FilterBank, given_taps
from torchwave.banks.snapshot import freeze, freeze_detached
from torchwave.banks.structured.cosine import CosineBank
from torchwave.catalog.level_sources import (
    DimSource,
    entries_of,
    from_entries,
    is_learning,
    source_at,
)
from torchwave.catalog.resolve import LevelSources, Source, bank_on
from torchwave.functional.planning.conditioning import (
    Cascade,
    is_orthogonal,
    keeps_energy,
    rounding_gain,
)
from torchwave.functional.planning.request import Request, Scheme
from torchwave.runtime.caching import bounded_cache, constant_when_compiled
from torchwave.runtime.checks import warn
from torchwave.runtime.tracing import is_eager, is_readable, is_tracing, to_numpy, untraced

_CPU = torch.device("cpu")

# An inverse warns if the worst sample may be off by more than this share of the signal's root mean
# square. It goes by the number of bits in a real number of the type.
_MOST_ERROR_BY_BITS = {16: 0.1, 32: 1e-4, 64: 1e-8}

# A bank that loses more than three digits in every level is warned of in any type.
_MOST_GAIN_IN_A_LEVEL = 1e3

# In float64 the taps and the edge matrices have no digits to spare, and add errors of their own.
_FLOAT64_ERROR = 10 * torch.finfo(torch.float64).eps

# Taps below this share of the largest count as alike, or they would differ at every step.
_FAINT = 2**-5


def cascades_of(request: Request) -> tuple[Cascade, ...]:
    """The levels of an inverse, along each of its dims."""
    cascades = []
    for index, dim in enumerate(request.dims):
        scheme = request.scheme
        if scheme.prefilters:
            scheme = scheme._replace(prefilters=(scheme.prefilters[index],))

        source, mode = request.sources[index], request.modes[index]
        cascades.append(Cascade(scheme, source, mode, request.shape[dim], request.level or 0))
    return tuple(cascades)


def packet_cascades_of(request: Request, depth: int) -> tuple[Cascade, ...]:
    """The levels of a whole tree of packets of this depth, along each dim of a request."""
    return tuple(
        cascade._replace(level=depth, splits_details=True) for cascade in cascades_of(request)
    )


def warn_of_rounding(cascades: tuple[Cascade, ...], dtype: torch.dtype) -> bool:
    """Warn if a round trip through these cascades, one for each dim, keeps few digits.

    The result says whether there was a warning, outside a tracer.
    """
    if is_tracing():
        _warn_while_tracing(cascades, dtype)
        return False

    is_fixed = not any(is_learning(cascade.source) for cascade in cascades)
    complain = _cached_complaint if is_fixed else rounding_complaint
    complaint = complain(cascades, dtype)
    if complaint:
        warn(complaint)
    return bool(complaint)


def rounding_complaint(cascades: Sequence[Cascade], dtype: torch.dtype) -> str | None:
    """The text of the warning, or ``None`` if the round trip is accurate."""
    gains = [gain_of(cascade) for cascade in cascades]
    gain = math.prod(gains)
    if gain == 1:
        return None

    worst = cascades[gains.index(max(gains))]
    is_ill_conditioned = max(gains) > _MOST_GAIN_IN_A_LEVEL**worst.level
    if _is_accurate(gain, dtype) and not is_ill_conditioned:
        return None

    remedies = [_other_filters(worst)]
    if worst.level > 1:
        remedies.insert(0, "with fewer levels")
    if wider := _wider_type(gain, dtype):
        remedies.insert(0, f"in {wider}")

    return (
        f"the inverse magnifies errors about {gain:.0e} times with {_describe(worst.source)} "
        f"at level={worst.level}, so a round trip in {dtype} may be off by "
        f"{_expected_error(gain, dtype):.0e} of the signal's size; transform "
        f"{', or '.join(remedies)}"
    )


_cached_complaint = bounded_cache(rounding_complaint)


def gain_of(cascade: Cascade) -> float:
    """The gain of any cascade; or 1, if finding it would make every step wait for a GPU."""
    if not is_learning(cascade.source):
        return _gain_if_measurable(cascade)
    if not is_eager():
        return 1.0

    entries = entries_of(cascade.source)
    learning = [entry for entry in entries if isinstance(entry, FilterBank)]
    fixed = [entry for entry in entries if not isinstance(entry, FilterBank)]
    are_harmless = all(keeps_energy(bank, cascade.scheme, cascade.mode) for bank in learning)
    if are_harmless and all(map(is_orthogonal, fixed)):
        return 1.0
    if not all(map(_is_readable, learning)):
        return 1.0

    # A measurement takes longer than a step of training, so banks that are alike share one.
    outline = _outline(learning[0]) if len(entries) == 1 else tuple(map(_coarse_outline, entries))
    measured = _gains_of_like_banks(cascade._replace(source=""), outline)
    if not measured:
        snapshots = [freeze_detached(x) if isinstance(x, FilterBank) else x for x in entries]
        frozen = cascade._replace(source=from_entries(tuple(snapshots)))
        measured.append(_gain_if_measurable(frozen))
    return measured[0]


def _is_readable(bank: FilterBank) -> bool:
    """Whether the bank's numbers can be read without a wait."""
    if isinstance(bank, CosineBank):
        return is_readable(bank.angles)
    return all(map(is_readable, given_taps(bank)))


@bounded_cache
def _gains_of_like_banks(cascade: Cascade, outline: tuple[object, ...]) -> list[float]:
    """A place for the gain of the first bank that has this outline."""
    return []


def _outline(bank: FilterBank) -> tuple[object, ...]:
    """The sizes of a bank, and the rough magnitudes of its taps, which seldom change in training.

    Over the channels, only the largest magnitude of each tap counts.
    """
    sides = np.array([to_numpy(bank.analysis), to_numpy(bank.synthesis)])
    magnitudes = np.abs(sides).reshape(2, -1, bank.bands * bank.length).max(1)
    _, exponents = np.frexp(np.maximum(magnitudes, magnitudes.max() * _FAINT))
    return bank.stride, bank.bands, exponents.tobytes()


def _coarse_outline(source: Source) -> object:
    """As `_outline`, but from the filters' norms alone, and a fixed bank is its own outline.

    Among the many taps of a bank for each level, some would change their outline at every step.
    """
    if not isinstance(source, FilterBank):
        return source
    if isinstance(source, CosineBank):  # It is orthogonal, and its taps are slow to make.
        return source.stride, source.length

    sides = np.array([to_numpy(source.analysis), to_numpy(source.synthesis)])
    energies = np.square(sides).reshape(2, -1, source.bands, source.length).sum(-1).max(1)

    # A norm is often exactly 1, which the factor keeps away from the border between two classes.
    _, exponents = np.frexp(energies * 2**0.5)
    return source.stride, source.length, exponents.tobytes()


def _gain_if_measurable(cascade: Cascade) -> float:
    # A measurement plans both directions, and may be refused where the inverse alone is not: for
    # taps that have learned their way to NaN, say. That must not stop the inverse.
    with contextlib.suppress(ValueError):
        return rounding_gain(cascade)
    return 1.0


def _warn_while_tracing(cascades: tuple[Cascade, ...], dtype: torch.dtype) -> None:
    """Warn as the graph is made, if that fixes no symbolic size. Fragile edges have fixed them."""
    fields = []
    for scheme, source, mode, size, level, _ in cascades:
        if not scheme.has_fragile_edges:
            return
        source = source_at(source, 0)  # Such a scheme has one bank for all levels.
        fixed = freeze(source) if isinstance(source, FilterBank) else source
        if fixed is None:
            return
        fields.append((fixed, mode, operator.index(size), level))

    _warn_outside_graph(cascades[0].scheme, tuple(fields), dtype)


@constant_when_compiled
def _warn_outside_graph(
    scheme: Scheme, fields: tuple[tuple[Source, str, int, int], ...], dtype: torch.dtype
) -> None:
    with untraced():
        complaint = _cached_complaint(tuple(Cascade(scheme, *entry) for entry in fields), dtype)
    if complaint:
        warn(complaint)


def _describe(source: DimSource) -> str:
    """The banks of a source, for a message."""
    if isinstance(source, LevelSources):
        return f"a PerLevel of {len(source.entries)} banks"
    return repr(bank_on(source, _CPU))


def _expected_error(gain: float, dtype: torch.dtype) -> float:
    return gain * max(torch.finfo(dtype.to_real()).eps, _FLOAT64_ERROR)


def _is_accurate(gain: float, dtype: torch.dtype) -> bool:
    bits = torch.finfo(dtype.to_real()).bits
    return _expected_error(gain, dtype) <= _MOST_ERROR_BY_BITS[bits]


def _wider_type(gain: float, dtype: torch.dtype) -> torch.dtype | None:
    """A type in which the round trip would be accurate, or at least more so than in ``dtype``."""
    if _is_accurate(gain, torch.float32):
        return torch.float32
    if dtype.to_real() != torch.float64 and _expected_error(gain, torch.float64) < 1e-4:
        return torch.float64
    return None


def _other_filters(cascade: Cascade) -> str:
    """Advice on filters that have a lower gain than those of this cascade."""
    if cascade.scheme.has_fragile_edges:
        return "with a more symmetric wavelet such as 'sym4', or by dwt in mode 'interval'"
    if cascade.mode in ("smooth", "antireflect"):
        return "in a mode that does not extrapolate, such as 'symmetric'"
    return "with an orthogonal wavelet such as 'sym4'"
