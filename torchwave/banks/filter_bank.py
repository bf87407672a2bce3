"""The one value type: a bank of filters and the stride at which they are applied."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.carried import (
    EDITED_UNDER_COMPILE,
    NO_NUMBERS,
    Factors,
    Imprint,
    distance_to_taps,
    imprint_of,
    tensors_of,
)
from torchwave.banks.lifting import Lifting, Step
from torchwave.banks.polyphase import reconstruction_defect, to_blocks
from torchwave.banks.stages import Stages
from torchwave.banks.taps import as_taps
from torchwave.runtime.checks import MAX_TAPS, as_integer
from torchwave.runtime.devices import widest_float
from torchwave.runtime.internals import assert_on_device
from torchwave.runtime.tracing import (
    has_values,
    is_readable,
    is_tracing,
    shape_of,
    to_numpy,
    untraced,
)

# Taps that were rounded to float32, or typed with six digits, still count as exact.
TOLERANCE = 1e-5


class FilterBank:
    """Filters for analysis and synthesis, with any number of bands.

    A bank is to a wavelet transform what the weight is to a strided convolution. Each filter makes
    one *band* of the result, and its numbers are called *taps*. Band 0 is the lowpass.

    Analysis, the forward direction, is
    ``y[b, n] = sum_k analysis[b, k] * x[stride * n + k - offset]``. Synthesis is its transpose with
    the synthesis taps.

    `analysis` and `synthesis` may be edited in place, and later calls use the edited taps. The bank
    then loses any stages or lifting steps that no longer give them.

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

    # Pickles hold these attributes by name. The modules `file` and `snapshot` are built on this
    # class, which is why its methods import them only when they run.

    # Of the taps and the factors, when they were last known to agree. Pickles leave it out.
    _imprint: Imprint | None = None

    def __init__(
        self,
        analysis: Any,
        synthesis: Any = None,
        *,
        stride: int | None = None,
        name: str | None = None,
        multiplicity: int = 1,
    ) -> None:
        sides = _checked_sides(analysis, synthesis)
        if name is not None and not isinstance(name, str):
            raise TypeError(f"name must be a string or None, got {name!r}")

        bands = shape_of(sides[0])[-2]
        self._name = name
        self._stride = as_integer("stride", bands if stride is None else stride, 1, MAX_TAPS)
        self._multiplicity = as_integer("multiplicity", multiplicity, 1, bands)

        longest = max(shape_of(sides[0])[-1], shape_of(sides[-1])[-1])
        self._length = longest + -longest % self._stride
        if self._length > MAX_TAPS:
            raise ValueError(f"a filter may have at most {MAX_TAPS} taps, got {self._length}")

        # Taps that learn are kept as they are: a converted copy would go stale at the first step.
        self._taps = tuple(
            taps if _may_change(taps) else self._in_standard_form(taps) for taps in sides
        )
        self._stages: Stages | None = None
        self._lifting: Lifting | None = None

        # torch.compile cannot read a tensor while it traces, but mode "interval" needs the values
        # of the taps. So they are read now.
        self._snapshot: bytes | None = None
        if sides[0].is_cpu and not sides[0].requires_grad and not is_tracing():
            from torchwave.banks.snapshot import freeze

            freeze(self)

    @classmethod
    def from_stages(
        cls, layers: Tensor, shifts: Sequence[int], *, centring: int = 0
    ) -> "FilterBank":
        """Multiply orthogonal matrices out to an orthogonal bank, differentiably in them.

        This is how a family of banks that learn makes its result. The bank remembers its stages,
        from which mode ``interval`` and `lwt` get edge filters that follow the gradient.

        The first layer acts on blocks of M samples, and gives M rows. Before each later layer, the
        first ``shift`` rows are delayed by one block, and put after the others.

        Args:
            layers: Orthogonal matrices ``[stages + 1, M, M]``, after any dim of channels. That
                they are is checked on the CPU, outside compiled code. On a GPU the check would make
                every step wait, so there only `save` makes it.
            shifts: For each stage, the number of rows that it delays, from 0 to M. A two-band
                lattice has 1 in every stage.
            centring: For a two-band lattice, how many places earlier mode ``interval`` stores the
                lowpass. It makes up for a lowpass whose energy is off centre.

        Returns:
            A bank of M bands, stride M and ``(stages + 1) * M`` taps.

        Raises:
            TypeError: If ``layers`` is no real tensor, or a shift is no integer.
            ValueError: If the layers are not orthogonal matrices, or the shifts do not fit them.

        Examples:
            >>> layers = torch.linalg.qr(torch.randn(3, 2, 2, dtype=torch.float64)).Q
            >>> bank = tw.FilterBank.from_stages(layers, shifts=[1, 1])
            >>> bank.length, bank.is_orthogonal
            (6, True)
        """
        if not isinstance(layers, Tensor) or not layers.is_floating_point():
            found = layers.dtype if isinstance(layers, Tensor) else type(layers).__name__
            raise TypeError(f"layers must be a tensor of real floating-point numbers, got {found}")

        # Uncopied, a parameter would move on with the optimiser and leave the taps behind.
        own_layers = layers.to(widest_float(layers.device), copy=True)
        stages = Stages.from_arguments(own_layers, shifts, centring)
        if is_readable(layers):
            stages.check_orthogonal()
        return attach_stages(cls(stages.taps()), stages)

    @property
    def analysis(self) -> Tensor:
        """The analysis taps in float64, ``[bands, length]`` or ``[channels, bands, length]``."""
        return self._in_standard_form(self._taps[0])

    @property
    def synthesis(self) -> Tensor:
        """The synthesis taps, shaped like `analysis`."""
        return self._in_standard_form(self._taps[-1])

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
        dec_lo, dec_hi = to_numpy(self.analysis)[:, ::-1].tolist()
        rec_lo, rec_hi = to_numpy(self.synthesis).tolist()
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
        from torchwave.banks.file import write_bank

        write_bank(path, self)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "FilterBank":
        """Read a file that `save` or the command ``torchwave learn`` wrote.

        If the command wrote a whole transform, this warns, and gives the single bank beside it.

        Examples:
            >>> tw.wavelet("sym4").save(folder / "bank.json")
            >>> tw.FilterBank.load(folder / "bank.json")
            FilterBank('sym4', bands=2, stride=2, length=8)
        """
        from torchwave.banks.file import read_bank

        return read_bank(path)

    def __getstate__(self) -> dict[str, Any]:
        """The attributes for a pickle or a copy, without any that an edit has made stale."""
        from torchwave.banks.snapshot import freeze

        if self._snapshot is not None:
            freeze(self)

        state = {name: value for name, value in vars(self).items() if name != "_imprint"}
        if present_factors(self) is None:
            state.update(_stages=None, _lifting=None)
        return state

    def __repr__(self) -> str:
        parts = []
        if self.name:
            parts.append(repr(self.name))
        if self.channels:
            parts.append(f"channels={self.channels}")
        parts += [f"bands={self.bands}", f"stride={self.stride}", f"length={self.length}"]
        if self.multiplicity > 1:
            parts.append(f"multiplicity={self.multiplicity}")
        return f"FilterBank({', '.join(parts)})"

    def _in_standard_form(self, taps: Tensor) -> Tensor:
        """Taps in the widest type of their device, and padded to the bank's length."""
        if taps.dtype != torch.float64:
            taps = taps.to(widest_float(taps.device))
        if taps.shape[-1] != self._length:
            taps = torch.nn.functional.pad(taps, (0, self._length - taps.shape[-1]))
        return taps


torch.serialization.add_safe_globals([FilterBank, Lifting, Stages, Step])


# What the rest of the package may know of a bank. These are functions, as methods would be public.


def orthogonality_defect(bank: FilterBank) -> float:
    """How far the bank is from keeping energy and being inverted by its own taps."""
    analysis = to_numpy(bank.analysis)
    synthesis = to_numpy(bank.synthesis)
    energy_defect = reconstruction_defect(analysis, analysis, bank.stride)
    return max(energy_defect, float(np.abs(analysis - synthesis).max()))


def given_taps(bank: FilterBank) -> tuple[Tensor, ...]:
    """The tensors that the bank holds: for analysis, and for synthesis if it was given its own."""
    return bank._taps


def stages_of(bank: FilterBank) -> Stages | None:
    """The orthogonal stages that the bank carries, if it has any that may stand for its taps."""
    stages = bank._stages
    if stages is None or not _may_stand_for_taps(stages, bank):
        return None
    return stages


def lifting_of(bank: FilterBank) -> Lifting | None:
    """The lifting steps that the bank carries, if it has any that may stand for its taps."""
    lifting = bank._lifting
    if lifting is None or not _may_stand_for_taps(lifting, bank):
        return None
    return lifting


def attached_factors(bank: FilterBank) -> Factors | None:
    """The stages or steps that the bank was given, even if its taps have been edited since."""
    return bank._stages if bank._lifting is None else bank._lifting


def present_factors(bank: FilterBank) -> Factors | None:
    """The bank's stages or steps, if they give its taps. This waits for a GPU, to miss no edit."""
    factors = attached_factors(bank)
    if factors is None or not has_values(bank._taps[0]) or factors_give_taps(factors, bank):
        return factors
    return None


def factors_give_taps(factors: Factors, bank: FilterBank) -> bool:
    """Whether these stages or steps multiply out to the bank's taps."""
    with untraced(), torch.no_grad():
        distance = distance_to_taps(factors, bank.analysis, bank.synthesis, bank.stride)
        return bool(distance <= TOLERANCE)


def attach_stages(bank: FilterBank, stages: Stages | None) -> FilterBank:
    """Have ``bank`` carry this factorisation of its taps from now on, and return it."""
    bank._stages = stages
    if stages is not None:
        bank._snapshot = None  # It was taken without them.
        bank._imprint = _imprint_with(stages, bank)
    return bank


def attach_lifting(bank: FilterBank, lifting: Lifting) -> FilterBank:
    """Have ``bank`` carry these lifting steps from now on, and return it."""
    bank._lifting = lifting
    bank._snapshot = None  # It was taken without them.
    bank._imprint = _imprint_with(lifting, bank)
    return bank


def bank_from_lifting(lifting: Lifting, per_channel: bool) -> FilterBank:
    """The bank that these lifting steps make, which carries them."""
    sides = lifting.filters()
    if not per_channel:
        sides = sides[:, 0]

    # PyTorch would not let the results of unpacking be edited in place.
    return attach_lifting(FilterBank(sides[0], sides[1]), lifting)


def _may_stand_for_taps(factors: Factors, bank: FilterBank) -> bool:
    """Whether a transform that uses these factors has the values and the gradient of the taps."""
    if bank._imprint is not None and len(bank._imprint) == 0:  # It was made of stand-ins.
        return True

    # Taps that were given a gradient of their own would get none through the factors.
    taps_learn = torch.is_grad_enabled() and any(taps.requires_grad for taps in bank._taps)
    if taps_learn and not any(tensor.requires_grad for tensor in tensors_of(factors)):
        return False

    if torch.compiler.is_dynamo_compiling():
        distance = distance_to_taps(factors, bank.analysis, bank.synthesis, bank.stride)
        assert_on_device(distance <= TOLERANCE, EDITED_UNDER_COMPILE)
        return True

    imprint = _imprint_with(factors, bank)
    if imprint not in (bank._imprint, NO_NUMBERS):
        if not factors_give_taps(factors, bank):
            return False
        bank._imprint = imprint
    return True


def _imprint_with(factors: Factors, bank: FilterBank) -> Imprint:
    return imprint_of((*bank._taps, *tensors_of(factors)))


def _checked_sides(analysis: Any, synthesis: Any) -> list[Tensor]:
    """The taps of analysis, and those of synthesis if there are any, as tensors that match."""
    sides = [as_taps("analysis", analysis)]
    if synthesis is not None:
        sides.append(as_taps("synthesis", synthesis))

    first, last = sides[0], sides[-1]
    if first.ndim not in (2, 3) or first.numel() == 0 or last.numel() == 0:
        raise ValueError(
            "taps must have shape [bands, length] or [channels, bands, length], and not be "
            f"empty; got {[list(taps.shape) for taps in sides]}"
        )
    if last.shape[:-1] != first.shape[:-1] or last.device != first.device:
        raise ValueError(
            f"synthesis must have the channels, bands and device of analysis, "
            f"{list(first.shape)} on {first.device}; got {list(last.shape)} on {last.device}"
        )
    return sides


def _may_change(taps: Tensor) -> bool:
    """Whether an optimiser may update these taps, or a tracer only stands in for them."""
    return taps.requires_grad or isinstance(taps, torch.nn.Parameter) or not has_values(taps)
