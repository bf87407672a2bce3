"""An orthogonal bank's stages as the subspaces that they delay: ``E(w) = F_J(w) ... F_1(w) E(1)``.

Unlike layers, the projectors onto them have no arbitrary bases, so they can be joined and turned.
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
    factors = Factors.of(stages._replace(layers=torch.from_numpy(to_numpy(stages.layers).copy())))
    bases = rotations.with_last_row(factors.bases, factors.sign).numpy()
    spaces = bases * (np.arange(bank.bands) < np.reshape(factors.ranks, (-1, 1, 1)))
    return np.array(spaces @ spaces.mT)


def staged_bank(
    blocks: Array, projectors: Array, name: str | None = None, multiplicity: int = 1
) -> FilterBank:
    """The bank with these blocks, which carries the stages that made them.

    They take the canonical form. So the bank behaves as its bare taps do, where those have one
    factorisation, and does not depend on their being well enough conditioned to find it.
    """
    bank = FilterBank(np.concatenate(blocks, 1), name=name, multiplicity=multiplicity)
    start, ranks = torch.from_numpy(blocks.sum(0)), ranks_of(projectors)
    sign = (start @ dct_matrix(bank.bands, start).T).det().sign()
    signs = np.r_[np.ones(bank.bands - 1), sign.item()]
    bases = torch.from_numpy(bases_of(signs[:, None] * projectors * signs, ranks))
    factors = Factors(rotations.with_last_row(start, sign), bases, ranks, sign)
    attach_stages(bank, stages_from(factors, bank.analysis))
    freeze(bank)  # Or torch.compile could not take it for a constant.
    return bank
