"""PerLevel as a container and a module, and its file."""

import copy
import json
import pickle
import random

import pytest
import pywt
import torch

import torchwave as tw
from tests.fuzz import per_level as fuzz_target
from tests.fuzz.banks import with_odd_value
from tests.signals import DATA, close, noise, random_bank
from torchwave.catalog.per_level_file import per_level_entries, per_level_from_entries
from torchwave.functional.planning import plan
from torchwave.nn import PerLevel

STORED = DATA / "per_level_format_1.json"


def of_every_kind():
    lifting = tw.nn.LiftingBank.from_bank("bior4.4", width=4)
    with torch.no_grad():
        lifting.taps += 0.02 * torch.randn_like(lifting.taps)
        cosine = tw.nn.CosineModulatedBank(4, 8).randomize()()
    lattice = tw.nn.LatticeBank(6).randomize()
    return PerLevel(cosine, lattice, "sym4", lifting, pywt.Wavelet("bior2.2"), random_bank(3, 2))


def test_it_is_a_sequence_of_its_wavelets():
    lattice = tw.nn.LatticeBank(4)
    banks = PerLevel("db2", lattice, tw.wavelet("sym4"))
    assert len(banks) == 3
    assert [banks[0], banks[-2], banks[2].name] == ["db2", lattice, "sym4"]
    assert list(banks)[:2] == ["db2", lattice]
    assert [banks.at(1), banks.at(9).name] == [lattice, "sym4"]

    later = banks[1:]
    assert [later[0], later[1].name] == [lattice, "sym4"]
    assert all(part in repr(banks) for part in ["(0): 'db2'", "(1): LatticeBank", "(2): FilterB"])

    with pytest.raises(IndexError, match=r"at\(level\) gives the last"):
        banks[3]
    with pytest.raises(ValueError, match="level must be at least 0"):
        banks.at(-1)


@pytest.mark.parametrize(
    ("wavelets", "error", "words"),
    [
        ([], ValueError, "from 1 to 64 wavelets"),
        (["haar"] * 65, ValueError, "from 1 to 64 wavelets"),
        (["haar", "bd2"], ValueError, "did you mean 'db2'"),
        ([["haar", "db2"]], TypeError, r"PerLevel\(\*wavelets\)"),
        ([torch.ones(2, 2)], TypeError, r"FilterBank\(taps\)"),
        ([PerLevel("haar")], TypeError, "cannot hold another"),
        ([None], TypeError, "got NoneType"),
        ([tw.nn.LatticeBank], TypeError, "the class LatticeBank"),
    ],
)
def test_wrong_entries_are_refused_at_once(wavelets, error, words):
    with pytest.raises(error, match=words):
        PerLevel(*wavelets)


def test_only_what_learns_is_in_its_state():
    free_taps = tw.FilterBank(torch.nn.Parameter(tw.wavelet("db2").analysis))
    banks = PerLevel("db2", tw.nn.LiftingBank(), tw.wavelet("sym4"), free_taps)
    assert [name for name, _ in banks.named_parameters()] == ["1.taps", "3.analysis"]
    assert not tw.nn.DWT(PerLevel("db2", tw.wavelet("sym4")), 2).state_dict()


def test_copies_and_half_precision_keep_the_digits_of_fixed_banks():
    banks = of_every_kind().half()
    x = noise(200)
    c = tw.dwt(x, banks, mode="interval")
    close(tw.idwt(c, banks), x, 1e-11)
    for twin in (copy.deepcopy(banks), pickle.loads(pickle.dumps(banks))):
        assert torch.equal(tw.dwt(x, twin, mode="interval").flatten(), c.flatten())


def test_fixed_banks_are_planned_once(monkeypatch):
    x = noise(77)
    first = tw.dwt(x, PerLevel("db2", tw.wavelet("sym4")), mode="interval")

    monkeypatch.setattr(plan, "lines_for", lambda _: pytest.fail("it was planned again"))
    again = tw.dwt(x, PerLevel("db2", tw.wavelet("sym4")), mode="interval")
    assert torch.equal(again.flatten(), first.flatten())


def test_a_file_gives_the_same_transform_with_the_same_edges(tmp_path):
    banks = of_every_kind()
    banks.save(tmp_path / "banks.json")
    loaded = PerLevel.load(tmp_path / "banks.json")
    assert not loaded.state_dict()
    assert per_level_entries(loaded) == json.loads((tmp_path / "banks.json").read_text())

    x = noise(700)
    close(*[tw.dwt(x, each, mode="interval").flatten() for each in (loaded, banks)], 1e-14)

    integers = torch.arange(300) ** 2 % 251
    c = tw.lwt(integers, banks[1:5], level=4, integer=True)
    assert torch.equal(tw.ilwt(c, loaded[1:5]), integers)


def test_reading_entries_leaves_them_as_they_were():
    entries = json.loads(STORED.read_text())
    per_level_from_entries(entries)
    assert entries == json.loads(STORED.read_text())


def test_a_stored_file_of_format_1_opens():
    lapped, lifted, named = PerLevel.load(STORED)
    assert (lapped.bands, lapped.length, lapped.is_orthogonal) == (3, 6, True)
    close(lifted.synthesis[0].sum(), 2**0.5)
    close(named.analysis, tw.wavelet("db2").analysis)

    # Its stages and steps decide the edges.
    x = torch.arange(13.0, dtype=torch.float64).square()
    c = tw.dwt(x, PerLevel(lapped, lifted, named), level=3, mode="interval")
    close(c.flatten()[:3], [-21.6531103434, 277.7061218285, 1.7353146696], 1e-9)


def test_a_single_banks_file_opens_as_one_level():
    (bank,) = PerLevel.load(DATA / "bank_format_1.json")
    assert bank.name == "bior2.2"


def test_filter_bank_says_what_opens_a_file_of_levels():
    with pytest.raises(ValueError, match=r"a bank for each level, so read it with nn\.PerLevel"):
        tw.FilterBank.load(STORED)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 2}, "has format 2"),
        ({"kind": "other"}, "kind"),
        ({"level": 2}, "and no other"),
        ({"levels": []}, "1 to 64 banks"),
        ({"levels": ["db2"]}, r"in levels\[0\], it must be an object"),
        ({"levels": [{"analysis": [[1]]}, {"analysis": [["1"]]}]}, r"in levels\[1\], .*real"),
        ({"levels": [{"analysis": [[1]] * 1500}] * 64}, "zeros to fill"),
    ],
)
def test_a_wrong_entry_is_named(change, words, tmp_path):
    (tmp_path / "banks.json").write_text(json.dumps(json.loads(STORED.read_text()) | change))
    with pytest.raises(ValueError, match=words):
        PerLevel.load(tmp_path / "banks.json")


def test_what_cannot_be_saved_leaves_no_file(tmp_path):
    with pytest.raises(TypeError, match="wavelet 1 of a PerLevel: LiftingSteps"):
        PerLevel("haar", tw.nn.LiftingSteps(torch.tanh)).save(tmp_path / "banks.json")

    diverged = tw.nn.LiftingBank()
    torch.nn.init.constant_(diverged.taps, torch.nan)
    with pytest.raises(ValueError, match="NaN"):
        PerLevel("haar", diverged).save(tmp_path / "banks.json")
    assert not list(tmp_path.iterdir())


def test_the_fuzzers_seeds_and_some_of_their_mutations(tmp_path):
    rng = random.Random(0)
    for seed in fuzz_target.seeds(tmp_path):
        fuzz_target.check(seed)
        for _ in range(10):
            fuzz_target.check(with_odd_value(seed, rng))
