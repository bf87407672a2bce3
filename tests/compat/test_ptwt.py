"""The same random calls through ptwt and through its adapter."""

import inspect

import numpy as np
import ptwt as theirs
import pytest
import pywt
import torch
from ptwt.wavelets_learnable import ProductFilter
from torch.utils._pytree import tree_leaves, tree_map

from tests.compat.twins import Draws, agree, calling, same, trials
from torchwave.compat import ptwt as ours

MODES = "reflect", "zero", "constant", "periodic", "symmetric"


def signal(d, count, least=12):
    ndim = count + d.one(0, 1, 2, bad=[-1] if count > 1 else ())
    axes = d.axes(ndim, count)
    shape = [d.size(least, least + 9) if a in axes or a - ndim in axes else 2 for a in range(ndim)]
    x = torch.from_numpy(d.values(shape, d.one("float64", "float32")))
    axes = d.one(axes, bad=[(7,) * count, (0,) * count] if count > 1 else [(7,)])
    return x, {"axis": axes[0]} if count == 1 else {"axes": axes}


def wavelet(d):
    return d.one("haar", "db2", "sym3", "bior2.2", pywt.Wavelet("coif1"), bad=["db0"])


@pytest.mark.parametrize("name", [name for name in ours.__all__ if "Tuple" not in name])
def test_the_arguments_are_the_same(name):
    found, expected = (
        [(p.name, p.default, p.kind) for p in inspect.signature(f).parameters.values()]
        for f in (getattr(ours, name), getattr(theirs, name))
    )
    assert found == expected


@pytest.mark.parametrize("name", ["wavedec", "wavedec2", "wavedec3", "fswavedec2", "fswavedec3"])
def test_pyramids(name):
    def draw(d):
        (x, axes), bank = signal(d, int(name[-1]) if name[-1] != "c" else 1), wavelet(d)
        options = d.one({}, {"mode": d.one(*MODES, bad=["smooth"])})
        level, lost = d.one(None, 1, 2), d.one(False, bad=[True])

        def program(ptwt):
            c = getattr(ptwt, name)(x, bank, level=level, **options, **axes)
            given = tree_map(torch.sin, c)
            given = [None, *given[1:]] if lost else given
            return c, getattr(ptwt, name.replace("dec", "rec"))(given, bank, **axes)

        return program

    trials(60, draw, theirs, ours)


def test_level_0_is_the_data():
    x = torch.randn(2, 3, 4, 5)
    for name in ("wavedec", "wavedec2", "wavedec3", "fswavedec3"):
        (found,) = getattr(ours, name)(x, "db2", level=0)
        assert torch.equal(found, x)


def test_stationary():
    def draw(d):
        (x, axis), bank, level = signal(d, 1, 24), wavelet(d), d.one(None, 0, 1, 3)

        def program(ptwt):
            c = ptwt.swt(x, bank, level, **axis)
            return c, ptwt.iswt([band.sin() for band in c], bank, **axis)

        return program

    trials(80, draw, theirs, ours)


def test_cwt():
    def draw(d):
        scales = d.one(2, np.array([1.5, 4]), torch.tensor([2.0, 3.0]).double())
        name = d.one("morl", "gaus2", "cmor1.5-1.0", pywt.ContinuousWavelet("mexh"), bad=["x"])
        x = torch.from_numpy(d.values(d.one((30,), (2, 31))))
        return lambda ptwt: ptwt.cwt(x, scales, name, 0.5)

    trials(30, draw, theirs, ours)


@pytest.mark.parametrize("count", [1, 2])
def test_packets(count):
    def draw(d):
        (x, axes), bank, mode = signal(d, count), wavelet(d), d.one(*MODES)
        deepest, order = d.one(None, 2), d.one("freq", "natural", bad=["x"])
        path, whole = d.one("a", "d", bad=["x", "aaaaaa"]), d.one(True, bad=[False])

        def program(ptwt):
            kind = ptwt.WaveletPacket if count == 1 else ptwt.WaveletPacket2D
            tree = kind(None, bank, mode, **axes).transform(x, deepest)
            tree[path]
            lazy, paths = list(tree), tree.get_level(tree.maxlevel, order)
            tree.initialize(tree_leaves(paths) if whole else [])
            tree["a" * tree.maxlevel] = tree["a" * tree.maxlevel].sin()
            return lazy, paths, dict(tree.reconstruct())

        return program

    trials(50, draw, theirs, ours)


@pytest.mark.parametrize("separable", [False, True])
def test_a_node_is_that_of_pywavelets_whether_separable_or_not(separable):
    x = Draws(0).values((1, 8, 8))
    tree = ours.WaveletPacket2D(torch.from_numpy(x), "haar", separable=separable)
    same(tree["h"].numpy(), pywt.WaveletPacket2D(x, "haar")["h"].data)


@pytest.mark.parametrize("holder", ["tuple", "module"])
def test_learning_filters_get_the_same_gradients(holder):
    x = torch.from_numpy(Draws(0).values((2, 20, 21)))

    def program(ptwt):
        bank = ptwt.WaveletTensorTuple.from_wavelet(pywt.Wavelet("db2"), torch.float64)
        bank = ProductFilter(*bank) if holder == "module" else bank
        filters = [taps.requires_grad_() for taps in bank.filter_bank]
        c = tree_map(torch.sin, ptwt.wavedec2(x, bank, level=2))
        return torch.autograd.grad(ptwt.waverec2(c, bank).square().sum(), filters)

    assert agree(program, theirs, ours)


def test_what_is_left_out_says_what_to_use():
    assert not agree(calling("wavedec", np.zeros(8), "haar"), theirs, ours)
    with pytest.raises(ValueError, match="'interval'"):
        ours.WaveletPacket(torch.zeros(8), "haar", "boundary")["a"]
