"""An orthogonal bank's stages as the subspaces that they delay, for designs that build on banks.

The polyphase matrix is ``E(w) = F_J(w) ... F_1(w) E(1)``, where ``F_i(w) = I - P_i + w P_i`` delays
the range of the projector ``P_i``. Unlike layers, projectors hold no arbitrary choice of a basis.
So those of two banks can be joined in one list, or all be turned by one rotation.
"""

import numpy as np
import torch

from torchwave.banks.filter_bank import FilterBank, attach_stages
from torchwave.banks.orthogonal import rotations
from torchwave.banks.orthogonal.factorisation import bases_of, canonical_stages, stages_from
from torchwave.banks.orthogonal.householder import Factors
from torchwave.banks.orthogonal.peeling import ranks_of
from torchwave.banks.polyphase import Array
from torchwave.banks.snapshot import freeze
from torchwave.numerics.bases import dct_matrix
from torchwave.runtime.tracing import to_numpy


def projectors_of(bank: FilterBank) -> Array:
    """The projectors ``[J, bands, bands]`` of the bank's own stages, or else its canonical ones."""
    stages = canonical_stages(bank)
    layers_on_cpu = torch.from_numpy(to_numpy(stages.layers).copy())
    factors = Factors.of(stages._replace(layers=layers_on_cpu))

    # `Factors` applies the last band's sign after all stages, and here it is a part of E(1).
    bases = rotations.scale_last_row(factors.bases, factors.sign).numpy()

    is_delayed = np.arange(bank.bands) < np.reshape(factors.ranks, (-1, 1, 1))
    spaces = np.where(is_delayed, bases, 0.0)
    return np.array(spaces @ spaces.mT)


def bank_from_projectors(
    blocks: Array, projectors: Array, name: str | None = None, multiplicity: int = 1
) -> FilterBank:
    """Make the bank of these polyphase blocks, and have it carry the stages that made them.

    The stages take the canonical form. So the bank behaves as its bare taps do, where those have
    one factorisation, and does not depend on their being well enough conditioned to find it.
    """
    bank = FilterBank(np.concatenate(blocks, 1), name=name, multiplicity=multiplicity)
    factors = _canonical_factors(blocks.sum(0), projectors)
    attach_stages(bank, stages_from(factors, bank.analysis))

    # torch.compile takes a bank for a constant only if its snapshot was made beforehand.
    freeze(bank)
    return bank


def _canonical_factors(block_sum: Array, projectors: Array) -> Factors:
    """The factors of the bank whose ``E(1)`` is ``block_sum``."""
    bands = len(block_sum)
    start = torch.from_numpy(block_sum)
    ranks = ranks_of(projectors)

    # V must be a rotation of the DCT. A reflection becomes the sign of the last band, which on its
    # way past the stages mirrors their subspaces too.
    sign = (start @ dct_matrix(bands, start).T).det().sign()
    band_signs = np.append(np.ones(bands - 1), sign.item())
    bases = bases_of(band_signs[:, None] * projectors * band_signs, ranks)
    return Factors(rotations.scale_last_row(start, sign), torch.from_numpy(bases), ranks, sign)
