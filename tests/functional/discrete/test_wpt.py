import io
import itertools
import math

import numpy as np
import pytest
import pywt
import torch
import torch.utils._pytree as pytree

import torchwave as tw
from tests.dense import bands_of
from tests.signals import DATA, DEVICE, PYWT_MODES, close, noise, random_bank
from torchwave.engine import autograd


def bases(bands, depth, path=()):
    """Every basis of the tree below a node."""
    if depth == 0:
        return [[path]]
    parts = itertools.product(*[bases(bands, depth - 1, (*path, b)) for b in range(bands)])
    return [[path], *[list(itertools.chain(*part)) for part in parts]]


@pytest.mark.parametrize("mode", PYWT_MODES)
def test_nodes_and_orders_are_those_of_pywavelets(mode, backend):
    x = noise(2, 37)
    p, theirs = (
        tw.wpt(x, "db2", level=3, mode=mode),
        pywt.WaveletPacket(x.cpu().numpy(), "db2", mode, 3),
    )
    for depth, order in itertools.product((1, 3), ("natural", "frequency")):
        nodes = theirs.get_level(depth, order[:4] if order[0] == "f" else order)
        close(p.level(depth, order), np.stack([node.data for node in nodes], 1))
        assert p.paths(depth, order) == [tuple(map("ad".find, node.path)) for node in nodes]
    close(p["ad"], theirs["ad"].data)
    close(p[""], x)
    close(tw.iwpt(p, "db2"), x)


def test_planes_are_those_of_pywavelets():
    x = noise(1, 19, 16)
    p = tw.wpt(x, "db2", level=2, dim=(-2, -1))
    theirs = pywt.WaveletPacket2D(x.cpu().numpy(), "db2", "symmetric", 2)
    for path in ("h", "v", "ad", "hv", "dd"):
        close(p[path], theirs[path].data)
    close(p["hv"], p["da", (0, 1)])
    close(p["hv"], p[1, 2])
    grid = [node.data for row in theirs.get_level(2, "freq") for node in row]
    close(p.level(2, "frequency"), np.stack(grid, 1))


def test_a_volume_is_that_of_pywavelets():
    x = noise(8, 2, 9, 6)
    p = tw.wpt(x, "haar", level=2, dim=(0, 2, 3))
    theirs = pywt.WaveletPacketND(x.cpu().numpy(), "haar", "symmetric", 2, axes=(0, 2, 3))
    close(p["dad", "add"], theirs["dadadd"].data)
    close(tw.iwpt(p, "haar"), x)


def test_frequency_order():
    p = tw.wpt(torch.eye(16, dtype=torch.float64, device=DEVICE), "haar", level=4)
    walsh = p.level(4, "frequency")[..., 0].T
    assert (walsh.sign().diff() != 0).sum(1).tolist() == list(range(16))
    p = tw.wpt(noise(2, 27), random_bank(3, 2), level=2)
    assert [3 * a + b for a, b in p.paths(order="frequency")] == [0, 1, 2, 5, 4, 3, 6, 7, 8]
    close(p.flatten("frequency"), p.level(2, "frequency").flatten(1))


def test_the_full_pyramid_is_a_product_of_dense_matrices():
    bank, x = random_bank(3, 2), noise(27)

    def step(size):
        matrix = torch.zeros(3, size // 3, size, dtype=torch.float64)
        for n, k in itertools.product(range(size // 3), range(6)):
            matrix[:, n, (3 * n + k - 1) % size] += bank.analysis[:, k]
        return torch.block_diag(*[matrix.flatten(0, 1)] * (27 // size))

    pyramid = tw.wpt(x, bank, level=3, mode="periodization").flatten()
    close(pyramid, step(3) @ step(9) @ step(27) @ x.cpu())


def test_each_depth_is_one_call(monkeypatch):
    calls, run = [], autograd.run_backend
    monkeypatch.setattr(autograd, "run_backend", lambda *given: calls.append(1) or run(*given))
    tw.iwpt(tw.wpt(noise(2, 32, 32, grad=True), "db2", level=3, dim=(1, 2)), "db2")
    assert len(calls) == 6


@pytest.mark.parametrize("mode", ["symmetric", "interval"])
def test_the_wavelet_basis_is_dwt(mode):
    x, bank = noise(2, 23, 3, 30), random_bank(2, 2, channels=2)
    options = {"dim": (3, 1), "mode": mode, "channel_dim": 0}
    basis = [(0, 0, 0), *[(*[0] * j, band) for j in range(3) for band in (1, 2, 3)]]
    c = tw.dwt(x, bank, level=3, **options)
    for p in (
        tw.wpt(x, bank, basis=basis, **options),
        tw.wpt(x, bank, level=3, **options).prune(basis),
    ):
        close(p.flatten(), c.flatten())
        close(p[0, 2], bands_of(c)[5])
        close(tw.iwpt(p, bank), x)


@pytest.mark.parametrize("size", [1, 5, 26, 64])
@pytest.mark.parametrize("bands", [2, 3])
def test_every_basis_on_an_interval_is_orthogonal(size, bands):
    bank = tw.design.regular_mband(bands, 2)
    eye = torch.eye(size, dtype=torch.float64, device=DEVICE)
    for basis in bases(bands, 5 - bands)[::3]:
        p = tw.wpt(eye, bank, basis=basis, mode="interval")
        assert p.paths() == basis
        close(p.flatten(), torch.cat([p[path] for path in basis], 1))
        close(p.flatten() @ p.flatten().T, eye)
        close(tw.iwpt(p.unflatten(p.flatten("frequency"), "frequency"), bank), eye)


def test_planes_on_an_interval():
    x, banks = noise(2, 13, 22), ("bior2.2", tw.design.regular_mband(3, 2))
    p = tw.wpt(x, banks, level=2, dim=(1, 2), mode="interval")
    assert p.flatten().shape == (2, 13 * 22)
    assert p.level(2).shape == (2, 36, 4, 3)
    close(tw.iwpt(p, banks), x)
    by_hand = tw.Packets({path: p[path] for path in p.paths()}, (1, 2), "interval", bands=(2, 3))
    close(tw.iwpt(by_hand, banks), x)


def test_one_node_in_an_empty_tree():
    x = torch.arange(1.0, 9, dtype=torch.float64, device=DEVICE)
    p, theirs = tw.wpt(x, "db2", level=3), pywt.WaveletPacket(None, "db2", "symmetric", 3)
    theirs["aaa"] = p["aaa"].cpu().numpy()
    close(tw.iwpt(tw.Packets({"aaa": p["aaa"]}, shape=8), "db2"), theirs.reconstruct()[:8])
    close(tw.iwpt(tw.Packets({"aaa": p["aaa"]}), "db2"), theirs.reconstruct())


def test_replacing_nodes():
    x = noise(2, 40)
    p = tw.wpt(x, "db2", level=3)
    changed = p.replace({"a": 2 * p["a"], "dda": None})
    assert changed.paths() == [(0,), (1, 0, 0), (1, 0, 1), (1, 1, 1)]
    parts = [tw.iwpt(tw.Packets({path: p[path]}, shape=40), "db2") for path in ("a", "dda")]
    close(tw.iwpt(changed, "db2"), x + parts[0] - parts[1])
    with pytest.raises(KeyError, match="do not hold"):
        changed["aa"]
    p[""].zero_()
    assert x.abs().min() > 0


COSTS = {
    "entropy": ({}, lambda c, energy: -(c**2 / energy) * torch.log(c**2 / energy)),
    "lp": ({"p": 0.7}, lambda c, energy: c.abs() ** 0.7),
    "threshold": ({"threshold": 0.8}, lambda c, energy: (c.abs() > 0.8).double()),
    "risk": ({"sigma": 0.6}, lambda c, energy: (c**2).clamp(max=0.36)),
    torch.cos: ({}, lambda c, energy: c.cos()),
}


@pytest.mark.parametrize("cost", COSTS, ids=range(5))
@pytest.mark.parametrize(
    ("shape", "bands", "depth"), [((2, 48), 2, 4), ((1, 25), 3, 2), ((3, 8, 9), 2, 2)]
)
def test_the_best_basis_is_that_of_an_exhaustive_search(cost, shape, bands, depth):
    x, dims = noise(*shape).cumsum(-1) / 2, tuple(range(1, len(shape)))
    bank, (options, of) = tw.design.regular_mband(bands, 2), COSTS[cost]
    p = tw.wpt(x, bank, level=depth, dim=dims, mode="interval")
    energy = x.square().sum(dims, keepdim=True)
    own = {path: of(p[path], energy).sum().item() for j in range(depth + 1) for path in p.paths(j)}
    least = min(sum(own[path] for path in basis) for basis in bases(bands ** len(dims), depth))
    best = tw.best_basis(p, cost, **options)
    assert sum(own[path] for path in best.paths()) == pytest.approx(least, rel=1e-12)
    close(tw.iwpt(best, bank), x)


def test_ties_go_to_the_parent_and_gradients_pass():
    assert tw.best_basis(tw.wpt(0 * noise(16), "db2", level=3)).paths() == [()]
    x = noise(32, grad=True)
    best = tw.best_basis(tw.wpt(x, "db2", level=3, mode="interval"))
    close(torch.autograd.grad(best.flatten().square().sum(), x)[0], 2 * x)


def test_packets_are_plain_data():
    x = noise(4, 3, 21)
    items = [tw.wpt(signal, "db2", level=2, mode="interval") for signal in x]
    (batch,) = torch.utils.data.DataLoader(items, batch_size=4)
    close(tw.iwpt(batch, "db2"), x)
    spec = pytree.tree_structure(batch)
    assert pytree.treespec_loads(pytree.treespec_dumps(spec)) == spec
    mapped = torch.func.vmap(lambda x: tw.wpt(x, "db2", level=2, mode="interval"))(x)
    close(mapped.flatten(), batch.flatten())
    torch.save(batch.to(torch.float32), file := io.BytesIO())
    file.seek(0)
    close(tw.iwpt(torch.load(file, weights_only=True), "db2"), x, 1e-6, dtype=torch.float32)
    close(tw.iwpt(tw.wpt(x * (1 + 2j), "db2", level=2), "db2"), x * (1 + 2j))
    assert tw.iwpt(tw.wpt(x[:0], "db2", level=2), "db2").shape == (0, 3, 21)


def test_a_stored_file_of_format_1_opens():
    stored = torch.load(DATA / "packets_format_1.pt", weights_only=True)
    for packets in stored:
        close(tw.iwpt(packets, "db2"), torch.arange(35.0).double().view(5, 7) ** 2)
    object.__setattr__(stored[0], "format", 2)
    torch.save(stored, file := io.BytesIO())
    file.seek(0)
    with pytest.raises(ValueError, match="format 2"):
        torch.load(file, weights_only=True)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda x, p: tw.wpt(x, "db2", level=21), "2\\^21 packet nodes"),
        (lambda x, p: tw.wpt(x, "db2", level=11, dim=(0, 1)), "the limit is 1048576"),
        (lambda x, p: tw.wpt(x, "db2", basis=["a", "da"]), r"lacks \(1, 1\)"),
        (lambda x, p: tw.wpt(x, "db2", basis=["a", "d", "da"]), "one below it"),
        (lambda x, p: tw.wpt(x, "db2", basis=["a", "d", "d"]), "twice"),
        (lambda x, p: tw.wpt(x, "db2", basis=["a", "d"], level=2), "depth 1"),
        (lambda x, p: p["ah"], "letters 'ad'"),
        (lambda x, p: p[0, 2], "from 0 to 1"),
        (lambda x, p: p.level(3), "no node of depth 3"),
        (lambda x, p: p.flatten("freq"), "'natural' or 'frequency'"),
        (lambda x, p: p.prune(3), "lack 8"),
        (lambda x, p: p.map(torch.sum), "nodes in dim"),
        (lambda x, p: tw.iwpt(p, "db3"), "is it the forward wavelet"),
        (lambda x, p: tw.iwpt(p.replace({"a": x}), "db2"), r"the node \(0,\) has shape"),
        (lambda x, p: tw.iwpt(p, random_bank(3, 1)), "bands"),
        (lambda x, p: tw.idwt(p, "db2"), "iwpt inverts"),
        (lambda x, p: tw.iwpt(tw.dwt(x, "db2"), "db2"), "idwt inverts"),
        (lambda x, p: tw.best_basis(p.prune(2)), "whole tree"),
        (lambda x, p: tw.best_basis(p, "entropie"), "did you mean 'entropy'"),
        (lambda x, p: tw.best_basis(p, "lp", p=2), "between 0 and 2"),
        (lambda x, p: tw.best_basis(p, "risk"), "needs a finite sigma"),
        (lambda x, p: tw.best_basis(p, threshold=1), "is for cost='threshold'"),
        (lambda x, p: tw.best_basis(p, torch.sum), "cost of each coefficient"),
        (lambda x, p: tw.best_basis(p.map(lambda c: c * math.nan)), "must be finite"),
    ],
    ids=range(24),
)
def test_what_cannot_be_is_refused(call, words):
    x = noise(2, 16)
    with pytest.raises(ValueError, match=words):
        call(x, tw.wpt(x, "db2", level=2))
