"""The module that `learn_transform` returns, and its file."""

import json
import math

import pytest
import torch

import torchwave as tw
from tests.fuzz import learned_transform as fuzzing
from tests.signals import DATA, DEVICE, close, noise
from torchwave.functional.results.coefficients import band_list
from torchwave.nn.banks.lapped import LappedBank

LearnedTransform, PerLevel = tw.nn.LearnedTransform, tw.nn.PerLevel


def cosine(bands):
    return tw.nn.CosineModulatedBank(bands, 2 * bands, vanishing_moments=0)


def lifting_banks():
    return PerLevel(tw.nn.LiftingBank(4, 4), tw.nn.LiftingBank(2, 6), "bior4.4")


# Each takes a batch [samples, 3, height, width].
ORTHOGONAL = {
    "a name": lambda: LearnedTransform("db3", level=2, mode="periodization"),
    "lattices": lambda: LearnedTransform(PerLevel(tw.nn.LatticeBank(6), "sym4"), level=3),
    "cosines": lambda: LearnedTransform(cosine(8), level=1, channels=3),
    "lapped": lambda: LearnedTransform(
        (PerLevel(LappedBank(4), "db2"), PerLevel(LappedBank(6), "db2")), level=2, dim=(-2, -1)
    ),
}
KINDS = ORTHOGONAL | {
    "a biorthogonal name": lambda: LearnedTransform("bior2.2", level=2, dim=(-2, -1)),
    "lifting": lambda: LearnedTransform(lifting_banks(), level=3, channels=3),
    "lapped and lifting": lambda: LearnedTransform(PerLevel(LappedBank(4), "bior2.2"), level=3),
}
every_kind = pytest.mark.parametrize("kind", KINDS)


def build(kind):
    """A transform in float64 that has moved away from its start."""
    transform = KINDS[kind]().to(DEVICE, torch.float64)
    for parameter in transform.parameters():
        parameter.data += 0.05 * torch.randn_like(parameter)
    return transform


@every_kind
@pytest.mark.parametrize("sizes", [(1, 1), (2, 3), (9, 37), (16, 48)])
def test_it_is_n_for_n_and_invertible_at_any_size(kind, sizes):
    transform = build(kind)
    x = noise(2, 3, *sizes)
    c = transform(x)

    assert c.flatten().numel() == x.numel()
    close(transform.inverse(c), x)
    if kind in ORTHOGONAL:
        close(c.flatten().norm(), x.norm())


@every_kind
@torch.no_grad()
def test_atoms_away_from_the_ends_have_norm_one(kind):
    transform = build(kind).eval()
    zeros = transform(noise(1, 3, 48 if len(transform.dim) > 1 else 1, 256)).map(torch.zeros_like)

    for index in range(len(band_list(zeros))):
        impulse = zeros.map(torch.clone)
        band = band_list(impulse)[index]
        band[tuple(size // 2 for size in band.shape)] = 1
        assert transform.inverse(impulse).norm().item() == pytest.approx(1, abs=1e-12)


def test_its_bands_are_those_of_dwt_times_a_number():
    transform = LearnedTransform("bior2.2", level=1)
    x = noise(40)
    norms = tw.wavelet("bior2.2").synthesis.norm(dim=1)
    plain = tw.dwt(x, transform.wavelet, level=1, mode="interval")

    for band, plain_band, norm in zip(
        band_list(transform(x)), band_list(plain), norms, strict=True
    ):
        close(band, plain_band * norm)


def test_it_wraps_around_only_where_that_is_n_for_n():
    transform = LearnedTransform("db2", level=2, mode="periodization")
    assert [transform(noise(size)).mode for size in (12, 14)] == ["periodization", "interval"]


def test_the_gradient_sees_the_norms_of_the_atoms():
    transform = LearnedTransform(tw.nn.LiftingBank(2, 2, vanishing_moments=0), level=2).double()
    x = noise(9).cpu()

    def coefficients(taps):
        return torch.func.functional_call(transform, {"banks.0.0.taps": taps}, x).flatten()

    assert torch.autograd.gradcheck(coefficients, transform.wavelet.taps.detach().requires_grad_())


@every_kind
@pytest.mark.parametrize(
    ("dtype", "tolerance"), [(torch.bfloat16, 0.1), (torch.complex64, 1e-5), (torch.float32, 1e-5)]
)
def test_it_keeps_the_type(kind, dtype, tolerance):
    transform = build(kind)
    x = noise(1, 3, 8, 21, dtype=dtype)
    c = transform(x)
    assert {band.dtype for band in band_list(c)} == {dtype}
    close(transform.inverse(c), x, tolerance)


@every_kind
def test_an_empty_batch_and_missing_bands(kind):
    transform = build(kind)
    assert transform.inverse(transform(noise(0, 3, 8, 21))).shape == (0, 3, 8, 21)

    c = transform(noise(1, 3, 9, 21))
    expected = transform.inverse(c.map_details(torch.zeros_like))
    close(transform.inverse(c.map_details(lambda _: None)), expected)


def test_no_other_inverse_takes_its_scaled_bands():
    transform = LearnedTransform("bior2.2", level=2)
    with pytest.raises(ValueError, match="its method inverse"):
        tw.idwt(transform(noise(16)), "bior2.2")
    with pytest.raises(ValueError, match="comes from dwt"):
        transform.inverse(tw.dwt(noise(16), "bior2.2", level=2, mode="interval"))


def test_it_is_no_wavelet_and_says_what_is():
    with pytest.raises(TypeError, match="its attribute wavelet"):
        tw.dwt(noise(16), LearnedTransform("haar", level=1))


def test_the_inverse_refuses_bands_that_do_not_fit():
    transform = LearnedTransform(LappedBank(4), level=1)
    c = transform(noise(2, 16))
    with pytest.raises(ValueError, match=r"must have the shape \[2, 4\]"):
        transform.inverse(c.map_details(lambda band: band[:, 1:]))
    with pytest.raises(ValueError, match="7 detail bands"):
        LearnedTransform(LappedBank(8), level=1).inverse(c)
    with pytest.raises(ValueError, match="has 2 levels"):
        LearnedTransform(LappedBank(4), level=2).inverse(c)


@pytest.mark.parametrize("shape", [(16,), (3, 16), (1, 2, 16)])
def test_a_rotation_needs_its_channels(shape):
    with pytest.raises(ValueError, match="rotates 3 channels"):
        LearnedTransform("haar", level=1, channels=3)(noise(*shape))


def test_the_constructor_refuses_what_is_not_n_for_n():
    with pytest.raises(ValueError, match="mode must be"):
        LearnedTransform("haar", level=1, mode="symmetric")
    with pytest.raises(ValueError, match="serve all channels"):
        LearnedTransform(tw.nn.LatticeBank(channels=2), level=1)


# The file.


@every_kind
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.bfloat16])
def test_a_loaded_transform_is_the_same_and_trains_on(kind, dtype, tmp_path):
    transform = build(kind).to(dtype)
    transform.save(tmp_path / "transform.json")
    loaded = LearnedTransform.load(tmp_path / "transform.json").to(DEVICE)

    assert repr(loaded) == repr(transform)
    torch.testing.assert_close(loaded.state_dict(), transform.state_dict(), rtol=0, atol=0)
    assert all(parameter.requires_grad for parameter in loaded.parameters())

    x = noise(1, 3, 8, 24)
    assert torch.equal(loaded(x).flatten(), transform(x).flatten())


def test_a_bank_that_serves_several_levels_stays_one(tmp_path):
    bank = tw.nn.LatticeBank(4)
    transform = LearnedTransform((PerLevel(bank, "haar", bank), bank), level=3, dim=(-2, -1))
    transform.save(tmp_path / "transform.json")
    assert len(list(LearnedTransform.load(tmp_path / "transform.json").parameters())) == 1


def test_a_failed_save_leaves_the_old_file(tmp_path):
    path = tmp_path / "transform.json"
    transform = build("lifting")
    transform.save(path)
    before = path.read_bytes()

    transform.rotation.weights.data[0, 0] = math.nan
    with pytest.raises(ValueError, match="NaN"):
        transform.save(path)
    with pytest.raises(TypeError, match="cannot hold a HouseholderBank"):
        LearnedTransform(tw.nn.HouseholderBank(), level=1).save(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "has format 2"),
        ({"kind": "torchwave.FilterBank"}, "holds a torchwave.FilterBank"),
        ({"level": 0}, "level must be"),
        ({"banks": [["db0"]]}, "db0"),
        ({"banks": [[{"family": "lapped", "bands": 10**9}]]}, "bands must be"),
        ({"banks": [[{"family": "lapped", "bands": 6}]]}, "does not fit"),
        ({"state": {}}, "does not fit"),
        ({"report": {"candidates": [], "winner": 0}}, "no candidate number 0"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(change, message, tmp_path):
    path = tmp_path / "transform.json"
    LearnedTransform(LappedBank(4), level=1).save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))

    with pytest.raises(ValueError, match=f"transform.json.*{message}"):
        LearnedTransform.load(path)


def test_the_seeds_of_the_fuzzer(tmp_path):
    for seed in fuzzing.seeds(tmp_path):
        fuzzing.check(seed)
        fuzzing.check(seed[:-9])


@pytest.mark.parametrize("name", ["lifting", "lattice", "lapped", "cosine"])
def test_files_of_format_1_give_the_coefficients_that_they_gave(name):
    folder = DATA / "learned_transforms_format_1"
    transform = LearnedTransform.load(folder / f"{name}.json")
    stored = json.loads((folder / "coefficients.json").read_text())[name]

    x = torch.arange(2 * 9 * 19, dtype=torch.float64).square().sin().reshape(1, 2, 9, 19)
    close(transform(x).flatten().flatten()[::7], torch.tensor(stored, dtype=torch.float64))
    assert transform.report.winner.family == name
