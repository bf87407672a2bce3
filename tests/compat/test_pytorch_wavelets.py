"""The same random layers from pytorch_wavelets and from its adapter."""

import pytest
import pytorch_wavelets as theirs
import pywt
import torch
from torch.utils._pytree import tree_leaves, tree_map

from tests.compat.twins import same, trials
from tests.signals import noise
from torchwave.compat import pytorch_wavelets as ours

MODES = "zero", "symmetric", "reflect", "periodic", "periodization", "per"
NAMES = {1: ("DWT1D", "IDWT1D"), 2: ("DWT", "IDWT")}


@pytest.mark.parametrize("dims", NAMES)
def test_random_layers(dims):
    def draw(d):
        shape = [d.size(1, 2), d.size(1, 3), *[d.size(24, 40) for _ in range(dims)]]
        x = torch.from_numpy(d.values(d.one(shape, bad=[shape[1:]]), "float32"))
        first, second = (pywt.Wavelet(d.one("db2", "sym3", "bior2.2")) for _ in range(2))
        filters = [first.filter_bank[i : i + 2] for i in (0, 2)]
        four = [pair + second.filter_bank[2 * i : 2 * i + 2] for i, pair in enumerate(filters)]
        waves = d.one(["haar"] * 2, [first] * 2, filters, four if dims == 2 else filters)
        waves, mode = d.one(waves, bad=[["db0"] * 2]), d.one(*MODES, bad=["smooth", "replicate"])
        levels, lost = d.size(1, 3), d.one(False, False, True)

        def program(library):
            forward, inverse = (getattr(library, name) for name in NAMES[dims])
            forward, inverse = forward(levels, waves[0], mode), inverse(waves[1], mode)
            c = forward(x)
            low, highs = tree_map(torch.sin, c)
            y = inverse((low, [None, *highs[1:]] if lost else highs))
            return c, y, dict(forward.state_dict()), dict(inverse.state_dict())

        return program

    trials(100, draw, theirs, ours)


def test_the_aliases_name_the_same_layers():
    for name in ours.__all__:
        assert getattr(ours, name).__name__ == getattr(theirs, name).__name__


@pytest.mark.parametrize("dims", NAMES)
def test_a_checkpoint_loads_strictly_and_its_taps_count(dims, tmp_path):
    def network(library, wave):
        forward, inverse = (getattr(library, name) for name in NAMES[dims])
        convolution = getattr(torch.nn, f"Conv{dims}d")(2, 2, 3)
        return torch.nn.Sequential(convolution, forward(2, wave), inverse("db3"))

    original, adapted = network(theirs, "coif1"), network(ours, "db3")
    torch.save(original.state_dict(), tmp_path / "model.pt")
    adapted.load_state_dict(torch.load(tmp_path / "model.pt"), strict=True)
    x = torch.randn(1, 2, *[30] * dims)
    same(adapted(x), original(x))
    original.load_state_dict(adapted.state_dict(), strict=True)


@pytest.mark.parametrize("mode", MODES[:5])
@pytest.mark.parametrize("dims", NAMES)
def test_gradients_are_right_at_the_borders(dims, mode):
    x = noise(1, 1, *[9] * dims).requires_grad_()
    forward, inverse = (getattr(ours, name)(wave="db2", mode=mode).to(x) for name in NAMES[dims])
    assert torch.autograd.gradcheck(lambda x: tuple(tree_leaves(forward(x))), x)
    low, (high,) = forward(x.detach())
    assert torch.autograd.gradcheck(lambda high: inverse((low, [high])), high.requires_grad_())


def test_a_layer_compiles_whole():
    forward, inverse, x = ours.DWT(2, "db2"), ours.IDWT("db2"), torch.randn(1, 2, 12, 14)
    same(torch.compile(lambda x: inverse(forward(x)), fullgraph=True, backend="eager")(x), x)
