"""`fit` on a `PerLevel`."""

import copy

import pytest
import torch

import torchwave as tw
from tests.fitting.definitions import decibels_with_5_percent, recorded_ecg, sparse_in, weighted_l1
from tests.fitting.test_own_family import Turn
from tests.signals import DEVICE, close, noise

QUICK = {"steps": 8, "seed": 0, "progress": False}
WIDE = {"dtype": torch.float64, "device": DEVICE}


def test_lifting_banks_for_each_level_beat_their_start_on_unseen_ecg():
    seen, held_out, unseen = recorded_ecg(12, 8192).split([8, 2, 2])
    lifting = [tw.nn.LiftingBank.from_bank("bior4.4", width=8, device=DEVICE) for _ in range(6)]
    banks = tw.nn.PerLevel(*lifting)
    options = {"level": 6, "mode": "periodization"}

    training = {"loss": "smooth", "crop": 2048, "steps": 50, "seed": 0, "progress": False}
    tw.fit(banks, seen, validation=held_out, **training, **options)
    before = decibels_with_5_percent(unseen, "bior4.4", **options)
    assert decibels_with_5_percent(unseen, banks, **options) > before + 0.5


def test_each_level_finds_its_own_hidden_wavelet():
    secret = tw.nn.PerLevel(*[tw.nn.LatticeBank(4, **WIDE).randomize() for _ in range(2)])
    options = {"level": 2, "mode": "periodization"}
    x = sparse_in(secret.requires_grad_(False), 16, 128, **options)

    banks = tw.nn.PerLevel(tw.nn.LatticeBank(4), tw.nn.LatticeBank(4))
    result = tw.fit(banks, x, steps=80, starts=16, seed=0, progress=False, **options)
    assert len(result.history) == 80 + 2 * 40
    for found, hidden in zip(banks, secret, strict=True):
        close(found().analysis, hidden().analysis, 2e-3)


@pytest.mark.parametrize("mode", ["interval", "periodization"])
def test_mixed_banks_learn_and_fixed_ones_stay(mode):
    frozen = tw.nn.LatticeBank(4, **WIDE).randomize().requires_grad_(False)
    banks = tw.nn.PerLevel(
        tw.nn.HouseholderBank(3, 6, **WIDE).randomize(),
        "bior2.2",
        tw.nn.LiftingBank(channels=2, **WIDE),
        frozen,
        tw.nn.LatticeBank(6, vanishing_moments=2, **WIDE).randomize(),
    )
    before = copy.deepcopy(banks)
    x = noise(3, 2, 200).cumsum(-1)

    result = tw.fit(banks, x, level=5, mode=mode, starts=3, **QUICK)
    close(result.initial_loss, weighted_l1(x, before, level=5, mode=mode, size=960))
    close(result.loss, weighted_l1(x, banks, level=5, mode=mode, size=960))
    assert result.loss < result.initial_loss

    before = copy.deepcopy(banks)
    tw.fit(banks, x, level=5, mode=mode, loss=lambda c: c.flatten().abs().mean(), starts=1, **QUICK)
    pairs = zip(banks.parameters(), before.parameters(), strict=True)
    assert [not torch.equal(*pair) for pair in pairs] == [True, True, False, True]


def test_lifting_banks_that_are_made_together_have_their_own_gradients():
    class Alone(tw.nn.LiftingBank):
        pass

    x = noise(2, 64).cumsum(-1)
    found = []
    for family in (tw.nn.LiftingBank, Alone):
        banks = tw.nn.PerLevel(*[family(3, 4, **WIDE) for _ in range(3)])
        banks[1].scales *= 1.5
        tw.fit(banks, x, level=3, loss=lambda c: c.flatten().abs().mean(), **QUICK)
        found.append(torch.stack([bank.taps for bank in banks]))

    close(found[0], found[1])
    assert not torch.allclose(found[0][0], found[0][2])


def test_a_bank_at_several_levels_learns_as_one():
    x = noise(2, 64).cumsum(-1)
    alone, shared = tw.nn.LiftingBank(**WIDE), tw.nn.LiftingBank(**WIDE)
    options = {"level": 3, "mode": "periodization", "loss": "topk", "keep": 0.3, **QUICK}

    expected = tw.fit(alone, x, **options)
    result = tw.fit(tw.nn.PerLevel(shared, shared), x, **options)
    assert result.loss < result.initial_loss
    close(result.loss, expected.loss)
    close(shared.taps, alone.taps)


def test_a_bank_beyond_the_last_level_stays():
    banks = tw.nn.PerLevel(*[tw.nn.LatticeBank(4, **WIDE).randomize() for _ in range(2)])
    before = copy.deepcopy(banks)
    tw.fit(banks, sparse_in("db2", 2, 32, level=1, mode="interval"), level=1, starts=1, **QUICK)
    close(banks[0]().analysis, tw.wavelet("db2").analysis.to(DEVICE))
    assert torch.equal(banks[1].angles, before[1].angles)


def test_images_and_the_default_level():
    banks = tw.nn.PerLevel(Turn(), tw.nn.LiftingBank(**WIDE), tw.nn.LatticeBank(4, **WIDE))
    x = noise(2, 12, 16).cumsum(-1)
    result = tw.fit(banks, x, dim=(-2, -1), starts=2, **QUICK)
    assert (result.level, result.mode) == (3, "interval")
    close(result.loss, weighted_l1(x, banks, level=3, dim=(-2, -1), mode="interval", size=96))


def test_without_data_each_bank_is_designed():
    banks = tw.nn.PerLevel(tw.nn.CosineModulatedBank(4, 16), "haar", tw.nn.LatticeBank(8))
    before = torch.stack([tw.stopband_energy(bank) for bank in banks.children()])
    result = tw.fit(banks, loss="stopband", starts=2, **{**QUICK, "steps": 20})

    after = torch.stack([tw.stopband_energy(bank) for bank in banks.children()])
    assert (after < 0.9 * before).all()
    close(result.initial_loss, before.mean(), 1e-6)
    close(result.loss, after.mean(), 1e-6)


def test_an_error_in_a_later_bank_leaves_the_earlier_ones():
    banks = tw.nn.PerLevel(tw.nn.LatticeBank(4), tw.nn.LatticeBank(6))
    before = banks[0].angles.clone()

    def loss(bank):
        return bank.analysis[0, 0] * (torch.nan if bank.length == 6 else 1)

    with pytest.raises(ValueError, match="not finite"):
        tw.fit(banks, loss=loss, starts=1, **QUICK)
    assert torch.equal(banks[0].angles, before)


def tied():
    first, second = tw.nn.LiftingBank(), tw.nn.LiftingBank()
    second.taps = first.taps
    return first, second


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: ["db2", "haar"], TypeError, "every level of this PerLevel is fixed"),
        (tied, ValueError, "share a parameter"),
        (lambda: [tw.nn.LatticeBank(4, n) for n in (2, 3)], ValueError, r"channels.*\[2, 3\]"),
        (lambda: [tw.nn.LiftingBank(), "haar"], ValueError, "starts must be 1 for a PerLevel"),
    ],
    ids=range(4),
)
def test_banks_that_cannot_be_fitted_are_refused(make, error, words):
    with pytest.raises(error, match=words):
        tw.fit(tw.nn.PerLevel(*make()), noise(2, 2, 32), starts=2, **QUICK)
