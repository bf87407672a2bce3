"""Running a level of dilated filters in a mode that the engine has only for undilated ones."""

from collections.abc import Sequence

from torch import Tensor

from torchwave.engine.boundary import extend
from torchwave.engine.form import Axis, Level
from torchwave.engine.run import analyse
from torchwave.functional.planning.plan import Plan


def needs_margins(step: Axis) -> bool:
    """Whether the mode is one that the engine cannot run with dilated filters."""
    return step.mode not in ("zero", "periodic")


def split_with_margins(x: Tensor, steps: Level, plan: Plan) -> Sequence[Tensor]:
    """Run one level on a copy of ``x`` that has its margins, which may be wider than it is."""
    padded_steps = []
    for step in steps:
        if needs_margins(step):
            x = extend(x, step, step.dim)
            step = step._replace(size=step.span, offset=0, mode="zero")
        padded_steps.append(step)
    return analyse(x, plan.weights, plan.form.only(tuple(padded_steps)))
