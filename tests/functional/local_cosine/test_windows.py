"""A long signal is transformed in windows, with the result that it has as a whole."""

import importlib

import pytest
import torch

import torchwave as tw
from tests.signals import close, noise
from torchwave.functional.local_cosine import windows
from torchwave.runtime import cache_store


@pytest.mark.parametrize("transform", [tw.lct, tw.ilct])
@pytest.mark.parametrize("basis", ["cosine", "sine", "alternating"])
@pytest.mark.parametrize(("length", "radius"), [(1, None), (4, None), (5, 1)])
def test_windows_give_the_values_of_listed_segments(transform, basis, length, radius, monkeypatch):
    module = importlib.import_module("torchwave.functional.local_cosine.lct")
    monkeypatch.setattr(module, "LONGEST_WHOLE", 0)
    monkeypatch.setattr(windows, "_HOP", 1)

    for size in range(19 * length, 29 * length, 3):
        x = noise(size, 2, grad=True)
        count = size // length - 1
        listed = [length] * count + [size - count * length]

        actual = transform(x, length, radius, basis=basis, dim=0)
        expected = transform(x, listed, radius, basis=basis, dim=0)
        close(actual, expected)
        close(*[torch.autograd.grad(y.sin().sum(), x)[0] for y in (actual, expected)])


def test_the_tables_of_a_long_signal_are_smaller_than_it():
    x = torch.randn(2**20 + 77)
    before = set(cache_store.entries.values())
    c = tw.lct(x, 256)

    added = set(cache_store.entries.values()) - before
    assert 0 < sum(entry.size for entry in added) < x.nbytes / 2
    close(tw.ilct(c, 256), x, 1e-5)
