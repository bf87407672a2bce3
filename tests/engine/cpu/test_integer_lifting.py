"""The CPU's kernel for integer lifting, bit for bit against the steps in PyTorch."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import torchwave as tw
from tests.functional.discrete.test_lwt import random_steps
from torchwave.banks.filter_bank import bank_from_lifting
from torchwave.engine.cpu import lifting


def check_against_pytorch(x, wavelet, **options):
    before, found = x.clone(), []
    for name in ("conv", "numba"):
        with tw.use_backend(name):
            c = tw.lwt(x, wavelet, integer=True, **options)
            changed = c.map(lambda band: band ^ 5)
            found.append([c.flatten(), tw.ilwt(changed, wavelet), changed.flatten()])
            assert torch.equal(tw.ilwt(c, wavelet), before)
    assert all(map(torch.equal, *found))
    assert torch.equal(x, before)


@settings(max_examples=60)
@given(
    shape=st.lists(st.integers(1, 13), min_size=3, max_size=3),
    order=st.permutations(range(3)),
    count=st.integers(1, 2),
    name=st.sampled_from(["haar", "bior2.2", "bior4.4", "bior3.5", "db4", "shared", "each"]),
    mode=st.sampled_from(["interval", "periodization"]),
    bits=st.sampled_from([8, 40, 63]),  # The last overflows.
)
def test_any_steps_along_any_dims(shape, order, count, name, mode, bits):
    x = torch.randint(-(2**bits), 2**bits - 1, shape).permute(order)
    *dim, channel = order[-1 - count :]
    if name in ("shared", "each"):
        name = bank_from_lifting(
            random_steps(3, x.shape[channel] if name == "each" else 1), name == "each"
        )
    check_against_pytorch(x, name, level=2, dim=dim, mode=mode, channel_dim=channel)


@pytest.mark.parametrize("shape", [(2, 301, 230), (1, 2, 70001), (0, 4, 5)])
def test_many_tiles_on_several_threads(shape, threads):
    check_against_pytorch(torch.randint(2**16, shape), "bior4.4", level=1, dim=(1, 2))


def test_the_kernel_runs_on_plain_tensors_unless_conv_is_forced(monkeypatch):
    calls, run = [], lifting.run_jobs
    monkeypatch.setattr(lifting, "run_jobs", lambda *given: calls.append(run(*given)))
    x = torch.randint(99, (3, 10))

    def transform(x):
        return tw.lwt(x, "bior2.2", level=1, integer=True)

    with tw.use_backend("conv"):
        expected = transform(x).flatten()
    assert torch.equal(torch.vmap(transform)(x).flatten(), expected)
    assert not calls
    tw.ilwt(transform(x), "bior2.2")
    assert len(calls) == 2
