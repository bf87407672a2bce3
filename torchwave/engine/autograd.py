"""Autograd for the trilinear form ``<bands, A(weights) signal>``.

`partial` returns the form's derivative in one operand, given the other two. A derivative of that
is again a `partial`, with the incoming gradient in the vacant place, and so on to any order.

Only a single step is linear in the weights. A level of several has a derivative in them too, which
is the sum of its steps' own; a cascade of levels is taken at once only if the weights are constant.
"""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchwave.engine import conv, dispatch
from torchwave.engine.form import BANDS, SIGNAL, WEIGHTS, Axis, Form, Level
from torchwave.runtime.devices import widest_float
from torchwave.runtime.tracing import has_values, is_eager, is_tracing

Group = Sequence[Tensor]

_WEIGHTS_AT = {BANDS: 1, SIGNAL: 0}  # Their place among the operands, by what is wanted.


class Call(NamedTuple):
    """Which derivative of which form is wanted, from which back end."""

    form: Form
    wanted: int
    backend: str

    def roles(self, operands: Sequence[Any]) -> dict[int, Any]:
        """The operands by role. They are listed as signal, weights, bands, less the one wanted."""
        first, second = [role for role in (SIGNAL, WEIGHTS, BANDS) if role != self.wanted]
        return {first: operands[:1], second: operands[1:]}

    def towards(self, wanted: int, roles: dict[int, Group]) -> Group:
        """The derivative in another operand, given the ``roles`` that it needs."""
        if wanted == WEIGHTS and len(self.form.levels[0]) > 1:
            return [_level_gradient(self, roles[SIGNAL][0], roles[WEIGHTS][0], roles[BANDS])]
        operands = [x for role in sorted(roles) if role != wanted for x in roles[role]]
        return partial(Call(self.form, wanted, self.backend), operands)

    def only(self, level: Level, wanted: int) -> "Call":
        """A derivative of some steps, as a level of their own."""
        return Call(self.form.only(level), wanted, self.backend)


def partial(call: Call, operands: Group) -> Group:
    """The wanted operand's derivative. That in the weights exists for a single step only."""
    if is_tracing():
        if call.backend == "conv":
            return _evaluate(conv, call, operands)
        return _operator(list(operands), *_encode(call))  # type: ignore[no-any-return]
    if torch._C._are_functorch_transforms_active():
        if call.backend == "conv":
            return _evaluate(conv, call, operands)
    elif not all(map(has_values, operands)):
        return _evaluate(conv, call, operands)
    elif not _differentiating(operands):
        return _run(call, operands)
    return _Partial.apply(call, *operands)  # type: ignore[no-any-return]


def stacked(call: Call, signal: Tensor, weights: Tensor) -> Tensor | None:
    """A level's bands in one tensor, if the back end can write them there and nothing watches."""
    if call.backend != "numba" or not _unwatched([signal, weights]):
        return None
    kernels: Any = dispatch.load(call.backend)
    return kernels.stacked_analysis(_plain(signal), _plain(weights), call.form)  # type: ignore[no-any-return]


def _unwatched(operands: Group) -> bool:
    """Whether a kernel may be called as it is, outside autograd."""
    plain = is_eager() and all(map(has_values, operands))
    return plain and operands[0].numel() > 0 and not _differentiating(operands)


def _differentiating(operands: Group) -> bool:
    return torch.autograd.forward_ad._current_level >= 0 or (
        torch.is_grad_enabled() and any(x.requires_grad for x in operands)
    )


def _level_gradient(call: Call, signal: Tensor, weights: Tensor, bands: Group) -> Tensor:
    """In one pass if nothing is to differentiate the result, and else step by step."""
    operands = [signal, weights, *bands]
    if _unwatched(operands):
        signal, weights, *bands = map(_plain, operands)
        kernels: Any = dispatch.load(call.backend)
        if (found := kernels.level_gradient(signal, weights, bands, call.form)) is not None:
            return found  # type: ignore[no-any-return]
    first, rest = call.form.levels[0][:1], call.form.levels[0][1:]
    parts = partial(call.only(first, BANDS), (signal, weights))
    groups = [bands[band :: len(parts)] for band in range(len(parts))]
    merged = [partial(call.only(rest, SIGNAL), (weights, *group))[0] for group in groups]
    (total,) = partial(call.only(first, WEIGHTS), (signal, *merged))
    for part, group in zip(parts, groups, strict=True):
        roles = {SIGNAL: [part], WEIGHTS: [weights], BANDS: group}
        total = total + call.only(rest, BANDS).towards(WEIGHTS, roles)[0]
    return total


def _evaluate(backend: dispatch.Backend, call: Call, operands: Group) -> list[Tensor]:
    if call.wanted == BANDS:
        return backend.analysis(operands[0], operands[1], call.form)
    if call.wanted == SIGNAL:
        return [backend.synthesis(operands[1:], operands[0], call.form)]
    return [backend.tap_gradient(operands[0], operands[1:], call.form)]


def _run(call: Call, operands: Group) -> list[Tensor]:
    if any(x.numel() == 0 for x in operands):
        return [result.zero_() for result in _empty_results(call, operands)]
    return _evaluate(dispatch.load(call.backend), call, [_plain(x) for x in operands])


def _plain(x: Tensor) -> Tensor:
    """``x`` with its values laid out in memory, in order: kernels read nothing but that."""
    if x.is_neg() or x._is_zerotensor() or x.data_ptr() % x.element_size():
        return x.new_empty(x.shape).copy_(x)
    return x.contiguous()


def _empty_results(call: Call, operands: Group) -> list[Tensor]:
    form, like = call.form, operands[call.wanted == SIGNAL]
    if call.wanted == BANDS:
        return [like.new_empty(shape) for shape in form.band_shapes(like.shape)]
    if call.wanted == SIGNAL:
        return [like.new_empty(form.signal_shape(like.shape))]
    channels = 1 if form.channel is None else like.shape[form.channel]
    return [like.new_empty(channels, form.width, dtype=widest_float(like.device))]


def _save(ctx: Any, call: Call, operands: Group) -> None:
    """Keep a signal or bands only if the other operand needs a gradient: not with fixed taps."""
    ctx.call = call
    first, second = call.roles(operands).values()
    ctx.needs = [any(x.requires_grad for x in group) for group in (first, second)]
    weights = _WEIGHTS_AT.get(call.wanted)
    kept = [x if i == weights or ctx.needs[i == 0] else None for i, x in enumerate(operands)]
    ctx.save_for_backward(*kept)


def _pull_back(ctx: Any, gradients: Group) -> list[Tensor | None]:
    call: Call = ctx.call
    roles = call.roles(ctx.saved_tensors)
    found: list[Tensor | None] = []
    for (role, group), needed in zip(roles.items(), ctx.needs, strict=True):
        found += (
            call.towards(role, {**roles, call.wanted: gradients}) if needed else [None] * len(group)
        )
    return found


class _Partial(torch.autograd.Function):
    @staticmethod
    def forward(call: Call, *operands: Tensor) -> tuple[Tensor, ...]:
        # A view could not be written to in place afterwards.
        return tuple(x if x._base is None else x.detach() for x in _run(call, operands))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        _save(ctx, inputs[0], inputs[1:])
        ctx.save_for_forward(*inputs[1:])

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        return None, *_pull_back(ctx, gradients)

    @staticmethod
    def jvp(ctx: Any, _: None, *tangents: Tensor) -> tuple[Tensor, ...]:
        call: Call = ctx.call
        roles, moves = call.roles(ctx.saved_tensors), call.roles(tangents)
        if len(call.form.levels) > 1 or len(call.form.levels[0]) > 1:
            del moves[WEIGHTS]  # Steps are not fused where the weights have a tangent.
        terms = [call.towards(call.wanted, {**roles, role: move}) for role, move in moves.items()]
        return tuple(sum(parts[1:], parts[0]) for parts in zip(*terms, strict=True))

    @staticmethod
    def vmap(info: Any, dims: Sequence[int | None], call: Call, *operands: Tensor) -> Any:
        weights = _WEIGHTS_AT.get(call.wanted)
        batched = [
            x.expand(info.batch_size, *x.shape) if dim is None else x.movedim(dim, 0)
            for x, dim in zip(operands, dims[1:], strict=True)
        ]
        if weights is not None and dims[1 + weights] is None:
            batched[weights] = operands[weights]
            results = partial(call, batched)
        else:
            results = _batch_as_channels(call, batched, weights)
        return tuple(results), (0,) * len(results)


# Or `apply` would work it out at every call, which takes longer than a small transform.
_Partial.forward.__signature__ = inspect.signature(_Partial.forward)  # type: ignore[attr-defined]


def _batch_as_channels(call: Call, operands: Group, weights: int | None) -> Group:
    """`partial` for each entry of a leading dim that the weights have too."""
    batch, channel = len(operands[0]), call.form.channel
    into: Callable[[Tensor], Tensor] = lambda x: x  # noqa: E731
    out_of = into
    if channel is None:
        channel = -operands[-(weights == 0)].ndim
    else:
        dim = channel
        into = lambda x: x.movedim(0, dim - 1).flatten(dim - 1, dim)  # noqa: E731
        out_of = lambda x: x.unflatten(dim, (batch, -1)).movedim(dim - 1, 0)  # noqa: E731
    merged = [x.flatten(0, 1) if i == weights else into(x) for i, x in enumerate(operands)]
    results = partial(call._replace(form=call.form._replace(channel=channel)), merged)
    return [x.unflatten(0, (batch, -1)) if weights is None else out_of(x) for x in results]


# torch.compile sees a kernel as one opaque operator, whose arguments must be flat.

_MODE = Axis._fields.index("mode")


def _encode(call: Call) -> tuple[list[int], str, int, str]:
    form = call.form
    axes = [axis for level in form.levels for axis in level]
    numbers: list[Any] = [number for axis in axes for number in (*axis[:_MODE], *axis[_MODE + 1 :])]
    modes = " ".join(axis.mode for axis in form.levels[0])
    return [form.width, form.channel or 0, *numbers], modes, call.wanted, call.backend


def _decode(numbers: list[int], modes: str, wanted: int, backend: str) -> Call:
    width, channel, *rest = numbers
    names, size = modes.split(), len(Axis._fields) - 1
    axes = []
    for i in range(len(rest) // size):
        fields: list[Any] = rest[i * size : (i + 1) * size]
        axes.append(Axis(*fields[:_MODE], names[i % len(names)], *fields[_MODE:]))  # type: ignore[call-arg]
    levels = tuple(tuple(axes[i : i + len(names)]) for i in range(0, len(axes), len(names)))
    return Call(Form(levels, width, channel or None), wanted, backend)


@torch.library.custom_op("torchwave::partial", mutates_args=())
def _operator(
    operands: list[Tensor], numbers: list[int], modes: str, wanted: int, backend: str
) -> list[Tensor]:
    return _run(_decode(numbers, modes, wanted, backend), operands)


_operator.register_fake(lambda operands, *call: _empty_results(_decode(*call), operands))
_operator.register_autograd(
    lambda ctx, gradients: (_pull_back(ctx, gradients), None, None, None, None),
    setup_context=lambda ctx, inputs, output: _save(ctx, _decode(*inputs[1:]), inputs[0]),
)
