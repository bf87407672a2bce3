"""All that makes up a bank, as named fields.

The fields have two encodings. `file` writes them as JSON text, for people and for later releases.
`snapshot` packs them as bytes, which are quick to make and can be the key of a cache.
"""

import contextlib
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchwave.banks.filter_bank import (
    TOLERANCE,
    FilterBank,
    attach_lifting,
    attach_stages,
    given_taps,
    lifting_of,
    stages_of,
)
from torchwave.banks.lifting import Lifting
from torchwave.banks.stages import Stages
from torchwave.runtime.tracing import is_tracing, untraced


class BankFields(NamedTuple):
    """The arguments of `FilterBank`, and the factorisation of its taps if it carries one."""

    name: str | None = None
    stride: int | None = None
    multiplicity: int = 1
    analysis: Tensor | None = None
    synthesis: Tensor | None = None
    stages: Stages | None = None
    lifting: Lifting | None = None

    def entries(self) -> dict[str, Any]:
        """The fields as both encodings list them: JSON values, and tensors."""
        entries = self._asdict()
        if self.stages is not None:
            entries["stages"] = self.stages._asdict()

        # The entry "stages" is always there, but "lifting" only where there are steps.
        if self.lifting is None:
            del entries["lifting"]
        else:
            entries["lifting"] = self.lifting._asdict()
        return entries


def fields_of(bank: FilterBank) -> BankFields:
    """Take a bank apart. The tensors are the bank's own, and not copies."""
    with untraced() if is_tracing() else contextlib.nullcontext():
        has_own_synthesis = len(given_taps(bank)) > 1
        analysis = bank.analysis
        synthesis = bank.synthesis if has_own_synthesis else None

    return BankFields(
        name=bank.name,
        stride=bank.stride,
        multiplicity=bank.multiplicity,
        analysis=analysis,
        synthesis=synthesis,
        stages=stages_of(bank),
        lifting=lifting_of(bank),
    )


def bank_from_fields(fields: BankFields) -> FilterBank:
    """Put a bank together.

    It carries the stages or the lifting steps only if they multiply out to its taps. They do not
    once the taps have been edited, in a file or in place.
    """
    bank = FilterBank(
        fields.analysis,
        fields.synthesis,
        stride=fields.stride,
        name=fields.name,
        multiplicity=fields.multiplicity,
    )

    if fields.lifting is not None and _steps_give_taps(fields.lifting, bank):
        attach_lifting(bank, fields.lifting)
    elif fields.stages is not None and _stages_give_taps(fields.stages, bank):
        attach_stages(bank, fields.stages)
    return bank


def _steps_give_taps(lifting: Lifting, bank: FilterBank) -> bool:
    sides = torch.stack([bank.analysis, bank.synthesis]).reshape(2, -1, bank.bands, bank.length)
    channels = len(lifting.taps)
    if bank.stride != 2 or sides.shape[1:] != (channels, 2, lifting.length):
        return False
    return bool((lifting.filters() - sides).abs().max() <= TOLERANCE)


def _stages_give_taps(stages: Stages, bank: FilterBank) -> bool:
    taps = stages.taps()
    return bank.stride == bank.bands and all(
        taps.shape == side.shape and (taps - side).abs().max() <= TOLERANCE
        for side in (bank.analysis, bank.synthesis)
    )
