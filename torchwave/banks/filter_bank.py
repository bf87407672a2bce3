"""The one value type: a bank of filters and the stride at which they are applied."""

import contextlib
import json
import os
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.banks import file, snapshot
from torchwave.banks.lifting import Lifting, Step
from torchwave.banks.polyphase import reconstruction_defect, to_blocks
from torchwave.banks.stages import Stages
from torchwave.banks.taps import as_taps
from torchwave.runtime.checks import MAX_TAPS, integer
from torchwave.runtime.tracing import (
    has_values,
    is_constant,
    shape_of,
    tracing,
    untraced,
    values,
    widest_float,
)

# Taps that were rounded to float32, or typed with six digits, still count as exact.
TOLERANCE = 1e-5


class FilterBank:
    """Filters for analysis and synthesis, with any number of bands.

    Analysis is ``y[b, n] = sum_k analysis[b, k] * x[stride * n + k - offset]``, and synthesis is
    its transpose with the synthesis taps. Band 0 is the lowpass.

    Args:
        analysis: Real taps ``[bands, length]``, or ``[channels, bands, length]`` for a bank per
            channel. Trailing zeros pad them to a multiple of the stride. A tensor that requires a
            gradient stays connected: the bank follows it as an optimiser updates it.
        synthesis: The taps of the inverse. ``None`` means the same ones, as in a paraunitary bank.
        stride: The decimation. It defaults to the number of bands; less is an oversampled bank.
        name: A label for messages and files.
        multiplicity: The number of lowpass bands, which is above 1 for a multiwavelet.

    Examples:
        >>> haar = tw.FilterBank(torch.tensor([[1.0, 1.0], [1.0, -1.0]]) / 2**0.5)
        >>> haar.bands, haar.stride, haar.length, haar.is_orthogonal
        (2, 2, 2, True)
    """

    def __init__(
        self,
        analysis: Any,
        synthesis: Any = None,
        *,
        stride: int | None = None,
        name: str | None = None,
        multiplicity: int = 1,
    ) -> None:
        given = [as_taps("analysis", analysis)]
        if synthesis is not None:
            given.append(as_taps("synthesis", synthesis))
        first, last = given[0], given[-1]
        if first.ndim not in (2, 3) or first.numel() == 0 or last.numel() == 0:
            raise ValueError(
                "taps must have shape [bands, length] or [channels, bands, length], and not be "
                f"empty; got {[list(taps.shape) for taps in given]}"
            )
        if last.shape[:-1] != first.shape[:-1] or last.device != first.device:
            raise ValueError(
                f"synthesis must have the channels, bands and device of analysis, "
                f"{list(first.shape)} on {first.device}; got {list(last.shape)} on {last.device}"
            )
        if name is not None and not isinstance(name, str):
            raise TypeError(f"name must be a string or None, got {name!r}")
        bands = shape_of(first)[-2]
        self._name = name
        self._stride = integer("stride", bands if stride is None else stride, 1, MAX_TAPS)
        self._multiplicity = integer("multiplicity", multiplicity, 1, bands)
        longest = max(shape_of(first)[-1], shape_of(last)[-1])
        self._length = -(-longest // self._stride) * self._stride
        if self._length > MAX_TAPS:
            raise ValueError(f"a filter may have at most {MAX_TAPS} taps, got {self._length}")
        # A converted copy of a parameter would go stale at the optimiser's first step.
        self._taps = tuple([taps if _is_live(taps) else self._regular(taps) for taps in given])
        self._stages: Stages | None = None
        self._lifting: Lifting | None = None
        # torch.compile cannot read a tensor while it traces, but mode "interval" has to.
        self._snapshot: bytes | None = None
        if first.is_cpu and not tracing():
            freeze(self)

    @property
    def analysis(self) -> Tensor:
        """The analysis taps in float64, ``[bands, length]`` or ``[channels, bands, length]``."""
        return self._regular(self._taps[0])

    @property
    def synthesis(self) -> Tensor:
        """The synthesis taps, shaped like `analysis`."""
        return self._regular(self._taps[-1])

    @property
    def name(self) -> str | None:
        """The bank's label, if it has one."""
        return self._name

    @property
    def bands(self) -> int:
        """The number of filters."""
        return shape_of(self._taps[0])[-2]

    @property
    def channels(self) -> int | None:
        """The number of channels that have taps of their own; ``None`` if all share them."""
        return shape_of(self._taps[0])[0] if self._taps[0].ndim == 3 else None

    @property
    def stride(self) -> int:
        """The number of samples from one coefficient of a band to the next."""
        return self._stride

    @property
    def length(self) -> int:
        """The number of taps in each filter, a multiple of the stride."""
        return self._length

    @property
    def multiplicity(self) -> int:
        """The number of lowpass bands."""
        return self._multiplicity

    @property
    def is_orthogonal(self) -> bool:
        """Whether the bank keeps energy and is inverted by its own taps, to within 1e-5.

        An oversampled bank for which this holds is a tight frame.
        """
        return orthogonality_defect(self) <= TOLERANCE

    @property
    def filter_bank(self) -> tuple[list[float], list[float], list[float], list[float]]:
        """``(dec_lo, dec_hi, rec_lo, rec_hi)``, as PyWavelets reads a two-band bank."""
        if (self.bands, self.stride, self.channels) != (2, 2, None):
            raise AttributeError(
                f"filter_bank needs two bands, stride 2 and no channels; this is {self!r}"
            )
        dec_lo, dec_hi = values(self.analysis)[:, ::-1].tolist()
        rec_lo, rec_hi = values(self.synthesis).tolist()
        return dec_lo, dec_hi, rec_lo, rec_hi

    def polyphase(self) -> Tensor:
        """The analysis taps as blocks ``[length / stride, bands, stride]``, after any channels.

        Examples:
            >>> tw.wavelet("db3").polyphase().shape
            torch.Size([3, 2, 2])
        """
        return to_blocks(self.analysis, self.stride)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the bank to a JSON file, from which every tap comes back exactly."""
        file.write(path, plain_fields(self))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "FilterBank":
        """Read a file that `save` wrote.

        Examples:
            >>> tw.wavelet("sym4").save(folder / "bank.json")
            >>> tw.FilterBank.load(folder / "bank.json")
            FilterBank('sym4', bands=2, stride=2, length=8)
        """
        path = os.fspath(path)
        try:
            return from_fields(file.read(path))
        except (ValueError, TypeError) as error:
            raise ValueError(f"cannot load a bank from {path!r}: {error}") from None

    def __repr__(self) -> str:
        parts = [repr(self.name)] if self.name else []
        parts += [f"channels={self.channels}"] if self.channels else []
        parts += [f"bands={self.bands}", f"stride={self.stride}", f"length={self.length}"]
        parts += [f"multiplicity={self.multiplicity}"] if self.multiplicity > 1 else []
        return f"FilterBank({', '.join(parts)})"

    def _regular(self, taps: Tensor) -> Tensor:
        if taps.dtype != torch.float64:
            taps = taps.to(widest_float(taps.device))
        if taps.shape[-1] != self._length:
            taps = torch.nn.functional.pad(taps, (0, self._length - taps.shape[-1]))
        return taps


def orthogonality_defect(bank: FilterBank) -> float:
    """How far the bank is from keeping energy and being inverted by its own taps."""
    analysis, synthesis = values(bank.analysis), values(bank.synthesis)
    defect = reconstruction_defect(analysis, analysis, bank.stride)
    return max(defect, float(np.abs(analysis - synthesis).max()))


def stages_of(bank: FilterBank) -> Stages | None:
    """The factorisation that the bank carries, if it has one."""
    return bank._stages


def with_stages(bank: FilterBank, stages: Stages | None) -> FilterBank:
    """``bank``, which from now on carries this factorisation of its taps."""
    bank._stages, bank._snapshot = stages, bank._snapshot if stages is None else None
    return bank


def lifting_of(bank: FilterBank) -> Lifting | None:
    """The lifting steps that the bank carries, if it has any."""
    return bank._lifting


def lifted(lifting: Lifting, per_channel: bool) -> FilterBank:
    """The bank that these steps make, which carries them."""
    analysis, synthesis = lifting.filters() if per_channel else lifting.filters()[:, 0]
    return _with_lifting(FilterBank(analysis, synthesis), lifting)


def _with_lifting(bank: FilterBank, lifting: Lifting) -> FilterBank:
    bank._lifting, bank._snapshot = lifting, None
    return bank


def _lifts_to(lifting: Lifting, bank: FilterBank) -> bool:
    sides = torch.stack([bank.analysis, bank.synthesis]).reshape(2, -1, bank.bands, bank.length)
    fits = bank.stride == 2 and sides.shape[1:] == (len(lifting.taps), 2, lifting.length)
    return fits and bool((lifting.filters() - sides).abs().max() <= TOLERANCE)


def plain_fields(bank: FilterBank) -> dict[str, Any]:
    """All that makes up a bank, as the numbers and lists that its file holds."""
    fields: dict[str, Any] = json.loads(
        json.dumps(_fields(bank), default=lambda x: values(x).tolist())
    )
    return fields


def from_fields(fields: dict[str, Any]) -> FilterBank:
    """The bank that `plain_fields` describes. Stages or steps must multiply out to its taps."""
    bank = FilterBank(**{k: item for k, item in fields.items() if k not in ("stages", "lifting")})
    if (entry := fields.get("lifting")) is not None:
        if fields.get("stages") is not None:
            raise ValueError("a bank has stages or lifting steps, but not both")
        if not isinstance(entry, dict) or set(entry) != set(Lifting._fields):
            raise ValueError(f"lifting must have the entries {list(Lifting._fields)}")
        numbers = {name: as_taps(name, entry[name]) for name in ("taps", "scales")}
        if not _lifts_to(lifting := Lifting.checked(**{**entry, **numbers}), bank):
            raise ValueError("the steps do not give the taps; after editing taps, delete lifting")
        return _with_lifting(bank, lifting)
    if (entry := fields.get("stages")) is None:
        return bank
    if not isinstance(entry, dict) or set(entry) != set(Stages._fields):
        raise ValueError(f"stages must have the entries {list(Stages._fields)}")
    stages = Stages.checked(as_taps("layers", entry["layers"]), entry["shifts"], entry["centring"])
    if not _multiply_out_to(stages, bank):
        raise ValueError("the stages do not give the taps; after editing taps, delete the stages")
    return with_stages(bank, stages)


def _multiply_out_to(stages: Stages, bank: FilterBank) -> bool:
    taps = stages.taps()
    return bank.stride == bank.bands and all(
        taps.shape == side.shape and (taps - side).abs().max() <= TOLERANCE
        for side in (bank.analysis, bank.synthesis)
    )


def freeze(bank: FilterBank) -> bytes | None:
    """The bank as a hashable value, unless a derivative may be taken in its taps."""
    if torch.compiler.is_dynamo_compiling():
        return None if any([taps.requires_grad for taps in bank._taps]) else bank._snapshot
    if not all(map(is_constant, bank._taps)):
        return None
    bank._snapshot = snapshot.pack(_fields(bank))
    return bank._snapshot


def thaw(frozen: bytes) -> FilterBank:
    """A new bank, equal to the one that `freeze` was given."""
    fields = snapshot.unpack(frozen)
    entry, steps, bank = fields.pop("stages"), fields.pop("lifting", None), FilterBank(**fields)
    if steps is not None and _lifts_to(lifting := Lifting.checked(**steps), bank):
        return _with_lifting(bank, lifting)
    if entry is None:
        return bank
    stages = Stages(entry["layers"], tuple(entry["shifts"]), entry["centring"])
    # Taps that were changed in place have left their stages behind.
    return with_stages(bank, stages) if _multiply_out_to(stages, bank) else bank


def _fields(bank: FilterBank) -> dict[str, Any]:
    with untraced() if tracing() else contextlib.nullcontext():
        analysis, synthesis = bank.analysis, bank.synthesis if len(bank._taps) > 1 else None
    return {
        "name": bank.name,
        "stride": bank.stride,
        "multiplicity": bank.multiplicity,
        "analysis": analysis,
        "synthesis": synthesis,
        "stages": None if bank._stages is None else bank._stages._asdict(),
        **({} if bank._lifting is None else {"lifting": bank._lifting._asdict()}),
    }


def _is_live(taps: Tensor) -> bool:
    return taps.requires_grad or isinstance(taps, torch.nn.Parameter) or not has_values(taps)


torch.serialization.add_safe_globals([FilterBank, Lifting, Stages, Step])
