"""What the kernels' plans keep between calls is bounded by bytes."""

import gc
import tracemalloc

import torch

import torchwave as tw
from tests.engine.forms import form_of, step
from tests.signals import close
from torchwave.engine import conv
from torchwave.engine.cpu import backend
from torchwave.engine.form import BANDS
from torchwave.runtime import cache_store


def test_plans_of_long_filters_stay_within_the_budget():
    bank = tw.FilterBank(torch.randn(2, 400, dtype=torch.float64))
    tw.dwt(torch.zeros(999), bank, level=1)

    tracemalloc.start()
    try:
        for size in range(1000, 1007):  # Each plan has 15 MB.
            tw.dwt(torch.zeros(size), bank, level=1)
        gc.collect()
        kept, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert 15e6 < kept < cache_store.BUDGET


def test_a_plan_does_not_grow_after_it_was_measured():
    form = form_of(step(-1, 50, "symmetric"), channel=-2)
    signal = torch.randn(300, 50)
    (phase,) = backend._phases(form, signal.shape, BANDS, signal.dtype, torch.get_num_threads())
    before = phase.table_bytes

    for weights in (torch.zeros(300, form.width), torch.randn(300, form.width)):
        bands = backend.analysis(signal, weights.double(), form)
        close(torch.stack(bands), torch.stack(conv.analysis(signal, weights, form)), 1e-5)
    assert phase.last_matrices[0][1].any()
    assert phase.table_bytes == before


def test_a_plan_too_large_to_keep_is_left_to_conv():
    form = form_of(step(-1, 300, "symmetric", length=100), channel=-2)
    assert backend._phases(form, torch.Size([8, 300]), BANDS, torch.float32, 1)
    assert not backend._phases(form, torch.Size([2000, 300]), BANDS, torch.float32, 1)
