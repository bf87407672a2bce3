"""One call of a back end, with no regard to autograd.

A call takes two of the three operands (signal, weights and bands), and computes the third:

| wanted    | operands           | the back end's function |
| --------- | ------------------ | ----------------------- |
| `BANDS`   | signal, weights    | ``analysis``            |
| `SIGNAL`  | weights, all bands | ``synthesis``           |
| `WEIGHTS` | signal, all bands  | ``tap_gradient``        |
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from torch import Tensor

from torchwave.engine import conv, dispatch
from torchwave.engine.cpu.loading import NumbaFailure
from torchwave.engine.form import BANDS, SIGNAL, WEIGHTS, Axis, Form, Level
from torchwave.runtime.devices import widest_float
from torchwave.runtime.internals import is_lazy


class Call(NamedTuple):
    """Which operand of which form is wanted, from which back end."""

    form: Form
    wanted: int
    backend: str
    is_forced: bool = False  # Whether to raise if that fails, even in a later backward pass.

    @property
    def weights_index(self) -> int | None:
        """The place of the weights among the operands; ``None`` if they are what is wanted."""
        return {BANDS: 1, SIGNAL: 0}.get(self.wanted)

    def by_role(self, operands: Sequence[Any]) -> dict[int, Any]:
        """Group a flat list of operands by their two roles, in order."""
        first, second = (role for role in (SIGNAL, WEIGHTS, BANDS) if role != self.wanted)
        return {first: operands[:1], second: operands[1:]}

    def for_steps(self, steps: Level, wanted: int) -> "Call":
        """A call for some of the steps, as a level of their own."""
        return Call(self.form.only(steps), wanted, self.backend, self.is_forced)


def run_backend(call: Call, operands: Sequence[Tensor]) -> list[Tensor]:
    """Run a call on its back end. The operands must have values."""
    if any(x.numel() == 0 for x in operands):
        return [result.zero_() for result in empty_results(call, operands)]

    operands = [_in_memory(x) for x in operands]
    try:
        return run_on(dispatch.load(call.backend), call, operands)
    except NumbaFailure as failure:
        dispatch.give_up_numba(failure, was_forced=call.is_forced)
    return run_on(conv, call, operands)


def run_on(backend: dispatch.Backend, call: Call, operands: Sequence[Tensor]) -> list[Tensor]:
    """Call the function of ``backend`` that computes the wanted operand."""
    if call.wanted == BANDS:
        signal, weights = operands
        return backend.analysis(signal, weights, call.form)
    if call.wanted == SIGNAL:
        weights, *bands = operands
        return [backend.synthesis(bands, weights, call.form)]
    signal, *bands = operands
    return [backend.tap_gradient(signal, bands, call.form)]


def run_stacked_analysis(signal: Tensor, weights: Tensor, form: Form) -> Tensor | None:
    """The bands of one level in one tensor, if the CPU kernels can make them."""
    try:
        kernels: Any = dispatch.load("numba")
        stacked: Tensor = kernels.stacked_analysis(_in_memory(signal), _in_memory(weights), form)
    except NumbaFailure as failure:
        dispatch.give_up_numba(failure, was_forced=dispatch.is_forced())
        return None
    return stacked


def run_level_gradient(
    call: Call, signal: Tensor, weights: Tensor, bands: Sequence[Tensor]
) -> Tensor | None:
    """The tap gradient of a level of several steps, if the CPU kernels can do it in one pass."""
    try:
        kernels: Any = dispatch.load("numba")
        gradient: Tensor | None = kernels.level_gradient(
            _in_memory(signal), _in_memory(weights), [_in_memory(band) for band in bands], call.form
        )
    except NumbaFailure as failure:
        dispatch.give_up_numba(failure, was_forced=call.is_forced)
        return None
    return gradient


def empty_results(call: Call, operands: Sequence[Tensor]) -> list[Tensor]:
    """Tensors with the shapes and the type of the call's results, and no particular values."""
    form = call.form
    if call.wanted == SIGNAL:
        band = operands[1]
        return [band.new_empty(form.signal_shape(band.shape))]

    signal = operands[0]
    if call.wanted == BANDS:
        return [signal.new_empty(shape) for shape in form.band_shapes(signal.shape)]

    channels = 1 if form.channel is None else signal.shape[form.channel]
    return [signal.new_empty(channels, form.width, dtype=widest_float(signal.device))]


def _in_memory(x: Tensor) -> Tensor:
    """``x`` with its values laid out in memory, aligned and in order: kernels read only that."""
    if is_lazy(x) or x.data_ptr() % x.element_size() != 0:
        return x.new_empty(x.shape).copy_(x)
    return x.contiguous()


# torch.compile sees a call as one operator, whose arguments must be numbers and strings.

_NUMERIC_FIELDS = [field for field in Axis._fields if field != "mode"]


def encode_call(call: Call) -> tuple[list[int], str, int, str]:
    """A call as the numbers of its form, the modes of one level, what is wanted and from where."""
    form = call.form
    channel = form.channel or 0  # A channel dim is negative, so 0 can mean none.
    numbers = [form.width, channel, int(call.is_forced)]
    for level in form.levels:
        for axis in level:
            numbers += [getattr(axis, field) for field in _NUMERIC_FIELDS]

    modes = " ".join(axis.mode for axis in form.levels[0])
    return numbers, modes, call.wanted, call.backend


def decode_call(numbers: list[int], modes: str, wanted: int, backend: str) -> Call:
    """The inverse of `encode_call`."""
    width, channel, is_forced, *fields = numbers
    remaining = iter(fields)

    def next_axis(mode: str) -> Axis:
        return Axis(mode=mode, **{field: next(remaining) for field in _NUMERIC_FIELDS})

    level_modes = modes.split()
    level_count = len(fields) // (len(_NUMERIC_FIELDS) * len(level_modes))
    levels = tuple(tuple(next_axis(mode) for mode in level_modes) for _ in range(level_count))
    return Call(Form(levels, width, channel or None), wanted, backend, bool(is_forced))
