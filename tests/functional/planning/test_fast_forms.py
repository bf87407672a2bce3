"""The fast forms of banks with many bands, against filtering with their taps."""

import functools
import math

import numpy as np
import pytest
import torch

import torchwave as tw
from tests import dense
from tests.signals import DEVICE, PADDING_MODES, close, noise, random_bank
from torchwave.engine import fast, form

EXACT = {"dtype": torch.float64, "device": DEVICE}
Cosine = functools.partial(tw.nn.CosineModulatedBank, vanishing_moments=0, **EXACT)
Householder = functools.partial(tw.nn.HouseholderBank, **EXACT)
FOURTH, THIRD, FACTORED = form.FOLDED_FOURTH, form.FOLDED_THIRD, form.FACTORED


def customary_mdct(bands):
    n, k = np.arange(2 * bands), np.arange(bands)[:, None]
    window = np.sin(np.pi / 2 * np.sin(np.pi * (n + 0.5) / (2 * bands)) ** 2) * (2 / bands) ** 0.5
    return tw.FilterBank(window * np.cos(np.pi / bands * (n + 0.5 + bands / 2) * (k + 0.5)))


def any_windows(bands, length):
    """A window for each side, with no symmetry and an odd number of blocks."""
    t = np.arange(length) - (length - bands - 2) / 2
    carriers = torch.from_numpy(np.cos(np.pi / bands * (np.arange(bands)[:, None] + 0.5) * t))
    return tw.FilterBank(*[torch.randn(length).double() * carriers / 9 for _ in range(2)])


LEARNABLE = {
    "cosine": (lambda: Cosine(32, 256), FOURTH),
    "cosine, odd, channels": (lambda: Cosine(43, 258, channels=2), THIRD),
    "cosine, type 2, by FFT": (lambda: Cosine(130, 260, kind=2), THIRD),
    "cosine, odd, type 2, by FFT": (lambda: Cosine(129, 516, kind=2), FOURTH),
    "householder": (lambda: Householder(32, 256), FACTORED),
    "higher ranks, channels": (lambda: Householder(37, 259, channels=2, degree=14), FACTORED),
    "lower ranks": (lambda: Householder(32, 256, degree=3), FACTORED),
}
FIXED = {
    "customary mdct": (lambda: customary_mdct(160), FOURTH),
    "regular": (lambda: tw.design.regular_mband(64, 4), FACTORED),
    "from factors": (lambda: tw.design.from_factors(torch.randn(7, 33)), FACTORED),
    "regular, by DCT": (lambda: tw.design.regular_mband(256, 2), form.FACTORED_DCT),
    "running sums": (lambda: tw.design.from_factors(torch.randn(2, 257)), form.FACTORED_HAAR),
    "one block": (lambda: tw.design.haar(256), form.FACTORED_HAAR),
}
BOTH = ["cosine", "householder"]


@functools.cache
def made(name):
    """A bank, which the tests share, and its algorithm."""
    make, algorithm = (LEARNABLE | FIXED)[name]
    with torch.random.fork_rng([]):
        torch.manual_seed(1)
        bank = make().randomize() if name in LEARNABLE else make()
    if algorithm >= FACTORED and DEVICE.type != "cpu":
        pytest.skip("the factored form is for the CPU")
    return bank, algorithm


@pytest.fixture
def ran(monkeypatch):
    """The algorithms of the fast steps, as they run."""
    found = []
    for name in ("analysis", "synthesis"):

        def watched(x, weights, axis, step=getattr(fast, name)):  # noqa: B008
            found.append(axis.algorithm)
            return step(x, weights, axis)

        monkeypatch.setattr(fast, name, watched)
    return found


def direct(function, *arguments, **options):
    with tw.use_backend("conv"):
        return function(*arguments, **options)


def results(x, bank, **options):
    """The coefficients, the inverse of some others, and the gradients of a loss in both."""
    x = x.detach().requires_grad_()
    c = tw.dwt(x, bank, **options)
    flat = c.flatten()
    y = tw.idwt(c.unflatten(flat.sin()), bank)
    learning = list(bank.parameters()) if isinstance(bank, torch.nn.Module) else []
    return [flat, y, *torch.autograd.grad(y.cos().real.sum(), [x, *learning])]


def agree(found, expected, tolerance=1e-11, dtype=None):
    for ours, right in zip(found, expected, strict=True):
        close(ours, right, tolerance, dtype=dtype)


@pytest.mark.parametrize("name", LEARNABLE | FIXED)
def test_values_and_gradients_are_those_of_the_taps(name, ran):
    (bank, algorithm), x = made(name), noise(2, 2, 701)
    expected = direct(results, x, bank, level=2)
    assert ran == []
    agree(results(x, bank, level=2), expected)
    assert ran == [algorithm] * 4


@pytest.mark.parametrize("name", BOTH)
def test_a_long_signal_goes_in_runs(name, monkeypatch):
    monkeypatch.setattr(fast, "_RUN", 1)
    bank, x = made(name)[0], noise(2, 32 * 350)
    assert len(fast._runs(torch.zeros(2, 1, 350, 32), 7)) == 3
    agree(results(x, bank, level=1), direct(results, x, bank, level=1))


@pytest.mark.parametrize("name", BOTH)
@pytest.mark.parametrize("mode", PADDING_MODES)
def test_every_mode_gives_the_matrix_of_the_definition(name, mode, ran):
    with torch.no_grad():
        bank = made(name)[0]()
    for size in (1, 45, 288):
        x, matrices = noise(size), dense.step_matrices(bank.analysis.cpu(), 32, size, mode)
        c = tw.dwt(x, bank, level=1, mode=mode)
        close(c.flatten(), (matrices @ x.cpu()).flatten())
        close(tw.idwt(c, bank), x, 1e-10)
        y = noise(*c.flatten().shape)
        close(tw.dwt_adjoint(c.unflatten(y), bank), y.cpu() @ matrices.flatten(0, 1))
    assert len(ran) == 9


@pytest.mark.parametrize("name", [*BOTH, "cosine, odd, channels", "from factors"])
def test_mode_interval(name, ran):
    (bank, algorithm), x = made(name), noise(1, 2, 611)
    options = {"level": 1, "mode": "interval", "edge_moments": 1}
    found = results(x, bank, **options)
    assert ran == [algorithm] * 2
    agree(found, direct(results, x, bank, **options))
    close(found[0].norm(), x.norm())


@pytest.mark.parametrize("name", BOTH)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16, torch.complex64])
def test_types_are_kept_and_so_is_accuracy_under_autocast(name, dtype, ran):
    bank, x = made(name)[0], noise(2, 300, dtype=dtype)
    expected = direct(results, x.to(torch.promote_types(dtype, torch.float64)), bank, level=1)
    tolerance = max(4 * torch.finfo(dtype).eps, 1e-5)
    for autocast in (False, True):
        with torch.autocast(DEVICE.type, torch.bfloat16, enabled=autocast):
            c = tw.dwt(x, bank, level=1)
            y = tw.idwt(c, bank)
            if dtype.itemsize > 2:
                # The first three follow the signal; the others are the parameters' gradients.
                found = results(x, bank, level=1)
                agree(found[:3], expected[:3], tolerance, dtype=dtype)
                agree(found[3:], expected[3:], tolerance)
        assert c.approx.dtype == y.dtype == dtype
        close(c.flatten(), expected[0], tolerance, dtype=dtype)
        close(y, x, tolerance)
    assert ran


@pytest.mark.parametrize("name", LEARNABLE | FIXED)
@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_a_nan_goes_no_further_than_the_taps(name, bad):
    bank = made(name)[0]
    x = noise(2, 2, 4 * bank.length)
    with torch.no_grad():
        clean = tw.dwt(x, bank, level=1)
        x[1, 0, 2 * bank.length + 3] = bad
        spoilt = clean.map(torch.clone)
        spoilt.details[0][2][1, 0, spoilt.approx.shape[-1] // 2] = bad
        for run in (lambda: tw.dwt(x, bank, level=1).flatten(), lambda: tw.idwt(spoilt, bank)):
            found, expected = run(), direct(run)
            beyond = expected.isfinite()
            assert (~beyond).sum() == bank.length
            assert not found.isfinite().all()
            close(found[beyond], expected[beyond])


@pytest.mark.parametrize("name", [*BOTH, "cosine, odd, channels"])
def test_beside_other_dims_and_in_any_layout(name, ran):
    bank = made(name)[0]
    for x, wavelet, dim in [
        (noise(1, 2, 70, 5), (bank, "db2"), (2, 3)),
        (noise(1, 2, 3, 50).to(memory_format=torch.channels_last), ("haar", bank), (2, 3)),
        (noise(90, 2, 3)[::2], bank, 0),
    ]:
        ran.clear()
        options = {"level": 1, "dim": dim, "mode": "periodization"}
        agree(results(x, wavelet, **options), direct(results, x, wavelet, **options))
        assert len(ran) == 2


def test_along_two_dims(ran):
    bank, x = made("cosine")[0], noise(64, 70)
    options = {"level": 1, "dim": (0, 1), "mode": "periodization"}
    agree(results(x, bank, **options), direct(results, x, bank, **options))
    assert len(ran) == 4


@pytest.mark.parametrize("name", [*BOTH, "cosine, type 2, by FFT", "regular, by DCT"])
def test_an_empty_batch(name):
    flat, y, *gradients = results(noise(0, 99), made(name)[0], level=1)
    assert (len(flat), y.shape) == (0, (0, 99))
    assert not any(gradient.any() for gradient in gradients)


@pytest.mark.parametrize("name", BOTH)
def test_second_and_forward_derivatives(name, ran):
    bank, x = made(name)[0], noise(2, 70)
    layer, point = tw.nn.DWT(bank, level=1), (x, bank.angles.detach())

    def loss(x, angles):
        c = torch.func.functional_call(layer, {"wavelet.angles": angles}, x)
        return c.flatten().sin().sum()

    moves = tuple(map(torch.randn_like, point))
    product = functools.partial(torch.func.jvp, torch.func.grad(loss, (0, 1)), point, moves)
    agree(product()[1], direct(product)[1])
    assert ran


@pytest.mark.parametrize("name", BOTH)
def test_a_band_may_be_changed_in_place(name):
    bank, x = made(name)[0], noise(2, 70, grad=True)

    def gradients():
        c = tw.dwt(x, bank, level=2)
        c.approx.mul_(3), c.details[0][4].relu_()
        return torch.autograd.grad(c.flatten().sin().sum(), [x, bank.angles])

    agree(gradients(), direct(gradients))


@pytest.mark.parametrize("name", BOTH)
def test_a_fixed_bank_follows_the_module_that_it_came_from(name, ran):
    bank, x = LEARNABLE[name][0]().eval(), noise(300)
    with torch.no_grad():
        for _ in range(2):
            expected = direct(tw.dwt, x, bank.randomize(), level=1).flatten()
            close(tw.dwt(x, bank, level=1).flatten(), expected)
            close(tw.nn.DWT(bank(), level=1)(x).flatten(), expected)
    assert ran == [made(name)[1]] * 4


def test_packets_and_streams(ran):
    bank, x = made("cosine")[0], noise(2, 1100)
    with torch.no_grad():
        packets = tw.wpt(x, bank, level=2, mode="periodization")
        close(packets.flatten(), direct(tw.wpt, x, bank, level=2, mode="periodization").flatten())
        close(tw.iwpt(packets, bank), x)
        stream = tw.StreamingDWT(bank, 1, mode="zero")
        parts = [*map(stream.push, x.split(400, -1)), stream.flush()]
        expected = direct(tw.dwt, x, bank, level=1, mode="zero").details[0][5]
    close(torch.cat([c.details[0][5] for c in parts], -1), expected)
    assert len(ran) > 4


def test_each_side_has_its_own_window(ran):
    bank, x = any_windows(90, 270), noise(2, 400)
    with pytest.warns(UserWarning, match="does not reconstruct"):
        agree(results(x, bank, level=1), direct(results, x, bank, level=1))
    assert ran == [THIRD] * 2


def nudged(bank):
    taps = tw.wavelet(bank).analysis.detach().clone()
    taps[5, 100] += 1e-10
    return tw.FilterBank(taps)


@pytest.mark.parametrize(
    "make",
    [
        lambda: nudged(made("cosine")[0]),
        lambda: nudged(made("regular")[0]),
        lambda: tw.FilterBank(made("regular")[0].analysis.clone().requires_grad_()),
        lambda: tw.FilterBank(1e200 * noise(32, 256)),
        lambda: random_bank(64, 8, stride=32),
        lambda: tw.nn.LinearPhaseBank(64, 256, **EXACT),
        lambda: Cosine(64, 128),
        lambda: Cosine(16, 256),
    ],
    ids=range(8),
)
def test_other_banks_are_filtered_directly(make, ran):
    tw.dwt(noise(300), make(), level=1)
    assert ran == []


def test_taps_that_left_their_stages_count(ran):
    x, edited, free = noise(300), made("householder")[0](), FIXED["from factors"][0]()
    with torch.no_grad():
        expected = 2 * tw.dwt(x, edited, level=1).flatten()
        edited.analysis.mul_(2)
    close(tw.dwt(x, edited, level=1).flatten(), expected)
    free.analysis.requires_grad_()
    tw.dwt(x, free, level=1).approx.sum().backward()
    assert free.analysis.grad.any()
    assert len(ran) == 1


def test_a_long_signal_is_transformed_without_the_taps(monkeypatch):
    """The taps of 4,096 bands would take 268 MB."""
    bank, x = Cosine(4096, 8192), noise(20_000)
    monkeypatch.setattr(type(bank._structure), "modulate", None)
    monkeypatch.setattr(type(bank._structure), "stages", None)
    for learning in (True, False):
        bank.train(learning).requires_grad_(learning)
        close(tw.idwt(tw.dwt(x, bank), bank), x)
