"""The kernels in every dtype and mode: right values, and no byte written outside the results.

``NUMBA_BOUNDSCHECK`` checks the addresses that a kernel means to touch. The guard bytes here catch
what the machine code really writes.
"""

import math

import pytest
import torch

from tests.engine.forms import MODES, form_of, step
from torchwave.engine import conv
from torchwave.engine.cpu import backend, buffers

DTYPES = [torch.bfloat16, torch.float16, torch.float32, torch.float64]
GUARD_BYTES = 128
GUARD_VALUE = 0xFF  # In every dtype this is a NaN, which also shows an element that is left out.

# Shapes, transformed dims and filter lengths. They leave one lane of a register, or all but one.
CASES = [
    ((1,), [-1], 2),
    ((3, 2), [-1], 6),
    ((6, 33, 49), [-1], 2),
    ((2, 67), [-1], 8),
    ((7, 130), [-1], 4),
    ((19, 15), [-1], 4),
    ((2, 37, 1), [-2], 4),
    ((2, 41, 3), [-2], 6),
    ((11, 17), [-2], 4),
    ((2, 11, 6), [-2, -1], 2),
    ((3, 9, 63), [-2, -1], 4),
    ((5, 7, 33), [-3, -2, -1], 2),
]


@pytest.fixture
def guards(monkeypatch):
    """Put every result between two runs of guard bytes, and collect those."""
    found = []

    def guarded_result(like, shape):
        size = math.prod(shape) * like.itemsize
        memory = torch.full([size + 2 * GUARD_BYTES], GUARD_VALUE, dtype=torch.uint8)
        before, inside, after = memory.split([GUARD_BYTES, size, GUARD_BYTES])
        found.extend([before, after])
        return inside.view(like.dtype).view(shape)

    monkeypatch.setattr(buffers, "result", guarded_result)
    return found


def derivatives(module, signal, bands, weights, form):
    """Analysis, synthesis and, for a single step, the tap gradient."""
    found = [*module.analysis(signal, weights, form), module.synthesis(bands, weights, form)]
    if len(form.levels[0]) == 1:
        found.append(module.tap_gradient(signal, bands, form))
    return found


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_results_agree_with_conv_and_stay_within_their_memory(dtype, mode, guards):
    for shape, dims, length in CASES:
        form = form_of(*[step(dim, shape[dim], mode, length=length) for dim in dims])
        weights = torch.randn(1, form.width, dtype=torch.float64) / length**0.5
        signal = torch.randn(shape).to(dtype)
        bands = [torch.randn(sizes).to(dtype) for sizes in form.band_shapes(shape)]

        found = derivatives(backend, signal, bands, weights, form)
        assert all(guard.eq(GUARD_VALUE).all() for guard in guards), shape

        wide_bands = [band.double() for band in bands]
        expected = derivatives(conv, signal.double(), wide_bands, weights, form)

        # Each step rounds its result to the dtype, and each term of a sum to float32 or float64.
        sum_dtype = torch.promote_types(dtype, torch.float32)
        precision = len(dims) * torch.finfo(dtype).eps + 50 * torch.finfo(sum_dtype).eps
        for ours, reference in zip(found, expected, strict=True):
            tolerance = precision * max(reference.abs().max().item(), 1)
            assert (ours - reference).abs().max() <= tolerance, shape
