"""Which banks have a fast algorithm, and where it beats filtering with their taps.

The thresholds come from ``benchmarks/bands.py``.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank, stages_of
from torchwave.banks.orthogonal.householder import balanced
from torchwave.banks.orthogonal.peeling import basis, peel
from torchwave.banks.polyphase import to_blocks
from torchwave.banks.snapshot import holds_angles
from torchwave.banks.stages import Stages
from torchwave.banks.structured.cosine import CosineBank, cosines, demodulated
from torchwave.catalog.resolve import Source, bank_on, fixed_bank
from torchwave.design.forms import canonical_haar
from torchwave.engine.form import (
    FACTORED,
    FACTORED_DCT,
    FACTORED_HAAR,
    FOLDED_FOURTH,
    FOLDED_THIRD,
    Axis,
)
from torchwave.functional.results.band_sizes import Sizing
from torchwave.numerics.bases import dct_matrix
from torchwave.runtime.caching import as_tuples, constant_when_compiled
from torchwave.runtime.devices import constant_tensor
from torchwave.runtime.tracing import is_jit_tracing, is_tracing, to_numpy, untraced

# Filtering costs a sample as many products as a filter has taps, but takes one pass over memory.
FEWEST_TAPS = 256
FEWEST_BANDS = 32
TAPS_PER_FACTOR = 16  # The fewest at which the factored form pays.
TRANSFORM_BANDS = 256  # From here on, a DCT or running sums replace the factored form's matrix.
_EXACT = 1e-14  # A fixed bank has a structure if that gives its taps so closely.


class Shortcut(NamedTuple):
    """The last fields of the engine's ``Axis``, and what the weights hold in place of the taps."""

    algorithm: int
    degree: int
    numbers: Tensor  # [channels, count]

    def step(self, axis: Axis) -> Axis:
        """``axis`` with this algorithm."""
        return Axis(*axis[:-2], self.algorithm, self.degree)


def shortcut(source: Source, sizing: Sizing, side: str, device: torch.device) -> Shortcut | None:
    """The fast algorithm for one side of a bank, if there is one that pays."""
    if sizing.bands < FEWEST_BANDS or sizing.length < FEWEST_TAPS or not sizing.decimated:
        return None
    # Whatever runs an exported graph has a convolution, but may lack an FFT.
    if device.type not in ("cpu", "cuda") or torch.compiler.is_exporting() or is_jit_tracing():
        return None
    factoring = device.type == "cpu"  # On a GPU, its matrix products might be taken in TF32.
    if isinstance(source, FilterBank) or holds_angles(source):
        bank = bank_on(source, device)
        if isinstance(bank, CosineBank):
            return _folded(bank.prototype, bank.phase)
        return _of_learning(bank) if factoring and not is_tracing() else None
    if not is_tracing():
        return _of_fixed(source, side, factoring)
    found = _numbers(source, side, factoring)
    return (
        None if found is None else Shortcut(found[0], found[1], constant_tensor(found[2], device))
    )


def _of_learning(bank: FilterBank) -> Shortcut | None:
    stages, taps = stages_of(bank), bank.analysis
    if stages is None or not _is_balanced(stages):
        return None
    # Taps that were changed in place, or given a gradient of their own, have left their stages.
    if taps.is_inference() or taps._version or taps.requires_grad != stages.layers.requires_grad:
        return None
    pays = TAPS_PER_FACTOR * sum(stages.shifts) <= bank.length
    return _factored(*_factors(stages), FACTORED) if pays else None


@constant_when_compiled
def _numbers(source: str | bytes, side: str, factoring: bool) -> tuple[Any, ...] | None:
    with untraced():
        found = _of_fixed(source, side, factoring)
        return None if found is None else (*found[:2], as_tuples(found.numbers.tolist()))


@functools.lru_cache(64)
def _of_fixed(source: str | bytes, side: str, factoring: bool) -> Shortcut | None:
    with untraced():
        bank = fixed_bank(source)
        if bank.bands != bank.stride:
            return None
        taps = getattr(bank, side).reshape(-1, bank.bands, bank.length)
        return _find_cosines(taps) or (_find_factors(taps, stages_of(bank)) if factoring else None)


def _find_cosines(taps: Tensor) -> Shortcut | None:
    """Any prototype will do, with the phase of either kind or that of the customary MDCT."""
    bands, length = taps.shape[1:]
    for phase in (length - bands - 1, length - bands - 2, -bands - 1) if length > bands else ():
        prototype = demodulated(taps, phase)
        errors = prototype[:, None] * cosines(bands, length, phase, taps) - taps
        # Typed as a formula, a cosine's argument has an error in proportion to its size.
        if (errors.abs().amax((1, 2)) <= 1e-15 * length * taps.abs().amax((1, 2))).all():
            return _folded(prototype, phase)
    return None


def _find_factors(taps: Tensor, stages: Stages | None) -> Shortcut | None:
    """Unlike `design.to_factors`, it gives up quickly and quietly where they are not exact."""
    bands, length = taps.shape[1:]
    blocks = to_blocks(taps, bands)
    matrix, energies = blocks.sum(1), blocks.square().sum((2, 3))
    eye = torch.eye(bands, dtype=taps.dtype, device=taps.device)
    if not (_equal(matrix @ matrix.mT, eye, 10) and _equal(energies.sum(1) / bands, 1, 10)):
        return None
    degree = round(to_numpy(energies)[0] @ np.arange(length // bands))
    if TAPS_PER_FACTOR * degree > length:
        return None
    if stages is not None and _is_balanced(stages) and _equal(stages.taps(), taps):
        vectors, matrix = _factors(stages)
    else:
        ranks, found = balanced(degree, length // bands - 1), []
        for channel in to_numpy(blocks):
            projectors, error = peel(channel, ranks, _EXACT, polish=False)
            if not error <= _EXACT:
                return None
            found.append(np.hstack([np.zeros((bands, 0)), *map(basis, projectors, ranks)]).T)
        vectors = torch.from_numpy(np.stack(found)) @ matrix
    if bands >= TRANSFORM_BANDS and _equal(matrix, dct_matrix(bands, matrix), 10):
        return _factored(vectors, matrix, FACTORED_DCT)
    if bands >= TRANSFORM_BANDS and _equal(matrix, torch.from_numpy(canonical_haar(bands)), 10):
        return _factored(vectors, matrix, FACTORED_HAAR)
    return _factored(vectors, matrix, FACTORED)


def _folded(prototype: Tensor, phase: int) -> Shortcut:
    numbers = prototype.reshape(-1, prototype.shape[-1])
    return Shortcut(FOLDED_FOURTH if phase % 2 else FOLDED_THIRD, (phase + 1) // 2, numbers)


def _factored(vectors: Tensor, matrix: Tensor, algorithm: int) -> Shortcut:
    parts = [vectors, matrix] if algorithm == FACTORED else [vectors]
    return Shortcut(algorithm, vectors.shape[1], torch.cat(parts, 1).flatten(1))


def _factors(stages: Stages) -> tuple[Tensor, Tensor]:
    """The vectors ``[channels, degree, M]`` that the stages delay, and the sum of the blocks."""
    layers = stages.layers if stages.layers.ndim == 4 else stages.layers[None]
    matrix, *rest = layers.unbind(1)
    vectors = [matrix[:, :0]]
    for layer, shift in zip(rest, stages.shifts, strict=True):
        vectors.append(matrix[:, :shift])
        matrix = layer @ matrix.roll(-shift, 1)
    return torch.cat(vectors, 1), matrix


def _is_balanced(stages: Stages) -> bool:
    return stages.shifts == balanced(sum(stages.shifts), len(stages.shifts))


def _equal(first: Tensor, second: Tensor | float, slack: float = 1) -> bool:
    return bool((first - second).abs().max() <= slack * _EXACT)
