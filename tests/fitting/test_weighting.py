"""`fit` on banks that are not orthogonal, or that have nothing but taps."""

import pytest
import torch

import torchwave as tw
from tests.fitting.definitions import decibels_with_5_percent, recorded_ecg, weighted, weighted_l1
from tests.signals import DEVICE, close, noise

NO_STEPS = {"steps": 0, "progress": False}


class Taps(torch.nn.Module):
    """A bank that is made of one tensor by any function."""

    def __init__(self, weight, make_bank=tw.FilterBank):
        super().__init__()
        self.weight = torch.nn.Parameter(weight.clone().to(DEVICE))
        self.make_bank = make_bank

    def forward(self):
        return self.make_bank(self.weight)


def stirred_lifting(channels=None, family=tw.nn.LiftingBank):
    bank = family(3, 4, channels, dtype=torch.float64, device=DEVICE)
    bank.taps.data += 0.2 * noise(*bank.taps.shape)
    return bank


@pytest.mark.parametrize("loss", ["l1", "entropy", "topk", "smooth"])
def test_a_lifting_bank_compresses_unseen_ecg_no_worse(loss):
    seen, unseen = recorded_ecg(16, 2048).chunk(2)
    options = {"level": 6, "mode": "periodization"}
    bank = tw.nn.LiftingBank.from_bank("bior4.4", width=4, device=DEVICE)
    before = decibels_with_5_percent(unseen, bank, **options)

    result = tw.fit(bank, seen, loss=loss, steps=50, seed=0, progress=False, **options)
    gain = decibels_with_5_percent(unseen, bank, **options) - before
    assert gain >= 0

    # On this record, a lower entropy comes only with a greater error.
    if loss != "entropy":
        assert result.loss < result.initial_loss
        assert gain > 0.05


def test_a_checkpoint_that_compresses_worse_is_passed_over(monkeypatch):
    # Unsteered, the entropy falls fast while the error grows by many decibels.
    monkeypatch.setattr("torchwave.fitting.guard._SAFE_SHARES", {})
    x = recorded_ecg(4, 2048)
    options = {"level": 6, "mode": "periodization"}
    bank = tw.nn.LiftingBank.from_bank("bior4.4", width=4, device=DEVICE)
    before = decibels_with_5_percent(x, bank, **options)

    result = tw.fit(bank, x, loss="entropy", steps=30, progress=False, **options)
    assert result.history[-1] < 0.9 * result.history[0]
    assert decibels_with_5_percent(x, bank, **options) >= before


@pytest.mark.parametrize("loss", ["l1", "entropy", "topk", "smooth"])
def test_each_loss_sees_coefficients_times_the_norms_of_their_atoms(loss):
    bank, x = stirred_lifting(channels=2), noise(3, 2, 100).cumsum(-1)
    energy = weighted(x, bank, level=3, mode="interval").square().sort(descending=True).values
    threshold = energy[..., 11:12]  # With 10% to be kept, 12% reach it.
    expected = {
        "l1": energy.sqrt().mean(),
        "entropy": torch.special.entr(energy / energy.sum(-1, keepdim=True)).sum(-1).mean(),
        "topk": energy[..., 10:].sum() / energy.numel(),
        "smooth": (energy * threshold / (energy + threshold)).mean(),
    }
    close(tw.fit(bank, x, level=3, loss=loss, keep=0.1, **NO_STEPS).loss, expected[loss])


def test_the_atoms_of_an_image():
    bank, x = stirred_lifting(), noise(2, 20, 24)
    options = {"level": 2, "dim": (-2, -1), "mode": "symmetric"}
    expected = weighted_l1(x, bank, size=96, **options)
    close(tw.fit(bank, x, **options, **NO_STEPS).loss, expected)


@pytest.mark.parametrize("channels", [None, 2])
def test_each_start_has_its_own_norms(channels):
    class Offering(tw.nn.LiftingBank):
        def random_states(self, count, generator=None):
            return {"taps": offered}

    bank, x = stirred_lifting(channels, Offering), noise(2, 2, 512).cumsum(-1)
    options = {"level": 2, "mode": "interval"}
    good = torch.zeros_like(bank.taps)
    good[..., 1:3] = -0.5
    good[..., 5:7] = 0.25
    offered = torch.stack([3 * bank.taps.detach(), good, -2 * bank.taps.detach()])
    bank.taps.data *= 2

    result = tw.fit(bank, x, starts=4, **options, **NO_STEPS)
    close(bank.taps, good)
    close(result.loss, weighted_l1(x, "bior2.2", **options))


def test_a_loss_of_ones_own_sees_the_plain_coefficients():
    bank, x = stirred_lifting(), noise(3, 40)
    result = tw.fit(bank, x, level=2, loss=lambda c: c.flatten().abs().mean(), **NO_STEPS)
    close(result.loss, tw.dwt(x, bank, level=2, mode="interval").flatten().abs().mean())


def scaled_bands(wavelet):
    """A family that only moves a factor between the two sides of each band, which gains nothing."""
    source = tw.wavelet(wavelet)

    def make_bank(factors):
        analysis = source.analysis.to(DEVICE) * factors
        synthesis = source.synthesis.to(DEVICE) / factors
        sizes = {"stride": source.stride, "multiplicity": source.multiplicity}
        return tw.FilterBank(analysis, synthesis, **sizes)

    factors = torch.ones(source.bands, 1, dtype=torch.float64)
    factors[source.multiplicity :] = 0.2 + torch.rand(source.bands - source.multiplicity, 1)
    return Taps(factors, make_bank)


@pytest.mark.parametrize("dim", [(-1,), (-2, -1)])
def test_a_multiwavelet_gains_nothing_by_scaling_its_bands(dim):
    x = noise(2, 32, 48)
    c = tw.mwt(x, "ghm", level=3, dim=dim, mode="periodization", prefilter="orthogonal")
    result = tw.fit(scaled_bands("ghm"), x, level=3, dim=dim, **NO_STEPS)
    close(result.loss, c.flatten().abs().mean())


def test_a_frame_is_weighted_unless_it_is_tight():
    x = noise(2, 64)
    options = {"level": 2, "mode": "periodization"}
    tight = tw.nn.HouseholderBank(3, 4, stride=2, dtype=torch.float64, device=DEVICE).randomize()
    plain = tw.dwt(x, tight, **options).flatten().abs().mean()
    close(tw.fit(tight, x, level=2, starts=1, **NO_STEPS).initial_loss, plain)

    loose = scaled_bands(tight.requires_grad_(False))
    close(tw.fit(loose, x, level=2, **NO_STEPS).loss, weighted_l1(x, tight, **options))


def test_free_taps_are_weighted_by_their_true_inverse():
    x = noise(3, 64).cumsum(-1)
    result = tw.fit(Taps(0.1 * tw.wavelet("bior2.2").analysis), x, level=3, **NO_STEPS)
    close(result.loss, weighted_l1(x, "bior2.2", level=3, mode="periodization"), 1e-9)


def test_free_taps_neither_shrink_nor_lose_the_signal():
    x = recorded_ecg(8, 256)
    bank = Taps(tw.wavelet("db2").analysis)
    result = tw.fit(bank, x, level=2, steps=40, progress=False)
    assert result.loss < result.initial_loss

    impulses = torch.eye(32, dtype=torch.float64, device=DEVICE)
    matrix = tw.dwt(impulses, bank, level=1, mode="periodization").flatten()
    assert torch.linalg.svdvals(matrix).min() > 0.3


def rotation_taps(angle):
    cos, sin = angle.cos(), angle.sin()
    return tw.FilterBank(torch.stack([cos, sin, -sin, cos]).view(2, 2))


@pytest.mark.parametrize(
    ("make", "mode"),
    [
        (lambda: tw.nn.LatticeBank(4), "interval"),
        (tw.nn.LiftingBank, "interval"),
        (lambda: tw.nn.CosineModulatedBank(4, 16), "interval"),
        (lambda: Taps(torch.tensor(0.3), rotation_taps), "periodization"),
        (lambda: tw.nn.HouseholderBank(3, 4, stride=2), "periodization"),
        (lambda: tw.nn.PerLevel("bior4.4", tw.nn.LatticeBank(4)), "interval"),
        (
            lambda: tw.nn.PerLevel(tw.nn.LiftingBank(), Taps(torch.tensor(0.3), rotation_taps)),
            "periodization",
        ),
    ],
    ids=range(7),
)
def test_the_default_mode_is_one_that_the_bank_can_learn_in(make, mode):
    result = tw.fit(make(), noise(2, 64).cumsum(-1), steps=2, starts=1, progress=False)
    assert result.mode == mode


def test_bare_taps_that_stay_orthogonal_find_their_minimum():
    sizes = noise(4, 16)
    angle = torch.tensor(0.5, dtype=torch.float64)
    x = torch.stack([sizes * angle.cos(), sizes * angle.sin()], -1).flatten(-2)

    bank = Taps(angle - 0.3, rotation_taps)
    result = tw.fit(bank, x, level=1, steps=90, progress=False)
    close(bank.weight, angle, 1e-3)
    close(result.loss, tw.dwt(x, bank, level=1, mode="periodization").flatten().abs().mean())
