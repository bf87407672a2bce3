"""Making a call of a back end differentiable, to any order and under any of PyTorch's tools.

Let ``A(weights)`` be the matrix of one step. Then ``<bands, A(weights) signal>`` is a number
that is linear in each of three *roles*: the signal, the weights and the bands. A call is given the
tensors of two roles, and computes that number's derivative in the third. `calls` lists the three.

The backward pass of a call is two more calls. Take analysis, which computes bands from a signal and
weights, and put the incoming gradient in the role of the bands. Asking for the signal is then a
synthesis, which gives the signal's gradient. Asking for the weights gives the taps' gradient. The
same goes for each of the three, so derivatives of any order need no other kernel.

A level of several steps is no longer linear in the weights, but its tap gradient is the sum of its
steps' own. A cascade of levels is evaluated at once only if the weights are constant.
"""

import inspect
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchwave.engine import conv
from torchwave.engine.calls import (
    Call,
    decode_call,
    empty_results,
    encode_call,
    run_backend,
    run_level_gradient,
    run_on,
)
from torchwave.engine.form import BANDS, SIGNAL, WEIGHTS
from torchwave.runtime.internals import is_view
from torchwave.runtime.tracing import (
    has_values,
    in_forward_ad,
    in_func_transform,
    is_eager,
    is_tracing,
)

Tensors = Sequence[Tensor]


def evaluate(call: Call, operands: Tensors) -> Tensors:
    """Compute the wanted operand from the other two, in the way that suits what is running.

    ``conv`` is made of standard operators, which every tool can follow by itself. A kernel is
    opaque, so it needs a custom operator for a compiler, and a ``Function`` for autograd.
    """
    if is_tracing():
        if call.backend == "conv":
            return run_on(conv, call, operands)
        return _kernel_operator(list(operands), *encode_call(call))  # type: ignore[no-any-return]

    if in_func_transform():
        if call.backend == "conv":
            return run_on(conv, call, operands)
        return _KernelFunction.apply(call, *operands)  # type: ignore[no-any-return]

    if not all(map(has_values, operands)):
        return run_on(conv, call, operands)
    if _needs_derivative(operands):
        return _KernelFunction.apply(call, *operands)  # type: ignore[no-any-return]
    return run_backend(call, operands)


def may_bypass_autograd(operands: Tensors) -> bool:
    """Whether a kernel may be called on these operands directly, as nothing is watching."""
    if not (is_eager() and all(map(has_values, operands))):
        return False
    return operands[0].numel() > 0 and not _needs_derivative(operands)


def _needs_derivative(operands: Tensors) -> bool:
    if in_forward_ad():
        return True
    return torch.is_grad_enabled() and any(x.requires_grad for x in operands)


# The backward pass.


def _save_for_backward(ctx: Any, call: Call, operands: Tensors) -> None:
    """Keep what the backward pass needs. With fixed taps that is only the weights.

    The operands are one tensor of the first input role, and then those of the second. The gradient
    in either role is computed from the other, so each is kept only if the other needs a gradient.
    """
    first, others = operands[0], operands[1:]
    first_needs_gradient = first.requires_grad
    others_need_gradient = any(x.requires_grad for x in others)

    kept: list[Tensor | None] = [first if others_need_gradient else None]
    kept += [x if first_needs_gradient else None for x in others]

    # The weights are small, and the tap gradient of a level of several steps needs them too.
    index = call.weights_index
    if index is not None:
        kept[index] = operands[index]

    ctx.call = call
    ctx.needs_gradient = first_needs_gradient, others_need_gradient
    ctx.save_for_backward(*kept)


def _input_gradients(ctx: Any, output_gradients: Tensors) -> list[Tensor | None]:
    """The gradient in each operand of a call, given those in its results."""
    call: Call = ctx.call
    inputs = call.by_role(ctx.saved_tensors)
    known = {**inputs, call.wanted: output_gradients}

    gradients: list[Tensor | None] = []
    for role, needed in zip(inputs, ctx.needs_gradient, strict=True):
        if needed:
            gradients += _evaluate_role(call, role, known)
        else:
            gradients += [None] * len(inputs[role])
    return gradients


def _evaluate_role(call: Call, wanted: int, known: dict[int, Tensors]) -> Tensors:
    """Evaluate the form of ``call`` for any operand, given the tensors of the other roles."""
    if wanted == WEIGHTS and len(call.form.levels[0]) > 1:
        return [_level_gradient(call, known[SIGNAL][0], known[WEIGHTS][0], known[BANDS])]

    operands = [x for role in sorted(known) if role != wanted for x in known[role]]
    return evaluate(Call(call.form, wanted, call.backend, call.is_forced), operands)


def _level_gradient(call: Call, signal: Tensor, weights: Tensor, bands: Tensors) -> Tensor:
    """The tap gradient of a level of several steps. Only the CPU back end is given such levels."""
    if may_bypass_autograd([signal, weights, *bands]):
        gradient = run_level_gradient(call, signal, weights, bands)
        if gradient is not None:
            return gradient

    # The result will be differentiated again, so it is built from single steps by the product rule.
    # The first step splits the signal into parts, and the other steps split each part into a group
    # of the bands. The first dim varies fastest in the list, so the groups are interleaved there.
    steps = call.form.levels[0]
    first, rest = steps[:1], steps[1:]
    parts = evaluate(call.for_steps(first, BANDS), (signal, weights))
    groups = [bands[number :: len(parts)] for number in range(len(parts))]

    # The first step's term needs the bands carried back through the other steps.
    merged = [evaluate(call.for_steps(rest, SIGNAL), (weights, *group))[0] for group in groups]
    (total,) = evaluate(call.for_steps(first, WEIGHTS), (signal, *merged))

    for part, group in zip(parts, groups, strict=True):
        known = {SIGNAL: [part], WEIGHTS: [weights], BANDS: group}
        total = total + _evaluate_role(call.for_steps(rest, BANDS), WEIGHTS, known)[0]
    return total


# A call as an `autograd.Function`, for eager code and for `torch.func`.


class _KernelFunction(torch.autograd.Function):
    @staticmethod
    def forward(call: Call, *operands: Tensor) -> tuple[Tensor, ...]:
        # Autograd forbids writing in place to a view that a Function has returned.
        return tuple(x.detach() if is_view(x) else x for x in run_backend(call, operands))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        call, *operands = inputs
        _save_for_backward(ctx, call, operands)
        ctx.save_for_forward(*operands)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        return None, *_input_gradients(ctx, gradients)

    @staticmethod
    def jvp(ctx: Any, _: None, *tangents: Tensor) -> tuple[Tensor, ...]:
        """The product rule: the sum of the calls in which one role is replaced by its tangent."""
        call: Call = ctx.call
        inputs = call.by_role(ctx.saved_tensors)
        tangents_by_role = call.by_role(tangents)

        # If the weights have a tangent, `run` makes a call for each step. So here it is zero.
        if len(call.form.levels) > 1 or len(call.form.levels[0]) > 1:
            del tangents_by_role[WEIGHTS]

        terms = [
            _evaluate_role(call, call.wanted, {**inputs, role: tangent})
            for role, tangent in tangents_by_role.items()
        ]
        return tuple(sum(parts[1:], parts[0]) for parts in zip(*terms, strict=True))

    @staticmethod
    def vmap(info: Any, dims: Sequence[int | None], call: Call, *operands: Tensor) -> Any:
        """Steps count their dims from the end, so a batch dim can simply go in front."""
        batch_dims = dims[1:]
        batched = [
            x.expand(info.batch_size, *x.shape) if dim is None else x.movedim(dim, 0)
            for x, dim in zip(operands, batch_dims, strict=True)
        ]

        index = call.weights_index
        if index is not None and batch_dims[index] is None:
            batched[index] = operands[index]
            results = evaluate(call, batched)
        else:
            results = _evaluate_batch_as_channels(call, batched)
        return tuple(results), (0,) * len(results)


# Otherwise `apply` works this out at every call, which takes longer than a small transform.
_KernelFunction.forward.__signature__ = inspect.signature(_KernelFunction.forward)  # type: ignore[attr-defined]


def _evaluate_batch_as_channels(call: Call, operands: Tensors) -> Tensors:
    """Evaluate for each entry of a leading dim that the weights have too.

    Weights that differ along a dim are what per-channel taps are. So the batch becomes the dim of
    channels, or is merged into that dim if there is one already.
    """
    batch_size = len(operands[0])
    channel = call.form.channel

    def merge_batch(x: Tensor) -> Tensor:
        if channel is None:
            return x
        return x.movedim(0, channel - 1).flatten(channel - 1, channel)

    def restore_batch(x: Tensor) -> Tensor:
        if channel is None:
            return x
        return torch.unflatten(x, channel, (batch_size, -1)).movedim(channel - 1, 0)

    merged = [
        x.flatten(0, 1) if index == call.weights_index else merge_batch(x)
        for index, x in enumerate(operands)
    ]
    signal_or_band = operands[1] if call.wanted == SIGNAL else operands[0]
    form = call.form._replace(channel=-signal_or_band.ndim if channel is None else channel)
    results = evaluate(call._replace(form=form), merged)

    if call.wanted == WEIGHTS:
        return [gradient.unflatten(0, (batch_size, -1)) for gradient in results]
    return [restore_batch(x) for x in results]


# A call as a custom operator, for `torch.compile`. It cannot replace the Function above, since a
# bare operator raises under `torch.func.grad`, and gives zeros under `jvp`. Its name stands for
# "partial derivative".


@torch.library.custom_op("torchwave::partial", mutates_args=())
def _kernel_operator(
    operands: list[Tensor], numbers: list[int], modes: str, wanted: int, backend: str
) -> list[Tensor]:
    return run_backend(decode_call(numbers, modes, wanted, backend), operands)


def _operator_shapes(operands: list[Tensor], *encoded_call: Any) -> list[Tensor]:
    return empty_results(decode_call(*encoded_call), operands)


def _operator_setup(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
    operands, *encoded_call = inputs
    _save_for_backward(ctx, decode_call(*encoded_call), operands)


def _operator_backward(ctx: Any, gradients: Tensors) -> tuple[Any, ...]:
    return _input_gradients(ctx, gradients), None, None, None, None


_kernel_operator.register_fake(_operator_shapes)
_kernel_operator.register_autograd(_operator_backward, setup_context=_operator_setup)
