"""The multiwavelet transform and its inverse.

A multiwavelet of multiplicity r filters a sequence of r-vectors. To the engine it is a plain bank
of r times the bands and the stride, which makes one tensor for each component. A *prefilter* turns
the signal's samples into vectors. It is multiplied into the taps of the first level, so that it
costs no pass over the signal.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from torchwave.banks.multiwavelet import dilation_of
from torchwave.catalog.level_sources import source_at
from torchwave.catalog.per_level import refuse_per_level
from torchwave.catalog.resolve import WaveletLike, bank_on
from torchwave.engine.boundary import BOUNDARIES
from torchwave.engine.dispatch import use_backend
from torchwave.engine.run import analyse, synthesise
from torchwave.functional.arguments import Dims, Modes, as_signal, negative_dims, one_or_all
from torchwave.functional.multiwavelet.interleaving import deinterleave, interleave, with_margins
from torchwave.functional.multiwavelet.prefilters import (
    Prefilters,
    fuse_prefilter,
    prefilter_on,
    prefilters_for,
)
from torchwave.functional.planning.conditioning import Cascade, trial_plans
from torchwave.functional.planning.filters import Filters, Line, centred_offset
from torchwave.functional.planning.inverse import check_coefficients, warn_about_inverse
from torchwave.functional.planning.plan import Plan, plan_for
from torchwave.functional.planning.request import Request, Scheme, forward_request
from torchwave.functional.results.band_lists import fill_missing_bands
from torchwave.functional.results.band_sizes import Sizing
from torchwave.functional.results.coefficients import Coefficients, group_by_level
from torchwave.functional.results.validation import check_origin
from torchwave.runtime.caching import bounded_cache
from torchwave.runtime.checks import warn
from torchwave.runtime.devices import on_cpu
from torchwave.runtime.tracing import is_tracing, shape_of, untraced

# Rounding is measured over as many levels as shrink a signal so many times.
_MOST_SHRINKING = 2**10


def mwt(
    x: Tensor,
    wavelet: WaveletLike,
    *,
    level: int | None = None,
    dim: Dims = -1,
    mode: Modes = "symmetric",
    prefilter: Prefilters = "auto",
    channel_dim: int = 1,
) -> Coefficients:
    """The multiwavelet transform of a signal of any size. The other arguments are those of `dwt`.

    A bank of multiplicity r filters a sequence of r-vectors. Along each dim, a band holds its
    vectors one after another: component ``i`` of vector ``n`` is at ``r * n + i``.

    Args:
        wavelet: ``"ghm"``, ``"cl2"``, ``"alpert3"`` or any other multiplicity, a `FilterBank` or a
            learnable bank; or a tuple with one for each dim. A scalar bank gives `dwt`'s bands.
        mode: Any but ``interval``. It extends the samples that a prefilter takes, and whole
            vectors after that.
        prefilter: How samples become vectors; or a tuple with one for each dim. With
            ``"interpolating"``, polynomials below the bank's approximation order leave no detail.
            ``"orthogonal"`` and the r times redundant ``"repeated"`` keep energy, and leave none
            for constants. ``"auto"`` is the first, or the second for a bank that learns or has no
            stable interpolating filter. With ``None``, ``x`` already holds interleaved vectors.

    Examples:
        >>> c = tw.mwt(torch.arange(64.0), "ghm", level=2, mode="smooth")
        >>> c.approx.shape, c.band(1, "d").abs().max().item() < 1e-4
        (torch.Size([20]), True)
    """
    x = as_signal("x", x)
    scheme = _mwt_scheme(prefilter, wavelet, len(negative_dims(dim, x.ndim)))
    request = forward_request(
        x, wavelet, scheme, level=level, dim=dim, mode=mode, channel_dim=channel_dim
    )
    plan = _record_prefilters(plan_for(request))
    if not plan.form.levels:
        return plan.as_coefficients([x.clone()])
    _warn_of_rounding(plan, x.dtype)
    return plan.as_coefficients(_split_levels(x, plan))


def imwt(c: Coefficients, wavelet: WaveletLike, *, channel_dim: int | None = None) -> Tensor:
    """The inverse of `mwt` and of the prefilter that it recorded, with the shape of its input.

    Examples:
        >>> x = torch.randn(15, 22, dtype=torch.float64)
        >>> torch.allclose(tw.imwt(tw.mwt(x, "alpert3", level=2, dim=(0, 1)), "alpert3"), x)
        True
    """
    given, plan = check_mwt_coefficients(c, wavelet, channel_dim)
    bands = fill_missing_bands(given, c.dim, plan.band_sizes)
    if not plan.form.levels:
        return bands[0].clone()

    warn_about_inverse(plan, bands[0].dtype)
    return _merge_levels(bands, plan)


def check_mwt_coefficients(
    c: Coefficients, wavelet: WaveletLike, channel_dim: int | None
) -> tuple[list[Tensor | None], Plan]:
    """`check_coefficients` for a result of `mwt`, with the prefilter that it recorded."""
    check_origin(c, "mwt")
    scheme = _mwt_scheme(dict(c.options).get("prefilter", "auto"), wavelet, len(c.dim))
    return check_coefficients(c, wavelet, scheme, channel_dim=channel_dim)


def check_modes(modes: Sequence[str]) -> None:
    """Refuse the one mode that multiwavelets lack."""
    if "interval" in modes:
        raise ValueError(
            "mode 'interval' has no edge filters for multiwavelets; 'periodization' is as short "
            "where the strides divide the size, and 'symmetric' does not wrap around"
        )


def multiplicities_of(plan: Plan) -> list[int]:
    """The number of components in a vector, along each dim."""
    return [line.filters[-1].multiplicity for line in plan.lines]


def _mwt_scheme(prefilter: Prefilters, wavelet: WaveletLike, ndim: int) -> Scheme:
    refuse_per_level("mwt", wavelet)
    prefilters = prefilters_for(prefilter, wavelet, ndim)
    return Scheme(
        "mwt",
        _multiwavelet_line,
        prefilters=prefilters,
        measure_gain=_gain_of_margins,
        takes_per_level=False,
    )


def _multiwavelet_line(request: Request, index: int) -> Line:
    """The filters of the first level, which takes samples, and of those that take vectors."""
    check_modes(request.modes)
    source, mode = source_at(request.sources[index], 0), request.modes[index]
    bank = bank_on(source, request.device)
    multiplicity = bank.multiplicity

    # These two count vectors: the stride, and the offset that centres the filters on a block.
    dilation = dilation_of(bank)
    centre = (bank.length // multiplicity - dilation) // 2

    sizing = Sizing(bank.bands, bank.stride, bank.length, mode)
    on_vectors = Filters(
        source,
        sizing,
        offset=centred_offset(sizing, centre * multiplicity),
        multiplicity=multiplicity,
        input_components=multiplicity,
    )
    name, prefilter = prefilter_on(source, request.scheme.prefilters[index], request.device)
    if prefilter is None:
        return Line((on_vectors,))

    bank_taps = getattr(bank, request.side).reshape(-1, bank.bands, bank.length)
    prefilter_taps = getattr(prefilter, request.side)
    taps = fuse_prefilter(bank_taps, prefilter_taps, dilation)
    samples_per_vector = shape_of(prefilter_taps)[-1]

    sizing = Sizing(bank.bands, dilation * samples_per_vector, shape_of(taps)[-1], mode)
    on_samples = Filters(
        source,
        sizing,
        offset=centred_offset(sizing, (centre + prefilter.lead) * samples_per_vector),
        taps=taps,
        multiplicity=multiplicity,
    )
    return Line((on_samples, on_vectors), prefilter=name, condition=prefilter.condition)


def _record_prefilters(plan: Plan) -> Plan:
    """Record what ``"auto"`` stood for, second among the options as in stored coefficients."""
    lengths, *others = plan.options
    names = one_or_all(tuple(line.prefilter for line in plan.lines))
    return plan._replace(options=(lengths, ("prefilter", names), *others))


def _split_levels(x: Tensor, plan: Plan) -> list[Tensor]:
    lowpass = x
    details: list[Tensor] = []
    for index in range(len(plan.form.levels)):
        lowpass, *level_details = _split_level(lowpass, plan, index)
        details += level_details
    return [lowpass, *details]


def _merge_levels(bands: Sequence[Tensor], plan: Plan) -> Tensor:
    lowpass = bands[0]
    details_by_level = group_by_level(bands[1:], plan.detail_counts)
    for steps, details in zip(plan.form.levels[::-1], details_by_level[::-1], strict=True):
        components = deinterleave([lowpass, *details], steps, multiplicities_of(plan))
        lowpass = synthesise(components, plan.weights, plan.form.only(steps))
    return lowpass


def _split_level(x: Tensor, plan: Plan, level: int) -> list[Tensor]:
    """The bands of vectors of the level that comes after ``level`` others."""
    steps = plan.form.levels[level]
    extended_steps = []
    for step, line in zip(steps, plan.lines, strict=True):
        x, extended_step = with_margins(x, step, line.at(level).input_components)
        extended_steps.append(extended_step)

    components = analyse(x, plan.weights, plan.form.only(tuple(extended_steps)))
    return interleave(components, steps, multiplicities_of(plan))


def _gain_of_margins(cascade: Cascade) -> float:
    """How much a mode that extrapolates magnifies rounding. The prefilter is warned of apart."""
    if BOUNDARIES[cascade.mode].only_copies:
        return 1.0

    with untraced(), on_cpu(), use_backend("conv"):
        bank = bank_on(source_at(cascade.source, 0), torch.device("cpu"))
        dilation = dilation_of(bank)
        level = min(cascade.level, max(int(math.log(_MOST_SHRINKING, max(dilation, 2))), 2))

        # Whole blocks of the deepest level are left out, which keeps the ends as they are.
        block = dilation**level * bank.multiplicity
        size = min(cascade.size, cascade.size % block + block * 2 * bank.length // bank.stride)
        errors = [
            _round_trip_error(cascade._replace(size=size, level=count))
            for count in (1, max(level // 2, 1), level)
        ]

    # Deeper levels are taken to go on as the later half of these did.
    first, middle, last = errors
    growth = max(last / middle, 1.0) ** (1 / (level - level // 2))
    return float(max(last / first, 1.0) * growth ** (cascade.level - level))


@bounded_cache
def _round_trip_error(cascade: Cascade) -> float:
    """What float32 adds to the error of the worst sample of white noise, in units of its eps."""
    forward, inverse = trial_plans(cascade)
    generator = torch.Generator().manual_seed(0)
    x = torch.randn(forward.request.shape, dtype=torch.float32, generator=generator)

    narrow, wide = (_merge_levels(_split_levels(y, forward), inverse) for y in (x, x.double()))
    worst = float((narrow - wide).square().mean(0).sqrt().max())
    return max(worst / torch.finfo(torch.float32).eps, 1.0)


def _warn_of_rounding(plan: Plan, dtype: torch.dtype) -> None:
    """Warn if the prefilters would leave a round trip in this type with few digits."""
    growth = math.prod([line.condition for line in plan.lines])
    if not is_tracing() and growth > max(100, 1e-4 / torch.finfo(dtype).eps):
        warn(
            f"prefilter 'interpolating' may magnify the rounding of {dtype} {growth:.0e} times "
            "with this bank; take a lower multiplicity, more digits or prefilter='orthogonal'"
        )
