"""Running the lifting steps of a whole transform one by one, where the engine cannot run them."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from torchwave.catalog.level_sources import DimSource, entries_of, source_at
from torchwave.catalog.lifting_schemes import lifting_on
from torchwave.catalog.resolve import Source
from torchwave.engine.form import Axis, split_by_steps
from torchwave.functional.discrete import fixed_point
from torchwave.functional.discrete.user_steps import LiftingSteps, user_lifts
from torchwave.functional.planning.lifting_steps import (
    LiftingAxis,
    Lifts,
    integer_lifts,
    linear_lifts,
)
from torchwave.functional.planning.plan import Plan
from torchwave.functional.results.coefficients import group_by_level


class PreparedSteps:
    """The lifting steps of each dim and level of a plan, for signals of one type.

    Args:
        sources: For each dim. They may hold a user's `LiftingSteps`.
        plan: Of the transform, for the sizes of its levels.
        dtype: The signal's. With int64, the steps are rounded.
        recorded: For an inverse, the options of its coefficients.
    """

    def __init__(
        self,
        sources: Sequence[DimSource],
        plan: Plan,
        dtype: torch.dtype,
        recorded: Mapping[str, Any] | None = None,
    ) -> None:
        self.plan = plan
        self.dtype = dtype
        recorded = recorded or {}

        # Both have a list for each dim, whose last entry serves all deeper levels too. The steps
        # are the user's module, a `Lifting`, or one in integers with its bits. The fractions are
        # the taps in integers, which the coefficients record if they are fixed.
        self.steps: list[list[Any]] = []
        self.fractions: list[list[fixed_point.Fractions | None]] = []

        for index, source in enumerate(sources):
            records = _records_along(recorded, index)
            count = max(len(entries_of(source)), min(len(records), len(plan.form.levels)))

            prepared = [
                self._prepare(source_at(source, level), _at(records, level))
                for level in range(count)
            ]
            self.steps.append([steps for steps, _ in prepared])
            self.fractions.append([fractions for _, fractions in prepared])

    def recorded_fractions(self) -> tuple[str, Any]:
        """The option in which integer coefficients record their taps."""
        if all(entry == along_dim[0] for along_dim in self.fractions for entry in along_dim):
            return "fractions", tuple([along_dim[0] for along_dim in self.fractions])
        return "level_fractions", tuple([tuple(along_dim) for along_dim in self.fractions])

    def split(self, x: Tensor) -> list[Tensor]:
        """The bands of ``x``: the last lowpass, and then each level's details, finest first."""
        form = self.plan.form

        details: list[Tensor] = []
        for level, axes in enumerate(form.levels):
            step = functools.partial(self._split_step, level)
            x, *level_details = split_by_steps(step, x, form.only(axes))
            details += level_details
        return [x, *details]

    def merge(self, bands: Sequence[Tensor]) -> Tensor:
        """The inverse of `split`."""
        details = group_by_level(bands[1:], self.plan.detail_counts)

        x = bands[0]
        for level in reversed(range(len(details))):
            x = self._merge_level(level, [x, *details[level]])
        return x

    def _prepare(self, source: Source, record: Any) -> tuple[Any, fixed_point.Fractions | None]:
        """The steps of one bank, and its fractions if it is fixed and the signal holds integers."""
        device = self.plan.request.device
        if isinstance(source, LiftingSteps):
            return source, None
        if self.dtype != torch.int64:
            return lifting_on(source, device), None

        fractions = fixed_point.tap_fractions(source, record)
        return fixed_point.integer_steps(source, fractions, device), fractions

    def _split_step(self, level: int, x: Tensor, axis: Axis) -> list[Tensor]:
        return self._lifts(level, axis).split(x)

    def _merge_level(self, level: int, bands: Sequence[Tensor]) -> Tensor:
        """Undo one level, last dim first: steps that round, or are not linear, do not commute."""
        for axis in self.plan.form.levels[level][::-1]:
            # The last dim varies slowest, so its lowpasses are the first half of the list.
            lifts = self._lifts(level, axis)
            half = len(bands) // 2
            bands = [lifts.merge([bands[index], bands[half + index]]) for index in range(half)]
        return bands[0]

    def _lifts(self, level: int, axis: Axis) -> Lifts:
        """The steps of one level along one dim."""
        index = self.plan.request.dims.index(axis.dim)
        lifting_axis = LiftingAxis(
            dim=axis.dim,
            size=axis.size,
            circular=self.plan.request.modes[index] == "periodization",
            channel=self.plan.form.channel,
        )

        steps = _at(self.steps[index], level)
        if isinstance(steps, LiftingSteps):
            return user_lifts(steps, lifting_axis)
        if self.dtype == torch.int64:
            lifting, bits = steps
            return integer_lifts(lifting, lifting_axis, bits)
        return linear_lifts(steps, lifting_axis, self.dtype)


def _records_along(recorded: Mapping[str, Any], index: int) -> Sequence[Any]:
    """The fractions that coefficients record for the first levels of one dim, or one ``None``."""
    if recorded.get("level_fractions"):
        return tuple(recorded["level_fractions"][index])
    if recorded.get("fractions"):
        return [recorded["fractions"][index]]
    return [None]


def _at(entries: Sequence[Any], level: int) -> Any:
    """The entry of a level, in a list whose last one serves all deeper levels."""
    return entries[min(level, len(entries) - 1)]
