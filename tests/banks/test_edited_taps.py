"""A bank whose taps were edited in place acts as a new bank of those taps would."""

import copy
import io
import pickle

import pytest
import torch

import torchwave as tw
from tests.signals import close, noise


def fixed(module):
    with torch.no_grad():
        return module()


def lattice():
    return tw.nn.LatticeBank.from_bank("db3").double()


def lifted():
    return tw.nn.LiftingBank.from_bank("bior4.4").double()


def staged():
    return tw.FilterBank.from_stages(torch.linalg.qr(noise(3, 2, 2)).Q, [1, 1])


FIXED = {
    "bare": lambda: tw.wavelet("bior2.2"),
    "named with stages": lambda: tw.wavelet("db21"),
    "from stages": staged,
    "lifted": lambda: fixed(lifted()),
}
LEARNING = {"lattice": lambda: lattice()(), "lifted": lambda: lifted()()}

# Each gives the memory of a tensor. Only the first lets PyTorch know of a write.
ROUTES = {
    "detach": lambda taps: taps.detach(),
    "data": lambda taps: taps.data,
    "numpy": lambda taps: taps.detach().numpy(),
}


def negate_highpass(bank, route=ROUTES["numpy"]):
    """An edit after which the bank still reconstructs."""
    route(bank.analysis)[1] *= -1
    if bank.synthesis.data_ptr() != bank.analysis.data_ptr():
        route(bank.synthesis)[1] *= -1
    return bank


def rebuilt(bank):
    return tw.FilterBank(bank.analysis.detach().clone(), bank.synthesis.detach().clone())


def results(bank):
    x = torch.arange(150, dtype=torch.float64).square().sin()
    return [
        tw.dwt(x, bank, level=2).flatten(),
        tw.dwt(x, bank, level=2, mode="interval").flatten(),
        tw.lwt(x, bank, level=2).flatten(),
        tw.lwt((100 * x).long(), bank, level=2, integer=True).flatten().double(),
        tw.nn.DWT(bank, level=1, mode="interval")(x).flatten(),
    ]


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("kind", FIXED)
def test_transforms_use_the_present_taps(kind, route):
    bank = FIXED[kind]()
    before = results(bank)
    negate_highpass(bank, ROUTES[route])

    after = results(bank)
    close(after[0].abs(), before[0].abs())
    assert not torch.allclose(after[0], before[0])
    for actual, expected in zip(after, results(rebuilt(bank)), strict=True):
        close(actual, expected)

    # The stages or steps serve again once they give the taps again.
    for actual, expected in zip(results(negate_highpass(bank)), before, strict=True):
        close(actual, expected)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("kind", LEARNING)
def test_a_bank_with_a_gradient_refuses_what_needs_its_stale_factors(kind, route):
    bank, x = LEARNING[kind](), noise(40)
    tw.lwt(x, bank)
    negate_highpass(bank, ROUTES[route])

    close(tw.dwt(x, bank).flatten(), tw.dwt(x, rebuilt(bank)).flatten())
    with pytest.raises(ValueError, match="bare taps"):
        tw.dwt(x, bank, mode="interval")
    with pytest.raises(ValueError, match="bare taps"):
        tw.lwt(x, bank)


def test_stages_do_not_hide_taps_from_an_optimiser():
    bank, x = staged(), noise(40)
    optimiser = torch.optim.SGD([bank.analysis.requires_grad_()], lr=0.1)
    with pytest.raises(ValueError, match="bare taps"):
        tw.dwt(x, bank, mode="interval")

    tw.dwt(x, bank).flatten().abs().sum().backward()
    optimiser.step()
    with torch.no_grad(), pytest.warns(tw.TorchwaveWarning, match="does not reconstruct"):
        tw.idwt(tw.dwt(x, bank), bank)


@pytest.mark.parametrize("make", [FIXED["lifted"], LEARNING["lifted"]])
def test_edited_synthesis_taps_are_used_and_warned_of(make):
    bank, x = make(), noise(40)
    c = tw.dwt(x, bank, level=1)
    close(tw.idwt(c, bank), x)

    bank.synthesis.data *= 2
    with pytest.warns(tw.TorchwaveWarning, match="does not reconstruct"):
        close(tw.idwt(c, bank), 2 * x)


def test_a_bank_stays_whole_when_what_it_was_made_from_moves_on():
    layers = torch.nn.Parameter(torch.linalg.qr(noise(3, 2, 2)).Q)
    module = lifted()
    banks = [tw.FilterBank.from_stages(layers, [1, 1]), module()]
    x = noise(40)
    before = [tw.lwt(x, bank).flatten() for bank in banks]

    for parameter in [layers, *module.parameters()]:
        parameter.data += 0.1
    for bank, expected in zip(banks, before, strict=True):
        close(tw.lwt(x, bank).flatten(), expected)


def saved_and_loaded(bank, folder):
    bank.save(folder / "bank.json")
    return tw.FilterBank.load(folder / "bank.json")


def through_torch(bank, folder):
    torch.save(bank, buffer := io.BytesIO())
    return torch.load(io.BytesIO(buffer.getvalue()), weights_only=True)


@pytest.mark.parametrize(
    "store",
    [
        saved_and_loaded,
        through_torch,
        lambda bank, folder: pickle.loads(pickle.dumps(bank)),
        lambda bank, folder: copy.deepcopy(bank),
    ],
)
@pytest.mark.parametrize("kind", ["from stages", "lifted"])
def test_what_is_stored_has_the_present_taps(kind, store, tmp_path):
    bank = FIXED[kind]()
    for edited in (negate_highpass(store(bank, tmp_path)), store(negate_highpass(bank), tmp_path)):
        for actual, expected in zip(results(edited), results(rebuilt(bank)), strict=True):
            close(actual, expected)


@pytest.mark.parametrize("kind", ["from stages", "lifted"])
def test_the_codec_and_new_learnable_banks_take_the_present_taps(kind):
    bank = negate_highpass(FIXED[kind]())
    samples = torch.randint(256, (20, 30), dtype=torch.uint8)
    assert tw.codec.encode(samples, wavelet=bank) == tw.codec.encode(samples, wavelet=rebuilt(bank))

    family = tw.nn.LiftingBank if kind == "lifted" else tw.nn.LatticeBank
    x = noise(64)
    expected = tw.dwt(x, rebuilt(bank), level=1, mode="periodization").flatten()
    learnable = family.from_bank(bank, dtype=torch.float64)
    close(tw.dwt(x, learnable, level=1, mode="periodization").flatten(), expected, 1e-9)


def test_nothing_is_saved_that_could_not_be_loaded(tmp_path):
    bank = staged()
    bank.analysis[0, 0] = torch.nan
    with pytest.raises(ValueError, match="NaN"):
        bank.save(tmp_path / "bank.json")

    bank = tw.wavelet("db2")
    bank.analysis.data = bank.analysis[0]
    with pytest.raises(ValueError, match="cannot save"):
        bank.save(tmp_path / "bank.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["db2", "db21", "bior4.4", "qs"])
def test_a_named_bank_cannot_be_spoiled(name):
    before = results(name)
    handed_out = [tw.wavelet(name), tw.nn.DWT(tw.wavelet(name), level=1).wavelet]
    for bank in handed_out:
        bank.analysis.zero_()
        bank.synthesis.zero_()
    for parameter in tw.nn.LiftingBank.from_bank(name, dtype=torch.float64).parameters():
        parameter.data.zero_()

    for actual, expected in zip(results(name), before, strict=True):
        close(actual, expected, 0)


@pytest.mark.parametrize("kind", ["bare", "from stages"])
def test_a_compiled_transform_refuses_taps_that_have_left_its_constants(kind):
    bank, x = FIXED[kind](), noise(24)

    def transform(x):
        return tw.dwt(x, bank, level=1, mode="interval").approx

    compiled = torch.compile(transform, backend="eager", fullgraph=True)
    close(compiled(x), transform(x))
    negate_highpass(bank)
    with pytest.raises(RuntimeError, match="edited in place"):
        compiled(x)
