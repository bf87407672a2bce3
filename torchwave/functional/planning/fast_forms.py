"""Which banks have a fast algorithm, and where it beats filtering with their taps.

Filtering costs each sample as many products as a filter has taps. Banks of many bands often have a
structure that needs far fewer, which `engine.fast` runs:

- A cosine-modulated bank is *folded*: one window, and then a DCT of each block.
- An orthogonal bank of low degree is *factored*: a few delays along single vectors, and then one
  matrix for each block.

The thresholds come from ``benchmarks/bands.py``.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank, stages_of
from torchwave.banks.orthogonal.householder import balanced_ranks
from torchwave.banks.orthogonal.peeling import canonical_basis, peel
from torchwave.banks.polyphase import to_blocks
from torchwave.banks.snapshot import holds_angles
from torchwave.banks.stages import Stages
from torchwave.banks.structured.cosine import CosineBank, cosine_carriers, nearest_prototype
from torchwave.catalog.resolve import Source, bank_on, derived_from_bank
from torchwave.design.forms import canonical_haar
from torchwave.engine.form import FACTORED, FACTORED_DCT, FACTORED_HAAR, FOLDED_FOURTH, FOLDED_THIRD
from torchwave.functional.results.band_sizes import Sizing
from torchwave.numerics.bases import dct_matrix
from torchwave.runtime.tracing import is_jit_tracing, is_tracing, to_numpy

# Below these sizes the taps win, since they need only one pass over memory.
FEWEST_TAPS = 256
FEWEST_BANDS = 32
TAPS_PER_FACTOR = 16  # The fewest at which the factored form pays.
TRANSFORM_BANDS = 256  # From here on, a DCT or running sums replace the factored form's matrix.

# A fixed bank has a structure if that gives its taps this closely, or sums of them the second.
_EXACT = 1e-14
_EXACT_SUM = 10 * _EXACT


class FastForm(NamedTuple):
    """Two fields of the engine's ``Axis``, and what the weights hold in place of the taps."""

    algorithm: int
    degree: int
    numbers: Tensor  # [channels, count]


def fast_form_for(
    source: Source, sizing: Sizing, side: str, device: torch.device
) -> FastForm | None:
    """The fast algorithm for one side of a bank, if there is one that pays."""
    if sizing.bands < FEWEST_BANDS or sizing.length < FEWEST_TAPS or not sizing.decimated:
        return None
    # Whatever runs an exported graph has a convolution, but may lack an FFT.
    if device.type not in ("cpu", "cuda") or torch.compiler.is_exporting() or is_jit_tracing():
        return None

    may_factor = device.type == "cpu"  # On a GPU, its matrix products might be taken in TF32.
    if not isinstance(source, FilterBank) and not holds_angles(source):
        return _find_in_taps(source, device, side, may_factor)

    # This bank says what it is made of, so that there is no need to search its taps.
    bank = bank_on(source, device)
    if isinstance(bank, CosineBank):
        return _folded_form(bank.prototype, bank.phase)
    if may_factor and not is_tracing():
        return _from_carried_stages(bank)
    return None


def _from_carried_stages(bank: FilterBank) -> FastForm | None:
    """The factored form of a bank that may be learning, differentiable in its stages."""
    stages = stages_of(bank)
    if stages is None or not _is_balanced(stages):
        return None

    # A gradient that only one of the two has would be lost, or made up.
    if bank.analysis.requires_grad != stages.layers.requires_grad:
        return None

    if TAPS_PER_FACTOR * sum(stages.shifts) > bank.length:
        return None
    return _factored_form(*_factors_of_stages(stages), FACTORED)


@derived_from_bank()
def _find_in_taps(bank: FilterBank, side: str, may_factor: bool) -> FastForm | None:
    """Search the taps of a fixed bank for either structure."""
    if bank.bands != bank.stride:
        return None

    taps = getattr(bank, side).reshape(-1, bank.bands, bank.length)
    form = _find_cosines(taps)
    if form is None and may_factor:
        return _find_factors(taps, stages_of(bank))
    return form


def _find_cosines(taps: Tensor) -> FastForm | None:
    """Any window will do, with the phase of either kind or that of the customary MDCT."""
    bands, length = taps.shape[1:]
    if length <= bands:
        return None

    for phase in (length - bands - 1, length - bands - 2, -bands - 1):
        prototype = nearest_prototype(taps, phase)
        errors = prototype[:, None] * cosine_carriers(bands, length, phase, taps) - taps

        # Typed as a formula, a cosine's argument has an error in proportion to its size.
        allowed = 1e-15 * length * taps.abs().amax((1, 2))
        if (errors.abs().amax((1, 2)) <= allowed).all():
            return _folded_form(prototype, phase)
    return None


def _find_factors(taps: Tensor, stages: Stages | None) -> FastForm | None:
    """Factor the taps. Unlike `design.to_factors`, give up quickly where that is not exact."""
    bands, length = taps.shape[1:]
    blocks = to_blocks(taps, bands)
    matrix = blocks.sum(1)
    energies = blocks.square().sum((2, 3))

    # Two cheap signs of an orthogonal bank: its blocks sum to an orthogonal matrix, and its
    # filters have unit energy.
    identity = torch.eye(bands, dtype=taps.dtype, device=taps.device)
    if not _agree(matrix @ matrix.mT, identity, _EXACT_SUM):
        return None
    if not _agree(energies.sum(1) / bands, 1, _EXACT_SUM):
        return None

    # The number of factors is the total delay of the bank's energy, in blocks.
    degree = round(to_numpy(energies)[0] @ np.arange(length // bands))
    if TAPS_PER_FACTOR * degree > length:
        return None

    if stages is not None and _is_balanced(stages) and _agree(stages.taps(), taps, _EXACT):
        vectors, matrix = _factors_of_stages(stages)
    else:
        peeled = _peel_vectors(blocks, degree)
        if peeled is None:
            return None
        vectors = peeled @ matrix
    return _factored_form(vectors, matrix, _algorithm_for(matrix))


def _peel_vectors(blocks: Tensor, degree: int) -> Tensor | None:
    """The vectors ``[channels, degree, M]`` along which the outputs are delayed, if exact."""
    _, block_count, bands, _ = blocks.shape
    ranks = balanced_ranks(degree, block_count - 1)

    vectors = []
    for channel in to_numpy(blocks):
        projectors, error = peel(channel, ranks, _EXACT, polish=False)
        if not error <= _EXACT:
            return None
        vectors.append(
            np.hstack([np.zeros((bands, 0)), *map(canonical_basis, projectors, ranks)]).T
        )
    return torch.from_numpy(np.stack(vectors))


def _algorithm_for(matrix: Tensor) -> int:
    """Which factored algorithm to take: a large, well-known matrix has a transform of its own."""
    bands = matrix.shape[-1]
    if bands >= TRANSFORM_BANDS:
        if _agree(matrix, dct_matrix(bands, matrix), _EXACT_SUM):
            return FACTORED_DCT
        if _agree(matrix, torch.from_numpy(canonical_haar(bands)), _EXACT_SUM):
            return FACTORED_HAAR
    return FACTORED


def _folded_form(prototype: Tensor, phase: int) -> FastForm:
    algorithm = FOLDED_FOURTH if phase % 2 else FOLDED_THIRD
    numbers = prototype.reshape(-1, prototype.shape[-1])
    return FastForm(algorithm, degree=(phase + 1) // 2, numbers=numbers)


def _factored_form(vectors: Tensor, matrix: Tensor, algorithm: int) -> FastForm:
    parts = [vectors, matrix] if algorithm == FACTORED else [vectors]
    return FastForm(algorithm, degree=vectors.shape[1], numbers=torch.cat(parts, 1).flatten(1))


def _factors_of_stages(stages: Stages) -> tuple[Tensor, Tensor]:
    """The vectors ``[channels, degree, M]`` that the stages delay, and the sum of the blocks."""
    layers = stages.layers if stages.layers.ndim == 4 else stages.layers[None]
    matrix, *later_layers = layers.unbind(1)

    vectors = [matrix[:, :0]]
    for layer, shift in zip(later_layers, stages.shifts, strict=True):
        vectors.append(matrix[:, :shift])
        matrix = layer @ matrix.roll(-shift, 1)
    return torch.cat(vectors, 1), matrix


def _is_balanced(stages: Stages) -> bool:
    """Whether the delays are spread evenly over the stages, as the fast algorithm expects."""
    return stages.shifts == balanced_ranks(sum(stages.shifts), len(stages.shifts))


def _agree(first: Tensor, second: Tensor | float, tolerance: float) -> bool:
    return bool((first - second).abs().max() <= tolerance)
