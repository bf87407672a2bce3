"""The lifting transform and its inverse: in floating point, or from integers to integers."""

from collections.abc import Sequence
from typing import Any, Literal

import torch
from torch import Tensor

from torchwave.catalog.lifting_schemes import lifting_on
from torchwave.catalog.resolve import Source, WaveletLike, source_of
from torchwave.engine.form import Axis, Form, Level, merge_by_levels, split_by_steps
from torchwave.functional.arguments import (
    Dims,
    as_signal,
    modes_for,
    negative_dims,
    per_dim,
    sources_for,
)
from torchwave.functional.discrete import fixed_point as integers
from torchwave.functional.planning import lifting_steps as lifts
from torchwave.functional.planning.execute import decompose, recompose, request_for
from torchwave.functional.planning.lifting_steps import LiftingAxis, LiftingSteps, Lifts
from torchwave.functional.planning.plan import (
    Request,
    channel_for,
    check_not_empty,
    default_level,
    sizings_of,
)
from torchwave.functional.results.band_lists import (
    check_device,
    fill_missing_bands,
    first_band,
    unify_bands,
)
from torchwave.functional.results.band_sizes import Sizing, band_sizes, resize_shape
from torchwave.functional.results.coefficients import Coefficients, assemble_coefficients, band_list
from torchwave.functional.results.validation import (
    channel_of,
    check_origin,
    check_shapes,
    largest_sizes,
    signal_shape,
)
from torchwave.runtime.checks import MAX_LEVELS, as_boolean, as_integer
from torchwave.runtime.tracing import shape_of

Mode = Literal["interval", "periodization"]
Scheme = Source | LiftingSteps

_HALVING = Sizing(2, 2, 2, "interval")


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
        wavelet: Any two-band bank that reconstructs, or `nn.LiftingSteps`; or one for each dim.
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
    exact = as_boolean("integer", integer)
    kind = integers.type_name("x", x) if exact else None
    x = integers.widened("x", x) if exact else as_signal("x", x)
    dims = negative_dims(dim, x.ndim)
    schemes, modes = _schemes(wavelet, len(dims)), _modes(mode, len(dims))
    if _on_engine(schemes, modes, exact):
        request = request_for(x, schemes, level, dims, modes, channel_dim, kind="lifted")
        return decompose(x, request, "lwt")
    shape = shape_of(x)
    check_not_empty(shape, dims)
    sizes = tuple(shape[d] for d in dims)
    if level is None:
        level = default_level(None, [_sizing(scheme, x.device) for scheme in schemes], sizes)
    level = as_integer("level", level, 0, MAX_LEVELS)
    wide = _widened(x, schemes)
    steps = _Steps(schemes, dims, modes, shape, wide, as_integer("channel_dim", channel_dim))
    bands = split_by_steps(lambda x, axis: steps.at(axis).split(x), wide, steps.form(level))
    # A copy where no step made one, as the result may be written to.
    bands = [band.to(x.dtype, copy=band._base is not None or band is x) for band in bands]
    options: list[tuple[str, Any]] = [("lengths", tuple(_HALVING.lengths(n, level) for n in sizes))]
    options += [] if steps.channel is None else [("channel_dim", steps.channel)]
    options += [("integer", kind), ("fractions", tuple(steps.fractions))] if exact else []
    return assemble_coefficients(bands, level, dims, modes, sizes, "lwt", tuple(options))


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
    schemes, modes = _schemes(wavelet, len(c.dim)), _modes(c.mode, len(c.dim))
    kind = dict(c.options).get("integer", False)
    if kind not in (False, True, *integers.TYPES):
        raise ValueError(
            f"the option 'integer' must be a boolean or an integer type's name, got {kind!r}"
        )
    if _on_engine(schemes, modes, bool(kind)):
        return recompose(c, schemes, channel_dim, kind="lifted")
    if kind:
        given = [
            None if band is None else integers.widened("a band", band) for band in band_list(c)
        ]
        check_device([band for band in given if band is not None])
    else:
        given = unify_bands(band_list(c))
    like, level = first_band(given), len(c.details)
    dims = negative_dims(c.dim, like.ndim)
    shape = signal_shape(like, dims, c.shape or largest_sizes(c, [_HALVING] * len(dims)))
    sizes = band_sizes([_HALVING.lengths(shape[d], level) for d in dims], [shape[d] for d in dims])
    check_shapes(c, given, shape, [tuple(resize_shape(shape, dims, size)) for size in sizes])
    bands = [_widened(band, schemes) for band in fill_missing_bands(given, dims, sizes)]
    options = channel_of(c.options, channel_dim), dict(c.options).get("fractions")
    steps = _Steps(schemes, dims, modes, shape, bands[0], *options)
    form = steps.form(level)
    x = _merged(steps, bands, form) if level else bands[0].clone()
    return integers.narrowed(x, kind) if isinstance(kind, str) else x.to(like.dtype)


class _Steps:
    """The lifts along each dim of one signal, whose type and device are those of ``like``."""

    def __init__(
        self,
        schemes: tuple[Scheme, ...],
        dims: tuple[int, ...],
        modes: tuple[str, ...],
        shape: tuple[int, ...],
        like: Tensor,
        channel_dim: int,
        recorded: Sequence[Any] | None = None,
    ) -> None:
        self.dims, self.modes, self.shape = dims, modes, shape
        self.dtype = like.dtype
        sources = tuple(scheme for scheme in schemes if not isinstance(scheme, LiftingSteps))
        options = like.device, channel_dim, 0
        request = Request(sources, dims, modes, None, shape, *options, "analysis", "lifted")
        self.channel = channel_for(request)
        self.prepared: list[Any] = []
        self.fractions: list[integers.Fractions | None] = [None] * len(schemes)
        for i, scheme in enumerate(schemes):
            if isinstance(scheme, LiftingSteps):
                self.prepared.append(scheme)
            elif like.dtype != torch.int64:
                self.prepared.append(lifting_on(scheme, like.device))
            else:
                self.fractions[i] = integers.fractions(scheme, recorded[i] if recorded else None)
                self.prepared.append(integers.in_integers(scheme, self.fractions[i], like.device))

    def form(self, level: int) -> Form:
        """The order and the sizes of the steps, for the engine's loops over levels and dims."""
        sizes, levels = [self.shape[dim] for dim in self.dims], []
        for _ in range(level):
            lines = zip(self.dims, sizes, self.modes, strict=True)
            levels.append(tuple(Axis(d, n, (n + 1) // 2, 2, 2, 2, 0, m) for d, n, m in lines))
            sizes = [axis.coefficients for axis in levels[-1]]
        return Form(tuple(levels), 0)

    def at(self, axis: Axis) -> Lifts:
        line = LiftingAxis(axis.dim, axis.size, axis.mode == "periodization", self.channel)
        prepared = self.prepared[self.dims.index(axis.dim)]
        if isinstance(prepared, LiftingSteps):
            return lifts.custom(prepared, line)
        if self.dtype == torch.int64:
            return lifts.rounded(prepared[0], line, prepared[1])
        return lifts.linear(prepared, line, self.dtype)


def _merged(steps: _Steps, bands: list[Tensor], form: Form) -> Tensor:
    """Undo the dims in reverse order: steps that round, or are not linear, do not commute."""

    def merge(parts: Sequence[Tensor], level: Level) -> Tensor:
        for axis in level[::-1]:
            half = len(parts) // 2
            parts = [steps.at(axis).merge(parts[i::half]) for i in range(half)]
        return parts[0]

    return merge_by_levels(merge, bands, form)


def _on_engine(schemes: tuple[Scheme, ...], modes: tuple[str, ...], exact: bool) -> bool:
    """Whether the steps amount to filters and edge matrices, which the kernels run in one pass."""
    own = any(isinstance(scheme, LiftingSteps) for scheme in schemes)
    return not (exact or own or "periodization" in modes)


def _schemes(wavelet: WaveletLike, count: int) -> tuple[Scheme, ...]:
    given = per_dim("wavelet", wavelet, count)
    if isinstance(wavelet, LiftingSteps) or any(isinstance(w, LiftingSteps) for w in given):
        return tuple(w if isinstance(w, LiftingSteps) else source_of(w) for w in given)
    return sources_for(wavelet, count)


def _modes(mode: Any, count: int) -> tuple[str, ...]:
    modes = modes_for(mode, count)
    if any(name not in ("interval", "periodization") for name in modes):
        raise ValueError(
            f"lifting keeps N coefficients for N samples, so its mode must be 'interval', which "
            f"mirrors the signal, or 'periodization'; got {mode!r}"
        )
    return modes


def _sizing(scheme: Scheme, device: torch.device) -> Sizing:
    if isinstance(scheme, LiftingSteps):
        return _HALVING
    return sizings_of((scheme,), ("interval",), device)[0]


def _widened(x: Tensor, schemes: tuple[Scheme, ...]) -> Tensor:
    """Sums are formed in float32 at least, but the user's steps get the type that was given."""
    own = any(isinstance(scheme, LiftingSteps) for scheme in schemes)
    return x.float() if x.dtype in (torch.float16, torch.bfloat16) and not own else x
