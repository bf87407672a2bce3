"""The transforms with a bank for each level, against dense matrices and single levels."""

import math

import pytest
import torch

import torchwave as tw
from tests.dense import bands_of, pyramid
from tests.signals import ALL_MODES, DEVICE, PADDING_MODES, close, noise, random_bank
from torchwave.nn import PerLevel

PLANE = (-2, -1)


def lattice(length=6, **options):
    return tw.nn.LatticeBank(length, **options).double().randomize().to(DEVICE)


def lifting(name="bior2.2", width=4, **options):
    """A learnable bank whose steps are no longer symmetric."""
    bank = tw.nn.LiftingBank.from_bank(name, width=width, dtype=torch.float64, **options)
    with torch.no_grad():
        bank.taps += 0.03 * torch.randn_like(bank.taps)
    return bank.to(DEVICE)


def householder(bands=4):
    return tw.nn.HouseholderBank(bands, 2 * bands).double().randomize().to(DEVICE)


def level_by_level(transform, x, banks, level, **options):
    """The bands from one call of ``transform`` for each level."""
    details = []
    for index in range(level):
        c = transform(x, banks.at(index), level=1, **options)
        x = c.approx
        details += c.details[0]
    return [x, *details]


def all_close(actual, expected, tolerance=1e-12):
    for ours, right in zip(actual, expected, strict=True):
        close(ours, right, tolerance)


def matrix_of(banks, size, **options):
    """The transform's matrix, with a row for each sample."""
    impulses = torch.eye(size, dtype=torch.float64, device=DEVICE)
    return tw.dwt(impulses, banks, **options).flatten()


@pytest.mark.parametrize("mode", PADDING_MODES)
def test_each_level_is_the_dense_matrix_of_its_own_banks(mode, backend):
    rows = PerLevel(random_bank(3, 2), "bior2.2", random_bank(3, 2, stride=2))
    columns = PerLevel("db2", random_bank(4, 1))
    x = noise(2, 19, 23)
    c = tw.dwt(x, (rows, columns), level=4, dim=PLANE, mode=mode)

    lowpass = x
    details = []
    for level in range(4):
        banks = [tw.wavelet(rows.at(level)), tw.wavelet(columns.at(level))]
        lowpass, *bands = pyramid(lowpass, banks, PLANE, [mode] * 2, level=1)
        details += bands
    assert [len(bands) for bands in c.details] == [5, 7, 11, 11]
    all_close(bands_of(c), [lowpass, *details])
    close(tw.idwt(c, (rows, columns)), x, 1e-9)


@pytest.mark.parametrize("mode", ALL_MODES)
@pytest.mark.parametrize("name", ["sym4", "bior4.4"])
def test_one_bank_repeated_gives_exactly_its_own_values(name, mode):
    x = noise(2, 1001)
    expected = tw.dwt(x, name, mode=mode)

    # A name and its bank are different sources, which the planner cannot take for one.
    for banks in (PerLevel(name, name, name), PerLevel(name, tw.wavelet(name), name)):
        c = tw.dwt(x, banks, mode=mode)
        assert c.options == expected.options
        assert torch.equal(c.flatten(), expected.flatten())
        assert torch.equal(tw.idwt(c, banks), tw.idwt(c, name))


def test_the_default_level_uses_every_bank_and_then_goes_on_with_the_last():
    def levels(size, *wavelets):
        return len(tw.dwt(noise(size), PerLevel(*wavelets)).details)

    assert levels(16, "db4", "db3", "db2", "db4", "db4") == 5
    assert levels(1024, "db4") == 7
    assert levels(1024, "db10", "haar") == 10
    assert levels(1024, random_bank(16, 2), "sym4") == 1 + 3

    c = tw.dwt(noise(8, 64), ("db4", PerLevel("haar", "db2", "haar")), dim=PLANE)
    assert len(c.details) == 3


def test_the_adjoint_is_the_transpose():
    banks = PerLevel(random_bank(3, 2), "bior2.2")
    c = tw.dwt(noise(25), banks, level=3, mode="smooth").map(torch.randn_like)
    close(tw.dwt_adjoint(c, banks), matrix_of(banks, 25, level=3, mode="smooth") @ c.flatten())


ORTHOGONAL_BANKS = {
    "named": lambda: PerLevel("db4", "haar", "sym6", "db2"),
    "shorter and shorter": lambda: PerLevel("db16", "db8", "db4", "db2", "haar"),
    "lapped first": lambda: PerLevel(tw.design.regular_mband(8, 2), "sym4"),
    "lapped later": lambda: PerLevel("db3", tw.design.regular_mband(3, 2), "db2"),
    "fixed and then learning": lambda: PerLevel("db2", "db3", lattice(), "sym4"),
    "learning": lambda: PerLevel(householder(), lattice(), lattice(4)),
}


@pytest.mark.parametrize("name", ORTHOGONAL_BANKS)
def test_orthogonal_banks_stay_orthogonal_on_an_interval_of_any_size(name):
    banks = ORTHOGONAL_BANKS[name]()
    for size in (1, 2, 7, 33, 150):
        matrix = matrix_of(banks, size, level=4, mode="interval")
        close(matrix @ matrix.T, torch.eye(size, dtype=torch.float64))

    x = noise(3001)
    c = tw.dwt(x, banks, level=4, mode="interval")
    close(c.flatten().norm(), x.norm())
    close(tw.idwt(c, banks), x)


@pytest.mark.parametrize("size", [301, 5003])
@pytest.mark.parametrize(
    ("moments", "wavelets"),
    [
        (1, lambda: ["db4", "haar", "sym6"]),
        (2, lambda: ["db16", "db8", "db4", "db2"]),
        (2, lambda: [tw.design.regular_mband(4, 2), "sym4"]),
        (2, lambda: ["db2", tw.nn.LatticeBank.from_bank("sym4", dtype=torch.float64), "db3"]),
        (3, lambda: ["sym4", "db3", "coif2"]),
    ],
)
def test_the_edges_of_every_level_leave_no_detail_of_a_polynomial(moments, wavelets, size):
    x = torch.linspace(-1, 2, size, dtype=torch.float64, device=DEVICE) ** (moments - 1)
    banks = PerLevel(*wavelets()).to(DEVICE)
    c = tw.dwt(x, banks, level=4, mode="interval", edge_moments=moments)
    assert c.replace(approx=None).flatten().abs().max() < 1e-9

    # It takes more than each level's own edges.
    alone = level_by_level(tw.dwt, x, banks, 4, mode="interval", edge_moments=moments)
    assert max(band.abs().max() for band in alone[1:]) > 1e-3


@pytest.mark.parametrize("size", [1, 5, 64, 201])
def test_mixed_kinds_of_bank_each_have_their_own_edges(size, backend):
    banks = PerLevel(lifting(), householder(3), "bior4.4", lattice(), lifting("db2"))
    x = noise(2, size)
    c = tw.dwt(x, banks, mode="interval", level=6)
    assert c.flatten().shape == x.shape
    all_close(bands_of(c), level_by_level(tw.dwt, x, banks, 6, mode="interval"))
    close(tw.idwt(c, banks), x, 1e-11)


@pytest.mark.parametrize("mode", ["interval", "symmetric"])
def test_only_some_levels_have_taps_for_each_channel(mode, backend):
    first, third = random_bank(3, 2, channels=2), random_bank(2, 3, channels=2)
    x = noise(3, 2, 70)
    for later in ([], ["db2"]):
        banks = PerLevel(*later, first, "db3", third)
        c = tw.dwt(x, banks, mode=mode)
        close(tw.idwt(c, banks), x)

        for channel in range(2):
            own = [tw.FilterBank(bank.analysis[channel]) for bank in (first, third)]
            alone = tw.dwt(x[:, channel], PerLevel(*later, own[0], "db3", own[1]), mode=mode)
            close(c.flatten()[:, channel], alone.flatten(), 1e-10)


@pytest.mark.parametrize(
    ("transform", "inverse", "mode", "wavelets"),
    [
        (tw.dwt, tw.idwt, "interval", lambda: ["db2", householder(3), lattice(4), lifting()]),
        (tw.dwt, tw.idwt, "symmetric", lambda: [householder(3), "db2", lifting()]),
        (tw.swt, tw.iswt, "periodization", lambda: [lifting(), lattice(4)]),
        (tw.lwt, tw.ilwt, "periodization", lambda: [lifting(), lattice(4)]),
    ],
)
def test_gradients_reach_the_bank_of_every_level(transform, inverse, mode, wavelets):
    banks = PerLevel(*wavelets())
    x = noise(61, grad=True)

    def run(x, *parameters):  # The check changes the parameters in place.
        c = transform(x, banks, level=len(banks), mode=mode)
        return inverse(c.map(torch.sin), banks)

    assert torch.autograd.gradcheck(run, [x, *banks.parameters()], fast_mode=True)
    gradients = torch.autograd.grad(run(x).square().sum(), list(banks.parameters()))
    assert all(gradient.abs().max() > 1e-6 for gradient in gradients)


@pytest.mark.parametrize("transform", [tw.dwt, tw.swt, tw.lwt, tw.mra, tw.fsdwt])
def test_a_learnable_bank_is_called_once_and_only_if_its_level_is_used(transform):
    shared, unused = lattice(), lattice()
    calls = []
    for bank in (shared, unused):
        bank.register_forward_hook(lambda module, *_: calls.append(module))

    banks = PerLevel(shared, "db2", shared, unused)
    transform(noise(16, 16), (banks, banks), level=3, dim=PLANE)
    assert calls == [shared]


def test_a_step_of_training_is_seen_by_the_next_call():
    banks = PerLevel("db2", lattice())
    x = noise(40)
    for _ in range(2):
        with torch.no_grad():
            banks[1].angles += 0.1
            for module in (banks.train(), banks.eval()):
                c = tw.dwt(x, module, level=2)
                all_close(bands_of(c), level_by_level(tw.dwt, x, banks, 2))


@pytest.mark.parametrize("mode", ["periodization", "zero", "symmetric"])
def test_undecimated_filters_are_dilated_by_the_product_of_the_earlier_strides(mode, backend):
    banks = PerLevel(random_bank(3, 2), "db2", random_bank(4, 1), "bior2.2")
    x = noise(2, 50)
    c = tw.swt(x, banks, level=4, mode=mode)
    close(tw.iswt(c, banks), x)

    lowpass = x
    for level, dilation in enumerate([1, 3, 6, 24]):
        bank = tw.wavelet(banks[level])
        size = lowpass.shape[-1]
        reach = (bank.length - 1) * dilation
        if mode == "periodization":
            places = torch.arange(size + reach) - (bank.length - bank.stride) // 2 * dilation
            padded = lowpass[:, places % size]
        elif mode == "symmetric":
            places = torch.arange(-reach, size + reach)
            padded = torch.cat([lowpass, lowpass.flip(1)], 1)[:, places % (2 * size)]
        else:
            padded = torch.nn.functional.pad(lowpass, (reach, reach))

        taps = bank.analysis[:, None].to(DEVICE) / math.sqrt(bank.stride)
        lowpass, *details = torch.conv1d(padded[:, None], taps, dilation=dilation).unbind(1)
        all_close(c.details[level], details)
    close(c.approx, lowpass)


@pytest.mark.parametrize("mode", ["interval", "periodization"])
def test_lifting_runs_the_steps_of_each_level(mode):
    steps = tw.nn.LiftingSteps(torch.tanh, torch.sin)
    x = noise(2, 21, 30)
    for banks in (PerLevel(lifting(), "db2", "bior4.4"), PerLevel("bior2.2", steps, lattice())):
        c = tw.lwt(x, banks, level=4, dim=PLANE, mode=mode)
        all_close(bands_of(c), level_by_level(tw.lwt, x, banks, 4, dim=PLANE, mode=mode))
        close(tw.ilwt(c, banks), x)


@pytest.mark.parametrize("mode", ["interval", "periodization"])
def test_integer_lifting_is_undone_bit_for_bit(mode):
    banks = PerLevel("bior4.4", lifting(), tw.nn.LiftingSteps(torch.sign), "haar")
    x = torch.randint(256, (21, 30), dtype=torch.uint8).to(DEVICE)
    options = {"dim": PLANE, "mode": mode, "integer": True}

    c = tw.lwt(x, banks, level=5, **options)
    all_close(bands_of(c), level_by_level(tw.lwt, x, banks, 5, **options), 0)
    assert torch.equal(tw.ilwt(c, banks), x)


def test_integers_are_refused_by_other_steps_at_any_level():
    x = torch.arange(40) ** 2
    c = tw.lwt(x, PerLevel("bior2.2", "bior4.4"), level=2, integer=True)
    for wrong in ("bior2.2", PerLevel("bior2.2", "haar")):
        with pytest.raises(ValueError, match="other steps"):
            tw.ilwt(c, wrong)

    same = PerLevel("bior2.2", tw.wavelet("bior2.2"))
    assert torch.equal(tw.ilwt(tw.lwt(x, same, level=3, integer=True), "bior2.2"), x)
    assert torch.equal(tw.ilwt(tw.lwt(x, "bior2.2", level=3, integer=True), same), x)


@pytest.mark.parametrize("transform", ["dwt", "swt"])
def test_each_part_of_a_multiresolution_is_the_inverse_of_its_band(transform):
    banks = PerLevel(random_bank(3, 2), "db2")
    x = noise(36)
    parts = tw.mra(x, banks, level=2, transform=transform)
    close(sum(parts), x)

    c = getattr(tw, transform)(x, banks, level=2, mode="periodization")
    alone = c.replace(approx=None, details=[(None, c.details[0][1]), None])
    assert len(parts) == 4
    close(parts[3], getattr(tw, f"i{transform}")(alone, banks))


def test_the_fully_separable_transform():
    banks = PerLevel(random_bank(3, 2), "db2")
    x = noise(20, 31)
    c = tw.fsdwt(x, banks, level=(2, 3), mode="interval")

    rows = tw.dwt(x, banks, level=2, dim=0, mode="interval")
    both = tw.dwt(rows.details[0][1], banks, level=3, dim=1, mode="interval")
    close(c.band(1, (3, 2)), both.details[1][0])
    close(tw.ifsdwt(c, banks), x)
    with pytest.raises(ValueError, match="is it the forward wavelet"):
        tw.ifsdwt(c, "db2")


@pytest.mark.parametrize("chunk", [5, 64])
def test_a_stream_gives_the_bands_of_the_whole_signal(chunk):
    banks = PerLevel(random_bank(3, 2, channels=2), "db4", "haar")
    x = noise(1, 2, 150, 7)
    options = {"level": 3, "dim": PLANE}
    forward, inverse = tw.StreamingDWT(banks, **options), tw.StreamingIDWT(banks)

    pieces = []
    samples = []
    for part in x.split(chunk, -2):
        pieces.append(forward.push(part))
        samples.append(inverse.push(pieces[-1]))
        assert pieces[-1].shape[0] - sum(y.shape[-2] for y in samples) <= forward.latency
    pieces.append(forward.flush())
    samples += [inverse.push(pieces[-1]), inverse.flush()]

    joined = [torch.cat(bands, -2) for bands in zip(*map(bands_of, pieces), strict=True)]
    all_close(joined, bands_of(tw.dwt(x, banks, **options)))
    close(torch.cat(samples, -2), x)


def test_an_inverse_warns_of_a_bank_at_any_level():
    banks = PerLevel("db2", "dmey")
    with pytest.warns(tw.TorchwaveWarning, match="'dmey'.* does not reconstruct"):
        tw.idwt(tw.dwt(noise(256), banks, level=2), banks)


@pytest.mark.parametrize("learns", [False, True])
def test_an_inverse_warns_of_rounding_that_a_later_level_magnifies(learns):
    wild = lifting(vanishing_moments=0)
    with torch.no_grad():
        wild.taps *= 300
    banks = PerLevel("db2", wild.train(learns).requires_grad_(learns), "db2")
    c = tw.dwt(noise(256, dtype=torch.float32), banks, level=3)
    with pytest.warns(tw.TorchwaveWarning, match="magnifies errors .* a PerLevel of 3 banks"):
        tw.idwt(c, banks)


def test_the_wrong_banks_for_an_inverse_are_refused():
    c = tw.dwt(noise(64), PerLevel(random_bank(4, 2), "db2"), level=2)
    with pytest.raises(ValueError, match="level 2 has 1 detail bands, but this wavelet makes 3"):
        tw.idwt(c, random_bank(4, 2))
    with pytest.raises(ValueError, match=r"approx has shape .* is it the forward wavelet"):
        tw.idwt(c, PerLevel(random_bank(4, 2), "db4"))
