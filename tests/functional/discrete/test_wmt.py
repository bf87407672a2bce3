import json
import re

import numpy as np
import pytest
import torch

import torchwave as tw
from tests.dense import bands_of
from tests.signals import DATA, DEVICE, close, noise, run_example

PUBLISHED = json.loads((DATA / "published_w_matrices.json").read_text())
MATRICES = {k: torch.tensor(v).double() for k, v in PUBLISHED["matrices"]["values"].items()}
QS = tw.design.w_pair([-1, 3, 3, -1], [-1, 3, -3, 1], norm=False)


def rows(wavelet, size):
    """The lowpass and the highpass rows of a W-matrix, from its definition."""
    taps = tw.wavelet(wavelet).analysis.detach().cpu().numpy()
    matrix, length = np.zeros((size, size)), taps.shape[1]
    for row, k in np.ndindex(size, length):
        matrix[row, np.clip(row // 2 * 2 + k - length // 2 + 1, 0, size - 1)] += taps[row % 2, k]
    return torch.from_numpy(matrix[0::2]), torch.from_numpy(matrix[1::2])


def dense(x, wavelets, dims, level):
    x, details = x.cpu(), []
    for _ in range(level):
        bands = [x]
        for wavelet, dim in zip(wavelets, dims, strict=True):
            matrices = [m.to(x.dtype) for m in rows(wavelet, x.shape[dim])]
            bands = [(y.movedim(dim, -1) @ m.T).movedim(-1, dim) for m in matrices for y in bands]
        x, *rest = bands
        details += rest
    return [x, *details]


def eye(size):
    return torch.eye(size, dtype=torch.float64, device=DEVICE)


@pytest.mark.parametrize(("size", "factor"), [(8, 16), (7, 112)])
def test_the_published_matrices(size, factor, backend):
    order = [*range(0, size, 2), *range(1, size, 2)]
    c = tw.wmt(eye(size), QS, level=1)
    close(c.flatten().T, MATRICES[f"K{size}"][order], 0)
    inverse = tw.iwmt(c.unflatten(eye(size)), QS).T
    close(factor * inverse, MATRICES[f"K{size}_inverse_x{factor}"][:, order], 1e-14)


@pytest.mark.parametrize("name", ["qs", "kt3", "kt6", "haar", "db4", "bior4.4"])
def test_every_length_gives_the_matrix_of_the_definition_and_its_inverse(name):
    for size in range(1, tw.wavelet(name).length * 2 + 8):
        with tw.use_backend("conv"):
            c, matrix = tw.wmt(eye(size), name, level=1), torch.cat(rows(name, size))
            close(c.flatten().T, matrix)
            close(tw.iwmt(c.unflatten(eye(size)), name).T, matrix.inverse())


@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_levels_and_dims(dtype, backend):
    x, wavelets = noise(21, 2, 38, 3, dtype=dtype), ("kt6", "qs", "kt3")
    c = tw.wmt(x, wavelets, level=3, dim=(2, 0, 3))
    for ours, right in zip(bands_of(c), dense(x, wavelets, (2, 0, 3), 3), strict=True):
        close(ours, right)
    assert c.flatten().numel() == x.numel()
    close(tw.iwmt(c, wavelets), x, 1e-10)


def test_a_long_signal_comes_back():
    x = noise(100_003)
    close(tw.iwmt(tw.wmt(x, "qs", level=5), "qs"), x)


def test_polynomials_leave_no_detail():
    c = tw.wmt(eye(37).sum(0), "kt6", level=3)
    close(c.flatten(), torch.cat([torch.full([5], 8**0.5, dtype=torch.float64), torch.zeros(32)]))
    n = torch.arange(20.0, dtype=torch.float64)
    assert tw.wmt(n**2, QS, level=1).band(1, "d")[1:-1].tolist() == [0] * 8
    assert tw.wmt(n**3, QS, level=1).band(1, "d")[1:-1].tolist() == [6] * 8


def learnable(kind, **options):
    if kind == "lattice":
        bank = tw.nn.LatticeBank.from_bank("db3", dtype=torch.float64, device=DEVICE, **options)
    else:
        bank = tw.nn.LiftingBank.from_bank("qs", dtype=torch.float64, device=DEVICE, **options)
    (parameter,) = bank.parameters()
    parameter.data += noise(*parameter.shape) / 20
    return bank


def test_a_lifting_bank_starts_as_the_pair():
    x, bank = noise(19), tw.nn.LiftingBank.from_bank("qs", dtype=torch.float64, device=DEVICE)
    close(tw.wmt(x, bank, level=2).flatten(), tw.wmt(x, "qs", level=2).flatten())


@pytest.mark.parametrize("kind", ["lattice", "lifting"])
def test_each_channel_learns_its_own_pair(kind):
    layer, x = tw.nn.WMT(learnable(kind, channels=2), level=2, channel_dim=0), noise(2, 3, 25)
    optimiser = torch.optim.Adam(layer.parameters(), lr=0.01)
    losses = []
    for _ in range(4):
        optimiser.zero_grad()
        losses.append(layer(x).flatten().abs().sum())
        losses[-1].backward()
        optimiser.step()
    assert losses[-1] < losses[0]
    c = layer(x)
    better = layer.compensate(c, c.map_details(torch.tanh))
    for i, taps in enumerate(layer.wavelet().analysis.detach()):
        bank = tw.FilterBank(taps)
        close(c.approx[i], dense(x[i], [bank], [-1], 2)[0])
        own = tw.wmt(x[i], bank, level=2)
        close(better.approx[i], tw.compensate(own, own.map_details(torch.tanh), bank).approx)
    close(tw.nn.IWMT(layer.wavelet)(c), x)


def test_gradients_in_the_signal_and_in_bare_taps():
    def changed(x, high, factors):  # Theorem 3.
        bank = tw.FilterBank(torch.stack([factors.repeat_interleave(2) * high, high]))
        c = tw.wmt(x, bank, level=2)
        return tw.iwmt(tw.compensate(c, c.map_details(torch.tanh), bank), bank)

    high, factors = QS.analysis[1].to(DEVICE) / 4, torch.tensor([1.0, -0.8]).to(noise(1))
    inputs = [x.requires_grad_() for x in (noise(19), high, factors)]
    assert torch.autograd.gradcheck(changed, inputs, fast_mode=True)


@pytest.mark.parametrize(("size", "key", "factor"), [(8, "gram8", 1), (7, "gram7_x49", 49)])
def test_compensation_solves_the_published_system(size, key, factor):
    c = tw.wmt(noise(size), QS, level=1)
    change = tw.compensate(c, c.replace(details=[None]), QS).approx - c.approx
    inverse = MATRICES["K8_inverse_x16"] if size == 8 else MATRICES["K7_inverse_x112"] / 7
    right = inverse[:, 0::2].T @ inverse[:, 1::2] @ c.band(1, "d").cpu()
    close(MATRICES[key] / factor @ change.cpu(), right)


@pytest.mark.parametrize(
    ("wavelet", "shape", "level"),
    [
        *[("qs", [size], 1) for size in (1, 2, 3, 5, 6, 13, 50)],
        *[("kt6", [size], level) for size, level in [(8, 1), (9, 1), (75, 1), (139, 3)]],
        ("haar", [11], 2),
        ("db4", [171], 2),
        ("kt3", [40], 0),
        (("qs", "kt3"), [19, 14], 2),
    ],
)
def test_compensation_is_the_least_squares_fit(wavelet, shape, level):
    x, dims = noise(2, *shape), range(-len(shape), 0)
    with tw.use_backend("conv"):
        c = tw.wmt(x, wavelet, level=level, dim=dims)
        kept = c.map(torch.round)
        better = tw.compensate(c, kept, wavelet)
        count = c.approx[0].numel()
        units = c.replace(approx=eye(count).view(count, *c.approx.shape[1:]))
        basis = tw.iwmt(units.map_details(lambda _: None), wavelet).flatten(1)
        rest = (x - tw.iwmt(kept.replace(approx=0 * c.approx), wavelet)).flatten(1)
    close(better.approx.flatten(1), torch.linalg.lstsq(basis.T, rest.T).solution.T, 1e-10)
    assert all(map(torch.equal, bands_of(better)[1:], bands_of(kept)[1:]))


def test_compensation_of_long_complex_and_empty_signals():
    x = noise(20_001, 2, dtype=torch.complex128)
    c = tw.wmt(x, "qs", level=2, dim=0)
    better = tw.compensate(c, c.replace(details=[None, None]), "qs")
    approx = better.approx.requires_grad_()
    (slope,) = torch.autograd.grad((tw.iwmt(better, "qs") - x).abs().square().sum(), approx)
    assert slope.abs().max() < 1e-11
    c = tw.wmt(noise(0, 9, dtype=torch.float16), "qs", level=1)
    approx = tw.compensate(c, c, "qs").approx
    assert (approx.shape, approx.dtype) == ((0, 5), torch.float16)


def test_coefficients_built_by_hand():
    c = tw.wmt(x := noise(2, 9), "qs", level=2)
    close(tw.iwmt(tw.Coefficients(c.approx, c.details, -1, "interval", transform="wmt"), "qs"), x)
    with pytest.raises(ValueError, match="mode='symmetric'"):
        tw.iwmt(tw.Coefficients(c.approx, c.details, -1, transform="wmt"), "qs")


def test_stored_coefficients_of_format_1_open():
    c = torch.load(DATA / "wmt_format_1.pt", weights_only=True)
    close(tw.iwmt(c, ("qs", "kt6")), torch.arange(63.0).double().view(7, 9))


def test_wrong_arguments():
    x = noise(2, 20)
    c = tw.wmt(x, "qs", level=2)
    live = tw.FilterBank(noise(2, 4, grad=True).cpu())
    for call, words in [
        (lambda: tw.idwt(c, "qs"), "iwmt inverts"),
        (lambda: tw.iwmt(tw.dwt(x, "qs"), "qs"), "idwt inverts"),
        (lambda: tw.wmt(x, "qss"), "did you mean 'qs'"),
        (lambda: tw.wmt(x, "dmey"), "no W-matrix"),
        (lambda: tw.wmt(x.cpu(), live), "no W-matrix"),
        (lambda: tw.wmt(x, tw.FilterBank([[1, -1, -2, -3], [1, -1, 2, 3]])), "singular"),
        (lambda: tw.wmt(x, tw.design.regular_mband(3, 1)), "two bands"),
        (lambda: tw.wmt(x, tw.FilterBank(torch.ones(2, 2000))), "at most 1024"),
        (lambda: tw.compensate(c, tw.wmt(x, "qs", level=1), "qs"), "levels, dim and shape"),
        (lambda: tw.compensate(c, c.map(lambda band: band[:1]), "qs"), r"shape \[1, 10\]"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()


def test_an_ill_conditioned_inverse_warns():
    c = tw.wmt(noise(100), "db16", level=1)
    with pytest.warns(UserWarning, match="magnifies errors"):
        tw.iwmt(c, "db16")


def test_the_example_prints_the_published_tables(tmp_path):
    printed = run_example("w_matrices.py", "--out", tmp_path)
    cubes, *tables, photograph = printed.split("\n\n")
    found = {key: json.loads(row) for key, row in re.findall(r"(\w+) +(\[.*\])", cubes)}
    assert found == {k: v for k, v in PUBLISHED["table1"]["values"].items() if k != "x"}
    for table, key in zip(tables, ["table2", "table3"], strict=True):
        assert np.loadtxt(table.splitlines()[2:]).T.tolist() == [*PUBLISHED[key]["values"].values()]
    plain, compensated = map(float, re.findall(r"(\S+) dB", photograph))
    assert 25 < plain < compensated
    assert {file.name for file in tmp_path.iterdir()} == {"plain.png", "compensated.png"}
