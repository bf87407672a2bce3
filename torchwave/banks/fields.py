"""All that makes up a bank, as named fields.

The fields have two encodings. `file` writes them as JSON text, for people and for later releases.
`snapshot` packs them as bytes, which are quick to make and can be the key of a cache.
"""

import contextlib
from typing import Any, NamedTuple

from torch import Tensor

from torchwave.banks.carried import Factors
from torchwave.banks.filter_bank import (
    TOLERANCE,
    FilterBank,
    attach_lifting,
    attach_stages,
    factors_give_taps,
    given_taps,
)
from torchwave.banks.lifting import Lifting
from torchwave.banks.stages import Stages
from torchwave.banks.taps import as_taps
from torchwave.runtime.checks import MAX_TAPS, as_integer
from torchwave.runtime.tracing import is_tracing, untraced

# The zeros that may pad the filters to their stride. A short file could else ask for terabytes.
MOST_PADDING = 2**22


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


def fields_of(bank: FilterBank, factors: Factors | None) -> BankFields:
    """Take a bank apart, and put these factors with it. The tensors are its own, and not copies."""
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
        stages=factors if isinstance(factors, Stages) else None,
        lifting=factors if isinstance(factors, Lifting) else None,
    )


def fields_from_entries(entries: dict[str, Any]) -> BankFields:
    """Check the names of the entries, and turn those of a factorisation into their classes."""
    if "analysis" not in entries:
        raise ValueError('it lacks the entry "analysis"')
    known = list(BankFields._fields)
    if unknown := sorted(set(entries) - set(known)):
        raise ValueError(f"it has unknown entries {unknown}; the known ones are {known}")

    entries = dict(entries)  # The caller's stay as they are.
    entries["analysis"] = as_taps("analysis", entries["analysis"])
    if entries.get("synthesis") is not None:
        entries["synthesis"] = as_taps("synthesis", entries["synthesis"])
    _check_padding(entries["analysis"], entries.get("stride"))

    stages = entries.pop("stages", None)
    lifting = entries.pop("lifting", None)
    if stages is not None and lifting is not None:
        raise ValueError("a bank has stages or lifting steps, but not both")

    if stages is not None:
        _check_keys("stages", stages, Stages._fields)
        layers = as_taps("layers", stages["layers"])
        stages = Stages.from_arguments(**{**stages, "layers": layers})
    if lifting is not None:
        _check_keys("lifting", lifting, Lifting._fields)
        tensors = {key: as_taps(key, lifting[key]) for key in ("taps", "scales")}
        lifting = Lifting.from_entries(**{**lifting, **tensors})
    return BankFields(**entries, stages=stages, lifting=lifting)


def padding_of(taps: Tensor | None, stride: Any) -> int:
    """The number of zeros that fill these taps up to a multiple of the stride."""
    if taps is None or taps.ndim < 2 or taps.numel() == 0:
        return 0  # `FilterBank` refuses these.

    bands, length = taps.shape[-2:]
    stride = as_integer("stride", bands if stride is None else stride, 1, MAX_TAPS)
    return int(taps.numel() // length * (-length % stride))


def _check_padding(taps: Tensor, stride: Any) -> None:
    zeros = padding_of(taps, stride)
    if zeros > MOST_PADDING:
        raise ValueError(
            f"taps of shape {list(taps.shape)} would need {zeros} zeros to fill the stride; the "
            f"limit is {MOST_PADDING}"
        )


def _check_keys(name: str, entry: Any, keys: tuple[str, ...]) -> None:
    if not isinstance(entry, dict) or set(entry) != set(keys):
        raise ValueError(f"{name} must have the entries {list(keys)}")


def bank_from_fields(fields: BankFields) -> FilterBank:
    """Put a bank together.

    It carries the stages or the lifting steps only if they multiply out to its taps. They do not
    once the taps have been edited, in a file or in place. Stages must be orthogonal too.
    """
    bank = FilterBank(
        fields.analysis,
        fields.synthesis,
        stride=fields.stride,
        name=fields.name,
        multiplicity=fields.multiplicity,
    )

    if fields.lifting is not None and factors_give_taps(fields.lifting, bank):
        attach_lifting(bank, fields.lifting)
    elif fields.stages is not None and _are_stages_of(fields.stages, bank):
        attach_stages(bank, fields.stages)
    return bank


def _are_stages_of(stages: Stages, bank: FilterBank) -> bool:
    return factors_give_taps(stages, bank) and stages.orthogonality_defect() <= TOLERANCE
