"""`LatticeBank` and `HouseholderBank`: orthogonal at any angles, and able to hold any such bank."""

import functools

import numpy as np
import pytest
import pywt
import torch
from torch.autograd import gradcheck, gradgradcheck

import torchwave as tw
from tests.signals import DATA, DEVICE, close, noise, paraunitary, random_bank

EXACT = {"dtype": torch.float64, "device": DEVICE}
Lattice = tw.nn.LatticeBank
Householder = tw.nn.HouseholderBank
FAMILIES = {
    "lattice": functools.partial(Lattice, 8),
    "haar": functools.partial(Lattice, 2),
    "lattice per channel": functools.partial(Lattice, 12, channels=3),
    "moments": functools.partial(Lattice, 10, vanishing_moments=3),
    "two bands": functools.partial(Householder, 2, 8),
    "four bands": functools.partial(Householder, 4, 16),
    "block": functools.partial(Householder, 5, 5),
    "high degree": functools.partial(Householder, 4, 12, channels=3, degree=5),
    "low degree": functools.partial(Householder, 3, 12, degree=1),
    "oversampled": functools.partial(Householder, 5, 9, stride=3),
    "oversampled, high degree": functools.partial(Householder, 6, 9, degree=4, stride=3),
    "undecimated": functools.partial(Householder, 3, 4, stride=1),
}
families = pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)

# The families that are no frames, and so have stages and mode "interval".
WITH_STAGES = [name for name, family in FAMILIES.items() if "stride" not in family.keywords]


def taps_of(bank):
    return tw.wavelet(bank).analysis.detach().cpu()


def defect(bank):
    """The distance from orthogonal: the largest entry of ``sum_j E_j^T E_(j+s) - delta(s) I``."""
    blocks = tw.wavelet(bank).polyphase().detach().cpu().movedim(-3, 0)
    products = [(blocks[: len(blocks) - s].mT @ blocks[s:]).sum(0) for s in range(len(blocks))]
    products[0] -= torch.eye(blocks.shape[-1])
    return torch.stack(products).abs().max()


def largest_moment(bank, count):
    """The largest in size of the first ``count`` moments of the highpass."""
    highpass = taps_of(bank)[..., 1, :].numpy()
    return np.abs(highpass @ np.vander(np.linspace(-1, 1, highpass.shape[-1]), count)).max()


def train(bank, x, steps, optimiser, **options):
    for _ in range(steps):
        optimiser.zero_grad()
        tw.dwt(x, bank, level=2, **options).flatten().abs().mean().backward()
        optimiser.step()


@pytest.fixture
def ecg():
    return torch.tensor(pywt.data.ecg()[:960].reshape(2, 3, 160) / 100, device=DEVICE)


@families
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.bfloat16])
def test_any_angles_give_an_orthogonal_wavelet_bank(family, dtype):
    bank = family(dtype=dtype, device=DEVICE)
    wavelet_sums = torch.eye(bank.bands).double()[0] * bank.stride**0.5
    for _ in range(3):
        assert defect(bank) < 1e-13
        sums = taps_of(bank).sum(-1)
        close(sums, wavelet_sums.expand_as(sums), 1e-13)

        bank.randomize()
        if bank.vanishing_moments == 1:
            bank.angles.data *= 1000


@families
def test_it_stays_orthogonal_while_it_learns(family, ecg):
    bank = family(**EXACT)
    before = taps_of(bank)
    train(bank, ecg, 20, torch.optim.AdamW(bank.parameters(), lr=0.05))

    is_haar = bank.length == 2  # The only wavelet of its length.
    assert torch.allclose(taps_of(bank), before) == is_haar
    assert defect(bank) < 1e-13
    close(tw.idwt(tw.dwt(ecg, bank, level=2), bank), ecg, 1e-13)


@families
def test_derivatives_of_the_taps(family):
    bank = family(**EXACT)
    angles = (bank.angles.detach() + noise(*bank.angles.shape) / 20).requires_grad_()

    def taps(angles):
        return torch.func.functional_call(bank, {"angles": angles}, ()).analysis

    assert gradcheck(taps, angles, fast_mode=True)
    assert gradgradcheck(taps, angles, fast_mode=True)


@pytest.mark.parametrize(
    ("bank", "free"),
    [
        (lambda: Lattice(8, **EXACT), 3),
        (lambda: Lattice(8, vanishing_moments=0, **EXACT), 4),
        (lambda: Lattice(12, vanishing_moments=4, **EXACT), 2),
        (lambda: Householder(4, 12, **EXACT), 2 * 3 + 3),
        (lambda: Householder(4, 12, vanishing_moments=0, **EXACT), 2 * 3 + 6),
        (lambda: Householder(4, 12, degree=4, **EXACT), 2 * 4 + 3),
        (lambda: Householder(5, 6, stride=3, **EXACT), 4 + 6 - 1),
    ],
    ids=range(7),
)
def test_the_family_has_its_full_dimension(bank, free):
    bank = bank().randomize()
    slopes = torch.func.jacrev(
        lambda a: torch.func.functional_call(bank, {"angles": a}, ()).analysis
    )
    assert torch.linalg.matrix_rank(slopes(bank.angles).flatten(0, 1), atol=1e-9) == free


def test_new_banks_are_the_regular_ones():
    close(taps_of(Lattice(12, **EXACT)), taps_of("db6"), 1e-14)
    close(taps_of(Householder(2, 6, **EXACT)), taps_of("db3"), 1e-14)
    close(taps_of(Householder(8, 32, **EXACT)), taps_of(tw.design.regular_mband(8, 4)), 1e-13)
    close(
        taps_of(Householder(5, 9, stride=3, **EXACT))[0], taps_of(tw.design.regular_mband(3, 3))[0]
    )


def test_channels_learn_apart(ecg):
    bank = Lattice(8, channels=3, **EXACT)
    train(bank, ecg, 5, torch.optim.SGD(bank.parameters(), lr=0.3), mode="interval")

    # The loss is a mean, so each of three channels gets a third of the gradient.
    alone = Lattice(8, **EXACT)
    train(alone, ecg[:, 2], 5, torch.optim.SGD(alone.parameters(), lr=0.1), mode="interval")

    close(taps_of(bank)[2], taps_of(alone), 1e-10)
    assert not torch.allclose(*taps_of(bank)[:2])


@pytest.mark.parametrize(("count", "length"), [(2, 6), (5, 14), (6, 16)])
def test_moments_survive_large_steps(count, length):
    bank = Lattice(length, channels=4, vanishing_moments=count, device=DEVICE)
    optimiser = torch.optim.Adam(bank.parameters(), lr=0.1)
    for step in range(200):
        if step % 40 == 0:
            target = noise(4, 2, length)
        optimiser.zero_grad()
        found = bank()
        (found.analysis * target).sum().backward()
        optimiser.step()

        assert largest_moment(found, count) < 1e-12
        close(taps_of(found)[:, 0].sum(-1), np.full(4, 2**0.5))


def test_a_bank_that_lacks_its_moments_is_never_returned():
    bank = Lattice(16, vanishing_moments=6, **EXACT)
    failures = []
    for _ in range(60):
        bank.angles.data.uniform_(-3, 3)
        try:
            assert largest_moment(bank(), 6) < 1e-12
        except RuntimeError as error:
            failures.append(str(error))

    assert 0 < len(failures) < 30
    assert "6 vanishing moments" in failures[0]


@pytest.mark.parametrize("name", [n for n in tw.wavelets() if tw.wavelet(n).is_orthogonal])
def test_from_every_orthogonal_wavelet(name):
    for family in (Lattice, Householder):
        close(taps_of(family.from_bank(name, **EXACT)), taps_of(name), 1e-13)


@pytest.mark.parametrize(
    ("bands", "blocks", "stride"), [(2, 12, 2), (3, 6, 3), (8, 5, 8), (5, 4, 3)]
)
def test_from_random_banks(bands, blocks, stride):
    for _ in range(5):
        bank = random_bank(bands, blocks, stride, channels=2)
        close(taps_of(Householder.from_bank(bank, **EXACT)), bank.analysis, 1e-11)


def test_from_banks_of_any_degree():
    band = torch.arange(8.0).double()[:, None]
    tap = torch.arange(16.0).double()
    sine_window = (torch.pi * (tap + 0.5) / 16).sin()
    lapped = (torch.pi / 8 * (tap + 4.5) * (band + 0.5)).cos() * sine_window / 2
    delayed = torch.nn.functional.pad(paraunitary(3, 2), (3, 3))
    generic = taps_of(Householder(4, 16, degree=7, **EXACT).randomize())

    for taps, degree in [(lapped, 4), (delayed, 4), (generic, 7)]:
        bank = Householder.from_bank(tw.FilterBank(taps), **EXACT)
        assert bank.degree == degree
        close(taps_of(bank), taps, 1e-12)


def test_into_a_longer_bank(ecg):
    for family, short, length in [
        (Lattice, "sym4", 14),
        (Householder, tw.design.regular_mband(3, 2), 12),
    ]:
        bank = family.from_bank(short, length=length, **EXACT)
        taps = taps_of(short)
        extra = length - taps.shape[1]
        close(taps_of(bank)[:-1], torch.nn.functional.pad(taps[:-1], (0, extra)), 1e-13)
        close(taps_of(bank)[-1], torch.nn.functional.pad(taps[-1], (extra, 0)), 1e-13)

        train(bank, ecg, 5, torch.optim.Adam(bank.parameters(), lr=0.05))
        assert taps_of(bank)[0, -bank.stride :].abs().max() > 1e-5


def test_a_negated_highpass_and_rounded_taps():
    taps = taps_of("db5") * torch.tensor([[1.0], [-1.0]])
    for family in (Lattice, Householder):
        close(taps_of(family.from_bank(tw.FilterBank(taps), **EXACT)), taps, 1e-14)
        close(taps_of(family.from_bank(tw.FilterBank(taps.float()), **EXACT)), taps, 2e-7)
        close(taps_of(family.from_bank(pywt.Wavelet("sym20"), **EXACT)), taps_of("sym20"), 1e-10)


@pytest.mark.parametrize("name", WITH_STAGES)
def test_stages_survive_files_and_from_bank(name, tmp_path):
    bank = FAMILIES[name](**EXACT)
    x = noise(2, 3, 37)
    spread = 3 if bank.vanishing_moments == 1 else 0.1  # Projections fail from far away.
    bank.angles.data += noise(*bank.angles.shape) * spread

    bank().save(tmp_path / "bank.json")
    loaded = tw.FilterBank.load(tmp_path / "bank.json")
    fresh = FAMILIES[name](**EXACT).randomize()
    fresh.load_state_dict(bank.state_dict())
    twins = [
        loaded,
        fresh,
        type(bank).from_bank(loaded, **EXACT),
        Householder.from_bank(bank, **EXACT),
    ]

    c = tw.dwt(x, bank, level=2, mode="interval")
    for twin in twins:
        close(tw.idwt(c, twin), x)


def test_from_a_name_gives_that_names_coefficients():
    x = noise(2, 51)
    for name in ("db7", "sym5", "coif3"):
        c = tw.dwt(x, name, level=2, mode="interval")
        for family in (Lattice, Householder):
            close(tw.idwt(c, family.from_bank(name, **EXACT)), x)


def test_stored_states_and_stages_of_format_1_open():
    stored = torch.load(DATA / "learnable_format_1.pt", weights_only=True)
    banks = {
        "lattice": Lattice(8, **EXACT),
        "moments": Lattice(12, channels=2, vanishing_moments=3, **EXACT),
        "householder": Householder(3, 9, **EXACT),
        "high degree": Householder(4, 12, degree=4, vanishing_moments=0, **EXACT),
    }
    for name, bank in banks.items():
        bank.load_state_dict(stored[name]["state"])
        close(tw.idwt(stored[name]["coefficients"].to(DEVICE), bank), stored["signal"])

    staged = tw.FilterBank.load(DATA / "staged_bank_format_1.json")
    close(tw.idwt(stored["lattice"]["coefficients"].to(DEVICE), staged), stored["signal"])

    with pytest.raises(ValueError, match="format 2"):
        banks["lattice"].load_state_dict({**stored["lattice"]["state"], "format": torch.tensor(2)})


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Lattice.from_bank("bior4.4"), r"not orthogonal: its defect is \d"),
        (lambda: Householder.from_bank("dmey"), "defect is 2.2e-03"),
        (lambda: Lattice.from_bank(random_bank(3, 2)), "HouseholderBank"),
        (lambda: Lattice.from_bank("db4", length=6), "at least 8"),
        (lambda: Lattice.from_bank(random_bank(2, 2), vanishing_moments=1), "not a wavelet bank"),
        (lambda: Lattice(7), "even"),
        (lambda: Lattice(8, vanishing_moments=5), "from 0 to 4"),
        (lambda: Lattice(8, channels=0), "channels"),
        (lambda: Householder(4, 10), "multiple of the stride"),
        (lambda: Householder(4, 8, degree=5), "degree must be from 0 to 4"),
        (lambda: Householder(4, 10, stride=5), "stride"),
    ],
    ids=range(11),
)
def test_what_cannot_be_is_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make()
