"""The lifting transform and its inverse: in floating point, or from integers to integers.

In mode ``interval``, a bank's steps amount to filters and edge matrices, which the engine runs in
one pass. Steps that round, that wrap around or that a user wrote are run one by one instead.
"""

from collections.abc import Sequence
from typing import Any, Literal

import torch
from torch import Tensor

from torchwave.catalog.level_sources import (
    DimSource,
    entries_of,
    from_entries,
)
from torchwave.catalog.lifting_schemes import lifting_on
from torchwave.catalog.per_level import dim_sources
from torchwave.catalog.resolve import LevelSources, WaveletLike, bank_on, source_of
from torchwave.engine.run import analyse
from torchwave.functional.arguments import (
    Dims,
    as_signal,
    is_sequence,
    modes_for,
    negative_dims,
    wavelets_by_dim,
)
from torchwave.functional.discrete import fixed_point
from torchwave.functional.discrete.prepared_steps import PreparedSteps
from torchwave.functional.discrete.user_steps import LiftingSteps
from torchwave.functional.planning.filters import Filters, Line
from torchwave.functional.planning.interval_edges import lifting_edges
from torchwave.functional.planning.inverse import check_coefficients, invert
from torchwave.functional.planning.lines import scalar_line
from torchwave.functional.planning.plan import Plan, plan_for
from torchwave.functional.planning.request import Request, Scheme, forward_request
from torchwave.functional.planning.rounding_warning import cascades_of, warn_of_rounding
from torchwave.functional.results.band_lists import (
    check_device,
    fill_missing_bands,
    first_band,
    unify_bands,
)
from torchwave.functional.results.band_sizes import Sizing
from torchwave.functional.results.coefficients import Coefficients
from torchwave.functional.results.validation import check_origin
from torchwave.runtime.checks import MAX_LEVELS, as_boolean, as_integer
from torchwave.runtime.devices import at_least_float32
from torchwave.runtime.internals import is_view

Mode = Literal["interval", "periodization"]

# Where the steps along each dim come from. Unlike other sources, these may hold `LiftingSteps`.
StepSources = tuple[DimSource, ...]


def lwt(
    x: Tensor,
    wavelet: WaveletLike,
    *,
    level: int | None = None,
    dim: Dims = -1,
    mode: Mode | Sequence[Mode] = "interval",
    integer: bool = False,
    channel_dim: int = 1,
) -> Coefficients:
    """The wavelet transform by lifting: N coefficients for N samples, at any N.

    Args:
        wavelet: Any two-band bank that reconstructs, or `nn.LiftingSteps`; an `nn.PerLevel` of
            those; or a tuple with one for each dim.
        level: As in `dwt`, as are ``x``, ``dim`` and ``channel_dim``.
        mode: In ``interval`` the steps see the signal mirrored at its ends; those of an orthogonal
            bank leave the end samples alone, and stay orthogonal. In ``periodization`` the even
            and the odd samples are each circular, which at even sizes gives the values of `dwt`.
        integer: Maps integers to int64, which `ilwt` undoes bit for bit. Each step is rounded,
            in integer arithmetic, and the final scaling is left out. With ``"bior2.2"`` this is the
            reversible 5/3 transform of JPEG 2000.

    Examples:
        >>> x = torch.tensor([3, 7, 1, 8, 2, 9, 4, 6, -5])
        >>> c = tw.lwt(x, "bior2.2", level=1, integer=True)
        >>> c.approx, c.band(1, "d")
        (tensor([ 6,  4,  5,  7, -1]), tensor([5, 7, 6, 7]))
    """
    integer = as_boolean("integer", integer)
    if integer:
        type_name = fixed_point.integer_type_name("x", x)
        x = x.to(torch.int64)
    else:
        x = as_signal("x", x)

    dims = negative_dims(dim, x.ndim)
    if level is not None:
        level = as_integer("level", level, 0, MAX_LEVELS)
    sources = _step_sources(wavelet, len(dims), level)
    modes = _lifting_modes(mode, len(dims))
    scheme = _scheme_for(sources, modes, integer=integer)
    request = forward_request(
        x, _banks(sources), scheme, level=level, dim=dims, mode=modes, channel_dim=channel_dim
    )
    plan = plan_for(request)
    if scheme.on_engine:
        return plan.as_coefficients(analyse(x, plan.weights, plan.form))

    signal = _in_working_type(x, sources)
    steps = PreparedSteps(sources, plan, signal.dtype)
    bands = steps.split(signal)

    # The result may be written to, so a band that no step has made anew is copied.
    bands = [band.to(x.dtype, copy=is_view(band) or band is x) for band in bands]
    if integer:
        recorded = ("integer", type_name), steps.recorded_fractions()
        plan = plan._replace(options=plan.options + recorded)
    return plan.as_coefficients(bands)


def ilwt(c: Coefficients, wavelet: WaveletLike, *, channel_dim: int | None = None) -> Tensor:
    """The inverse of `lwt`.

    After ``integer=True`` it returns the signal's own type. If the coefficients were changed,
    values beyond the range of that type are clamped.

    Examples:
        >>> x = torch.randint(256, (3, 31, 50), dtype=torch.uint8)
        >>> c = tw.lwt(x, "bior4.4", dim=(1, 2), integer=True)
        >>> torch.equal(tw.ilwt(c, "bior4.4"), x)
        True
    """
    check_origin(c, "lwt")
    sources = _step_sources(wavelet, len(c.dim), len(c.details))
    modes = _lifting_modes(c.mode, len(c.dim))

    options = dict(c.options)
    integer = options.get("integer", False)
    if integer not in (False, True, *fixed_point.TYPES):
        raise ValueError(
            f"the option 'integer' must be a boolean or an integer type's name, got {integer!r}"
        )

    scheme = _scheme_for(sources, modes, integer=bool(integer))
    if scheme.on_engine:
        return invert(c, sources, scheme, channel_dim=channel_dim)

    unify = _unify_integer_bands if integer else unify_bands
    given, plan = check_coefficients(
        c, _banks(sources), scheme, channel_dim=channel_dim, unify=unify
    )
    bands = fill_missing_bands(given, plan.request.dims, plan.band_sizes)
    if not integer:
        _warn_of_rounding(plan, bands[0].dtype)
    bands = [_in_working_type(band, sources) for band in bands]

    steps = PreparedSteps(sources, plan, bands[0].dtype, options)
    x = steps.merge(bands) if c.details else bands[0].clone()
    if isinstance(integer, str):
        return fixed_point.clamp_to_type(x, integer)
    return x.to(first_band(given).dtype)


def _halving_line(request: Request, index: int) -> Line:
    """The sizes of lifting, in any mode: the even samples make one band, the odd ones the other.

    The length of the filters decides only the default number of levels.
    """
    filters = []
    for source in entries_of(request.sources[index]):
        length = bank_on(source, request.device).length
        sizing = Sizing(bands=2, stride=2, length=length, mode="interval")
        filters.append(Filters(source, sizing, offset=0))
    return Line(tuple(filters))


def _circular_line(request: Request, index: int) -> Line:
    """The filters that the steps make, for a circular signal."""
    filters = []
    for source in entries_of(request.sources[index]):
        lifting = lifting_on(source, request.device)
        analysis, synthesis = lifting.filters()

        taps = analysis if request.side == "analysis" else synthesis
        sizing = Sizing(bands=2, stride=2, length=lifting.length, mode="periodization")
        filters.append(Filters(source, sizing, offset=lifting.length // 2 - 1, taps=taps))
    return Line(tuple(filters))


_AS_CIRCULAR_FILTERS = Scheme("lwt", _circular_line, derives_inverse=True)
_AS_FILTERS = Scheme("lwt", scalar_line, build_edges=lifting_edges, derives_inverse=True)
_STEP_BY_STEP = Scheme("lwt", _halving_line, on_engine=False)


def _scheme_for(sources: StepSources, modes: tuple[str, ...], *, integer: bool) -> Scheme:
    if integer or _has_user_steps(sources) or "periodization" in modes:
        return _STEP_BY_STEP
    return _AS_FILTERS


def _warn_of_rounding(plan: Plan, dtype: torch.dtype) -> None:
    """Judge steps that run one by one, by the filters that they make."""
    if dtype in plan.accurate_types:
        return

    schemes = {"interval": _AS_FILTERS, "periodization": _AS_CIRCULAR_FILTERS}
    cascades = [
        cascade._replace(scheme=schemes[cascade.mode]) for cascade in cascades_of(plan.request)
    ]
    if not warn_of_rounding(tuple(cascades), dtype):
        plan.accurate_types.append(dtype)


def _step_sources(wavelet: WaveletLike, count: int, levels: int | None) -> StepSources:
    """As `dim_sources_for`, but a user's steps are passed on as they are."""
    if isinstance(wavelet, str):
        return (wavelet,) * count
    if not is_sequence(wavelet):
        return dim_sources([wavelet], levels, _step_source) * count
    return dim_sources(wavelets_by_dim(wavelet, count), levels, _step_source)


def _step_source(wavelet: Any) -> Any:
    return wavelet if isinstance(wavelet, LiftingSteps) else source_of(wavelet)


def _banks(sources: StepSources) -> tuple[DimSource, ...]:
    """The banks to plan with. A user's steps have the sizes and the default level of Haar's."""
    if not _has_user_steps(sources):
        return sources

    banks = []
    for source in sources:
        entries = ["haar" if isinstance(x, LiftingSteps) else x for x in entries_of(source)]
        banks.append(from_entries(tuple(entries)))
    return tuple(banks)


def _has_user_steps(sources: StepSources) -> bool:
    for source in sources:
        if isinstance(source, LiftingSteps):
            return True
        if isinstance(source, LevelSources) and _has_user_steps(source.entries):
            return True
    return False


def _lifting_modes(mode: Any, count: int) -> tuple[str, ...]:
    modes = modes_for(mode, count)
    if any(name not in ("interval", "periodization") for name in modes):
        raise ValueError(
            f"lifting keeps N coefficients for N samples, so its mode must be 'interval', which "
            f"mirrors the signal, or 'periodization'; got {mode!r}"
        )
    return modes


def _in_working_type(x: Tensor, sources: StepSources) -> Tensor:
    """Sums are formed in float32 at least, but a user's steps get the type that was given."""
    if x.is_floating_point() and not _has_user_steps(sources):
        return at_least_float32(x)
    return x


def _unify_integer_bands(bands: Sequence[Any]) -> list[Tensor | None]:
    """As `unify_bands`, but the one type is int64."""
    wide = [None if band is None else fixed_point.to_int64("a band", band) for band in bands]
    check_device([band for band in wide if band is not None])
    return wide
