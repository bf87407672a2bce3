"""Packet trees with a bank for each depth, also where the depths differ in their bands."""

import io
import itertools

import pytest
import torch

import torchwave as tw
from tests.dense import bands_of
from tests.signals import DEVICE, close, noise, random_bank
from torchwave.nn import PerLevel

PLANE = (-2, -1)


def nodes_by_single_levels(x, wavelets, depth, **options):
    """Every node of one depth by its path. ``wavelets`` has a PerLevel for each dim."""
    nodes = {(): x}
    for level in range(depth):
        banks = tuple(along_dim.at(level) for along_dim in wavelets)
        nodes = {
            (*path, number): band
            for path, node in nodes.items()
            for number, band in enumerate(bands_of(tw.dwt(node, banks, level=1, **options)))
        }
    return nodes


@pytest.mark.parametrize("mode", ["symmetric", "periodization", "interval"])
def test_each_depth_is_split_by_its_own_banks(mode):
    wavelets = PerLevel(random_bank(3, 2), "db2"), PerLevel("haar", "bior2.2", random_bank(3, 1))
    x = noise(2, 25, 31)
    options = {"dim": PLANE, "mode": mode, "edge_moments": 0}
    packets = tw.wpt(x, wavelets, level=3, **options)
    assert packets.bands == ((3, 2), (2, 2, 3))

    expected = nodes_by_single_levels(x, wavelets, 3, **options)
    assert packets.paths() == sorted(expected)
    for path, node in expected.items():
        close(packets[path], node)

    flat = torch.cat([expected[path].flatten(1) for path in sorted(expected)], 1)
    close(packets.flatten(), flat)
    close(tw.iwpt(packets.unflatten(2 * flat), wavelets), 2 * x)


def test_one_bank_repeated_makes_its_own_tree():
    x = noise(2, 101)
    banks = PerLevel("db3", tw.wavelet("db3"))
    packets, expected = (tw.wpt(x, wavelet, mode="interval") for wavelet in (banks, "db3"))
    assert packets.bands == (2,)
    assert torch.equal(packets.flatten(), expected.flatten())


def test_the_lowpass_branch_is_dwt_and_the_whole_tree_is_orthogonal():
    banks = PerLevel(tw.design.regular_mband(4, 2), "sym4", "db2")
    impulses = torch.eye(75, dtype=torch.float64, device=DEVICE)
    packets = tw.wpt(impulses, banks, level=3, mode="interval")

    close(packets["000"], tw.dwt(impulses, banks, level=3, mode="interval").approx)
    close(packets.flatten() @ packets.flatten().T, impulses)


def test_frequency_order_follows_a_rising_tone():
    frequencies = (torch.arange(12, dtype=torch.float64, device=DEVICE) + 0.5) / 24
    tones = torch.cos(2 * torch.pi * frequencies[:, None] * torch.arange(600, device=DEVICE))

    banks = PerLevel(tw.nn.CosineModulatedBank(3, 24).double().to(DEVICE), "db10")
    picture = tw.wpt(tones, banks, level=3, mode="periodization").level(3, "frequency")
    assert picture.square().sum(-1).argmax(-1).tolist() == list(range(12))


def test_the_best_basis_is_the_cheapest_of_all():
    banks = PerLevel(random_bank(3, 2), "haar")
    x = noise(36)
    tree = tw.wpt(x, banks, level=2, mode="interval")

    choices = [[[(band,)], [(band, 0), (band, 1)]] for band in range(3)]
    bases = [[()], *[list(itertools.chain(*parts)) for parts in itertools.product(*choices)]]
    cheapest = min(bases, key=lambda paths: sum(tree[path].abs().sum() for path in paths))

    best = tw.best_basis(tree, "lp")
    assert best.paths() == cheapest
    close(tw.iwpt(best, banks), x)
    close(tw.wpt(x, banks, basis=iter(cheapest), mode="interval").flatten(), best.flatten())


def test_such_packets_are_pruned_stored_and_built_by_hand():
    banks = PerLevel("db2", random_bank(3, 2))
    x = noise(42)
    tree = tw.wpt(x, banks, level=2, mode="periodization")
    close(tw.iwpt(tree.prune(1), banks), x)

    torch.save(tree, file := io.BytesIO())
    file.seek(0)
    close(tw.iwpt(torch.load(file, weights_only=True), banks), x)

    nodes = {path: tree[path] for path in ["a", "d0", "d1", "d2"]}
    close(tw.iwpt(tw.Packets(nodes, mode="periodization", bands=[(2, 3, 3)]), banks), x)

    with pytest.raises(ValueError, match="digits below 2"):
        tree["20"]
    with pytest.raises(ValueError, match=r"have \(\(2, 3\),\) bands, but the wavelet has"):
        tw.iwpt(tree, "db2")


def test_a_basis_calls_only_the_banks_of_its_depths():
    unused = tw.nn.LatticeBank(4)
    unused.register_forward_hook(lambda *_: pytest.fail("the third bank was called"))
    banks = PerLevel("db2", "haar", unused)

    x = noise(32)
    close(tw.iwpt(tw.wpt(x, banks, basis=["a", "da", "dd"]), banks), x)
