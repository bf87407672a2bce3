"""Whether the stages or lifting steps that a bank carries still belong to its taps.

A bank's tensors can be edited in place, also through ``.data`` or NumPy, which PyTorch does not
record. Multiplying the factors out would show that, but is too slow for every step of training. So
a bank keeps an *imprint* of the numbers that were last known to agree, which is quick to compare.
"""

import ctypes
from collections.abc import Sequence

import torch
from torch import Tensor

from torchwave.banks.lifting import Lifting
from torchwave.banks.stages import Stages
from torchwave.runtime.internals import edit_mark, is_lazy
from torchwave.runtime.tracing import has_values, shape_of, to_numpy

Factors = Stages | Lifting

# Of a tuple, torch.compile would guard the contents, and compile again for every new bank.
Imprint = list[object]

# The imprint of a tracer's stand-ins, which have no numbers to compare.
NO_NUMBERS: Imprint = []

EDITED_UNDER_COMPILE = (
    "the taps of a FilterBank were edited in place, which torch.compile cannot follow in this "
    "transform; make a new bank of them, as in FilterBank(bank.analysis, bank.synthesis)"
)


def tensors_of(factors: Factors) -> tuple[Tensor, ...]:
    """The tensors from which the factors make their taps."""
    if isinstance(factors, Stages):
        return (factors.layers,)
    return factors.taps, factors.scales


def imprint_of(tensors: Sequence[Tensor]) -> Imprint:
    """A value that changes when one of the tensors is edited.

    Reading a GPU would make every call wait for it, so there only PyTorch's own record counts.
    """
    imprint: Imprint = []
    for tensor in tensors:
        if not has_values(tensor):
            return NO_NUMBERS
        imprint.append(_bytes_of(tensor) if tensor.is_cpu else edit_mark(tensor))
    return imprint


def distance_to_taps(factors: Factors, analysis: Tensor, synthesis: Tensor, stride: int) -> Tensor:
    """The largest difference between these taps and those of the factors; infinite if unlike."""
    sides = torch.stack([analysis, synthesis])
    if not _fit_in_shape(factors, shape_of(analysis), stride):
        return sides.new_full((), torch.inf)

    made = factors.taps() if isinstance(factors, Stages) else factors.filters().view(sides.shape)
    return (made - sides).abs().max()


def _bytes_of(tensor: Tensor) -> bytes:
    # Going through NumPy takes several times as long, and this runs at every step of training.
    if tensor.is_contiguous() and not is_lazy(tensor):
        return ctypes.string_at(tensor.data_ptr(), tensor.nbytes)
    return to_numpy(tensor).tobytes()


def _fit_in_shape(factors: Factors, shape: tuple[int, ...], stride: int) -> bool:
    """Whether the factors make taps of this shape. Those of a file might make far larger ones."""
    if isinstance(factors, Stages):
        *channels, count, bands, _ = shape_of(factors.layers)
        return stride == bands and shape == (*channels, bands, count * bands)

    channel_count = shape[0] if len(shape) == 3 else 1
    same_channels = channel_count == shape_of(factors.taps)[0]
    return stride == 2 and same_channels and shape[-2:] == (2, factors.length)
