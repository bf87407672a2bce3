import numpy as np
import pytest
import pywt
import torch

import torchwave as tw
from tests.signals import DATA, DEVICE, close, noise, random_bank
from torchwave.banks.filter_bank import bank_from_lifting
from torchwave.banks.lifting import Lifting, Step
from torchwave.catalog.lifting_schemes import fixed_lifting

BIORTHOGONAL = [name for name in tw.wavelets() if name[:4] in ("bior", "rbio")]
NAMES = [*BIORTHOGONAL, "haar", "db2", "db5", "db20", "sym8", "coif3"]
IDENTITY = tw.nn.LiftingSteps()


def random_steps(count, channels=1):
    """Steps of any reach, which need not be centred."""
    starts, lengths = torch.randint(-3, 3, (count,)), torch.randint(1, 4, (count,))
    steps = tuple(Step(i % 2, int(starts[i]), int(lengths[i])) for i in range(count))
    taps = torch.rand(channels, int(lengths.sum()), dtype=torch.float64) / 2 + 0.2
    signs = torch.randint(2, taps.shape) * 2 - 1
    return Lifting(steps, taps * signs, torch.rand(channels, 2, dtype=torch.float64) + 0.5)


def by_definition(x, lifting):
    """One level, sample by sample, of a signal that is mirrored about its ends."""
    x, period = x.tolist(), 2 * len(x) - 2
    for (target, start, _), taps in lifting.steps_with_taps() if period else ():
        for n in range(target, len(x), 2):
            for k, tap in enumerate(taps[0].tolist()):
                t = (n + 1 - 2 * target + 2 * (start + k)) % period
                x[n] += tap * x[min(t, period - t)]
    low, high = lifting.scales[0].tolist()
    return np.r_[low * np.array(x[0::2]), high * np.array(x[1::2])]


@pytest.mark.parametrize("name", NAMES)
def test_circular_lifting_is_the_transform_of_pywavelets(name):
    x = noise(2, 48)
    c = tw.lwt(x, name, level=1, mode="periodization")
    close(c.flatten(), np.concatenate(pywt.dwt(x.cpu().numpy(), name, "periodization"), 1), 1e-10)
    close(c.flatten(), tw.dwt(x, name, level=1, mode="periodization").flatten(), 1e-13)
    for mode in ("interval", "periodization"):
        close(tw.ilwt(tw.lwt(x[:, 1:], name, level=3, mode=mode), name), x[:, 1:], 1e-11)


def test_the_steps_of_the_9_7_are_the_published_ones():
    """Daubechies and Sweldens (1998), section 7.7."""
    lifting = fixed_lifting("bior4.4")
    assert lifting.steps == (Step(1, 0, 2), Step(0, -1, 2)) * 2
    published = [-1.586134342059924, -0.05298011857296141, 0.8829110755309333, 0.4435068520439712]
    close(lifting.taps[0], np.repeat(published, 2), 1e-14)
    close(lifting.scales[0], np.array([1.149604398860241, -1 / 1.149604398860241]), 1e-14)


@pytest.mark.parametrize("name", ["bior2.2", "bior4.4", "rbio6.8"])
def test_symmetric_steps_mirror_the_signal(name):
    for size in (2, 7, 40, 101):
        x = noise(size)
        ours, mirrored = (f(x, name, level=1, mode="interval") for f in (tw.lwt, tw.dwt))
        close(ours.flatten(), mirrored.flatten())


@pytest.mark.parametrize("count", [0, 1, 2, 3, 4, 5])
def test_the_kernels_and_the_steps_both_follow_the_definition(count, backend):
    lifting = random_steps(count)
    bank = bank_from_lifting(lifting, False)
    for size in (1, 2, 3, 8, 21, 90, 91):
        x = noise(size, 1)
        for wavelet, dim in [(bank, 0), ((bank, IDENTITY), (0, 1))]:  # The second runs the steps.
            c = tw.lwt(x, wavelet, level=1, dim=dim)
            close(c.flatten().flatten(), by_definition(x[:, 0], lifting))
            close(tw.ilwt(c, wavelet), x)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 6])
@pytest.mark.parametrize("shifts", [(0, 0), (1, -2)])
def test_any_bank_that_reconstructs_is_factored(count, shifts):
    made, x = bank_from_lifting(random_steps(count)._replace(shifts=shifts), False), noise(64)
    bare = tw.FilterBank(made.analysis, made.synthesis)
    expected = tw.dwt(x, bare, level=2, mode="periodization")
    close(tw.idwt(expected, bare), x, 1e-11)
    close(tw.lwt(x, bare, level=2, mode="periodization").flatten(), expected.flatten(), 1e-9)


@pytest.mark.parametrize("name", ["bior4.4", "bior2.8", "bior3.5", "db4"])
def test_taps_that_were_rounded_are_factored(name):
    exact, x = tw.wavelet(name), noise(64)
    bank = tw.FilterBank(exact.analysis.float(), exact.synthesis.float())
    c = tw.lwt(x, bank, level=2)
    close(c.flatten(), tw.lwt(x, name, level=2).flatten(), 1e-5)
    close(tw.ilwt(c, bank), x)


@pytest.mark.parametrize("size", [1, 2, 5, 16, 33])
def test_an_orthogonal_bank_stays_orthogonal_at_any_size(size):
    eye = torch.eye(size, dtype=torch.float64, device=DEVICE)
    for bank in ("db2", "sym6", random_bank(2, 4), tw.nn.LatticeBank(6).randomize()):
        matrix = tw.lwt(eye, bank, level=3).flatten()
        close(matrix @ matrix.T, eye)


@pytest.mark.parametrize("mode", ["interval", "periodization"])
def test_a_learning_lattice(mode):
    bank = tw.nn.LatticeBank(4, channels=2, dtype=torch.float64).randomize().to(DEVICE)
    layer, x = tw.nn.LWT(bank, 2, mode=mode), noise(1, 2, 12)

    def flat(angles):
        return torch.func.functional_call(layer, {"wavelet.angles": angles}, x).flatten()

    assert torch.autograd.gradcheck(flat, bank.angles, fast_mode=True)
    circular = tw.lwt(x, bank, level=2, mode="periodization")
    close(circular.flatten(), tw.dwt(x, bank, level=2, mode="periodization").flatten())


def test_the_reversible_5_3_of_jpeg_2000():
    def one_level(x):
        e, o = x[0::2], x[1::2]
        d = o - (e[: len(o)] + np.r_[e, e[-1:]][1 : len(o) + 1]) // 2
        return e + (np.r_[d[:1], d][: len(e)] + np.r_[d, d[-1:]][: len(e)] + 2) // 4, d

    for size in (2, 3, 9, 50):
        x = torch.randint(-(2**31), 2**31, (size,), dtype=torch.int32, device=DEVICE)
        c = tw.lwt(x, "bior2.2", level=1, integer=True)
        assert c.flatten().tolist() == np.concatenate(one_level(x.cpu().long().numpy())).tolist()


def test_integer_haar_is_the_s_transform():
    x = torch.randint(-99, 99, (40,), device=DEVICE)
    c = tw.lwt(x, "haar", level=1, integer=True)
    assert torch.equal(c.approx, (x[0::2] + x[1::2]) // 2)
    assert torch.equal(c.band(1, "d"), x[1::2] - x[0::2])


@pytest.mark.parametrize("name", ["bior2.2", "bior4.4", "bior3.1", "db10"])
@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint16", "int32", "uint32"])
def test_the_ends_of_each_range_come_back_and_do_not_overflow(name, dtype):
    limits = torch.iinfo(getattr(torch, dtype))
    x = torch.where(noise(3, 33, 40) > 0, limits.max, limits.min)
    x[1], x[2, ::2], x[2, 1::2] = limits.max, limits.min, limits.max
    c = tw.lwt(x.to(getattr(torch, dtype)), name, level=5, dim=(1, 2), integer=True)
    y = tw.ilwt(c, name)
    assert y.dtype == getattr(torch, dtype)
    assert torch.equal(y.long(), x)
    unscaled = fixed_lifting(name)._replace(scales=torch.ones(1, 2, dtype=torch.float64))
    real = tw.lwt(x.double(), bank_from_lifting(unscaled, False), level=5, dim=(1, 2)).flatten()
    assert (c.flatten() - real).abs().max() <= 60 + 1e-5 * real.abs().max()


def test_wide_products_are_exact():
    """Against Python's integers, which have no limit."""
    x = torch.randint(-(2**52), 2**52, (30,))
    expected = x.tolist()
    for (target, start, _), taps in fixed_lifting("bior4.4").steps_with_taps():
        for n in range(target, 30, 2):
            places = [(n + 1 - 2 * target + 2 * (start + k)) % 30 for k in range(2)]
            total = sum(
                round(t * 2**24) * expected[p]
                for t, p in zip(taps[0].tolist(), places, strict=True)
            )
            expected[n] += (total + 2**23) >> 24
    c = tw.lwt(x.to(DEVICE), "bior4.4", level=1, mode="periodization", integer=True)
    assert c.flatten().tolist() == expected[0::2] + expected[1::2]


def test_a_bank_gives_the_same_integers_learning_fixed_and_from_its_file(tmp_path):
    bank = tw.nn.LiftingBank(4, 4, channels=3, device=DEVICE)
    bank.taps.data += noise(3, 16, dtype=torch.float32) / 10
    x = torch.randint(256, (2, 3, 9, 20), dtype=torch.uint8, device=DEVICE)
    c = tw.lwt(x, bank, level=2, dim=(2, 3), integer=True)
    bank().save(tmp_path / "bank.json")
    assert torch.equal(tw.ilwt(c, tw.FilterBank.load(tmp_path / "bank.json")), x)
    assert torch.equal(tw.ilwt(c, bank.eval()), x)


def test_integers_come_back_where_a_long_bank_is_factored_a_little_differently():
    x, taps = torch.randint(2**31, (200,), device=DEVICE), tw.wavelet("coif17").analysis
    here, there = (tw.FilterBank(taps * (1 + 2e-16 * noise(2, 102).sign().cpu())) for _ in range(2))
    c = tw.lwt(x, here, level=2, integer=True)
    assert not torch.equal(c.flatten(), tw.lwt(x, there, level=2, integer=True).flatten())
    assert torch.equal(tw.ilwt(c, there), x)
    with pytest.raises(ValueError, match="other steps"):
        tw.ilwt(tw.lwt(x, "db4", integer=True), "sym4")


def test_changed_integers_are_clamped():
    c = tw.lwt(torch.tensor([0, 255, 0, 255], dtype=torch.uint8), "haar", level=1, integer=True)
    assert tw.ilwt(c.map_details(lambda band: 2 * band), "haar").tolist() == [0, 255, 0, 255]


def test_stored_integers_of_format_1_open():
    stored = torch.load(DATA / "lifting_format_1.pt", weights_only=True)
    x = stored["signal"].to(DEVICE)
    assert len(stored["integers"]) == 39
    for name, vector in stored["integers"].items():
        assert tw.lwt(x, name, level=1, integer=True).flatten().tolist() == vector.tolist(), name
    bank = tw.nn.LiftingBank(3, 2, dtype=torch.float64)
    bank.load_state_dict(stored["state"])
    for wavelet in (bank, tw.FilterBank.load(DATA / "lifted_bank_format_1.json")):
        assert torch.equal(tw.ilwt(stored["coefficients"].to(DEVICE), wavelet), x)


def median(half):
    return torch.stack([half.roll(1, -1), half, half.roll(-1, -1)]).median(0).values


@pytest.mark.parametrize("size", [1, 2, 7, 20])
def test_nonlinear_steps(size):
    steps, x = tw.nn.LiftingSteps(median, lambda d: d.clamp_(min=0) / 2), noise(size, 9)
    close(tw.ilwt(tw.lwt(x, steps, level=3, dim=(1, 0)), steps), x)
    whole = (100 * x).short()
    c = tw.lwt(whole, (steps, "bior4.4"), level=3, dim=(1, 0), integer=True)
    assert torch.equal(tw.ilwt(c, (steps, "bior4.4")), whole)
    if size == 20:
        c, d = tw.lwt(x, steps, level=1, dim=0), x[1::2] - median(x[0::2].T).T
        close(c.band(1, "d"), d)
        close(c.approx, x[0::2] + d.relu() / 2)


def test_neural_steps_learn_and_still_invert():
    net = torch.nn.Sequential(torch.nn.Conv1d(1, 4, 3, padding=1), torch.nn.Tanh())
    net.append(torch.nn.Conv1d(4, 1, 1))
    layer = tw.nn.LWT(tw.nn.LiftingSteps(net, None), level=2).to(DEVICE)
    x = torch.sin(torch.arange(101.0) / 9 + torch.arange(8.0)[:, None, None]).to(DEVICE)
    optimiser, losses = torch.optim.Adam(layer.parameters(), 0.03), []
    for _ in range(40):
        optimiser.zero_grad()
        losses.append(layer(x).band(1, "d").square().mean())
        losses[-1].backward()
        optimiser.step()
    assert losses[-1] < losses[0] / 10
    close(layer.inverse(layer(x)), x, 1e-6)
    whole = (100 * x).char()
    assert torch.equal(tw.ilwt(tw.lwt(whole, layer.wavelet, integer=True), layer.wavelet), whole)


@pytest.mark.parametrize("mode", ["interval", "periodization"])
def test_types_and_missing_bands(mode):
    x = noise(2, 9, 7)
    c = tw.lwt(x * (1 + 2j), "bior2.2", level=2, dim=(1, 2), mode=mode)
    close(tw.ilwt(c, "bior2.2"), x * (1 + 2j))
    missing, zeros = c.map_details(lambda band: None), c.map_details(torch.zeros_like)
    close(missing.flatten(), zeros.flatten())
    close(tw.ilwt(missing, "bior2.2"), tw.ilwt(zeros, "bior2.2"))
    close(tw.ilwt(c.replace(shape=None), "bior2.2"), x * (1 + 2j))
    with tw.use_backend("conv"):
        assert tw.lwt(x.half(), "db2", mode=mode).approx.dtype == torch.float16


def test_no_result_shares_memory_with_the_input():
    x = torch.ones(4, dtype=torch.int64)
    for level in (0, 1):
        tw.lwt(x, IDENTITY, level=level, integer=True).map(torch.Tensor.zero_)
    assert x.tolist() == [1] * 4


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda x: tw.lwt(x, "dmey"), ValueError, "no finite filters invert it"),
        (lambda x: tw.lwt(x, tw.FilterBank(torch.ones(2, 4))), ValueError, "cannot be lifted"),
        (lambda x: tw.lwt(x, random_bank(3, 2)), ValueError, "needs two bands"),
        (lambda x: tw.lwt(x, tw.FilterBank(noise(2, 2, grad=True))), ValueError, "bare taps"),
        (lambda x: tw.lwt(x, "db2", mode="symmetric"), ValueError, "must be 'interval'"),
        (lambda x: tw.lwt(x, "db2", integer=True), TypeError, "got float64"),
        (lambda x: tw.lwt(x[:0].long(), "db2", integer=True), ValueError, "empty dim"),
        (lambda x: tw.lwt(x, tw.nn.LiftingSteps(torch.sum)), ValueError, "must return the shape"),
        (lambda x: tw.nn.LiftingSteps(0.5), TypeError, "a step must be"),
        (lambda x: tw.dwt(x, IDENTITY), TypeError, "only lwt"),
        (lambda x: tw.idwt(tw.lwt(x, "db2"), "db2"), ValueError, "ilwt inverts"),
        (
            lambda x: tw.ilwt(tw.lwt(x.long(), "db2", integer=True).to(torch.float32), "db2"),
            TypeError,
            "a band must have",
        ),
    ],
    ids=range(12),
)
def test_what_cannot_be_is_refused(call, error, words):
    with pytest.raises(error, match=words):
        call(noise(16))
