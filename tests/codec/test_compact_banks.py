"""A compact bank is the bank that it was made of, but for rounding, and stays invertible."""

import math

import numpy as np
import pytest
import scipy.fft
import torch

import torchwave as tw
from tests.signals import noise
from torchwave.catalog.lifting_schemes import fixed_lifting
from torchwave.catalog.resolve import fixed_source
from torchwave.codec.banks import FixedPointBank
from torchwave.codec.compact import matrices
from torchwave.codec.compact.bits import BitReader, BitWriter
from torchwave.codec.compact.many_bands import CompactCosine, CompactStages, LayeredBank
from torchwave.codec.compact.rotation import CompactRotation
from torchwave.codec.compact.table import read_table, spell_out, write_table
from torchwave.codec.compact.tap_rounding import round_taps
from torchwave.codec.compact.two_band import CompactLattice, CompactLifting
from torchwave.codec.draft import _rounder_of
from torchwave.codec.fields import Reader, Writer
from torchwave.functional.results.coefficients import band_list

SCALE = 2**28


def shaken(bank, amount=0.05):
    """The learnable bank, away from where it starts."""
    generator = torch.Generator().manual_seed(0)
    with torch.no_grad():
        for parameter in bank.parameters():
            parameter += amount * torch.randn(parameter.shape, generator=generator)
    return bank


def wide_lifting():
    return shaken(tw.nn.LiftingBank.from_bank("bior4.4", width=14), 0.02)


def skewed_bank():
    taps = torch.tensor([[1.0, 1, 1], [1, -1, 0], [0, 1, -1]], dtype=torch.float64)
    return tw.FilterBank(taps, taps.inverse().T)


BANKS = {
    "wide lifting": (wide_lifting, CompactLifting),
    "free lifting": (lambda: shaken(tw.nn.LiftingBank(vanishing_moments=0)), CompactLifting),
    "bior4.4": (lambda: "bior4.4", CompactLifting),
    "haar": (lambda: "haar", CompactLifting),
    "sym4": (lambda: "sym4", CompactLattice),
    "lattice": (lambda: shaken(tw.nn.LatticeBank(10), 1), CompactLattice),
    "lapped": (lambda: shaken(tw.nn.HouseholderBank(8, 16, degree=4), 1), CompactStages),
    "regular": (lambda: tw.design.regular_mband(3, 3), CompactStages),
    "one block": (lambda: tw.design.haar(5), CompactStages),
    "empty stage": (lambda: shaken(tw.nn.HouseholderBank(4, 12, degree=1)), CompactStages),
    "full stage": (lambda: shaken(tw.nn.HouseholderBank(4, 8, degree=4)), CompactStages),
    "no wavelet": (
        lambda: shaken(tw.nn.HouseholderBank(4, 12, vanishing_moments=0), 1),
        CompactStages,
    ),
    "second kind": (lambda: tw.nn.CosineModulatedBank(4, 8, kind=2), CompactStages),
    "MDCT": (
        lambda: shaken(tw.nn.CosineModulatedBank(64, 128, vanishing_moments=0)),
        CompactCosine,
    ),
    "long window": (lambda: shaken(tw.nn.CosineModulatedBank(6, 36)), CompactCosine),
    "cosine taps": (
        lambda: tw.FilterBank(shaken(tw.nn.CosineModulatedBank(8, 32))().analysis.detach()),
        CompactCosine,
    ),
    "bare taps": (skewed_bank, FixedPointBank),
}
WAVELET_BANKS = ["wide lifting", "bior4.4", "sym4", "lattice", "lapped", "regular", "empty stage"]


def compact(name, bits, *, circular):
    make, _ = BANKS[name]
    return _rounder_of(fixed_source(make()))(bits, circular=circular)


def through_a_header(write, read):
    bits = BitWriter()
    write(bits)
    header = Writer(2)
    bits.add_to(header)

    stream = Reader(header.seal(b"rest"))
    found = read(BitReader(stream))
    assert stream.rest() == b"rest"
    return found


@pytest.mark.parametrize("name", BANKS)
def test_at_the_finest_precision_the_bands_are_those_of_dwt(name):
    make, sort = BANKS[name]
    bank = compact(name, 16, circular=True)
    assert type(bank) is sort

    x = noise(12 * bank.bands).cpu()
    expected = band_list(tw.dwt(x, make(), level=1, mode="periodization"))

    # That mode centres the filters on their blocks, and stages start earlier by their degree.
    if isinstance(bank, LayeredBank):
        x = x.roll((bank.length - bank.bands) // 2 - sum(bank.shifts))
    found = bank.split((SCALE * x).long(), -1)

    # A band may have another sign, scale and place, none of which matter to the coder.
    for ours, theirs in zip(found, expected, strict=True):
        ours = ours.double() / ours.double().norm()
        theirs = theirs.detach() / theirs.norm().item()
        errors = [
            (sign * ours.roll(shift) - theirs).norm() for shift in range(12) for sign in (1, -1)
        ]
        assert min(errors) < 1e-3


@pytest.mark.parametrize("circular", [False, True])
@pytest.mark.parametrize("name", BANKS)
def test_the_decoders_bank_inverts_a_coarse_one_at_any_size(name, circular):
    bank = compact(name, 3, circular=circular)
    ((read,),) = through_a_header(
        lambda bits: write_table(bits, ((bank,),)), lambda bits: read_table(bits, 1, 1)
    )

    for size in (1, 2, bank.bands + 1, 5 * bank.bands, 5 * bank.bands - 1):
        x = (SCALE * noise(size, 2).cpu()).long()
        bands = bank.split(x, -2)
        assert tuple(len(band) for band in bands) == bank.band_lengths(size)
        assert (read.merge(bands, -2, size) - x).abs().max() <= (0 if bank.bands == 2 else 64)


@pytest.mark.parametrize("name", WAVELET_BANKS)
def test_coarse_rounding_lets_no_constant_into_the_details(name):
    bank = compact(name, 3, circular=True)
    _, *details = bank.split(torch.full((8 * bank.bands,), SCALE), -1)
    assert torch.cat(details).abs().max() < 1e-5 * SCALE


def test_symmetric_filters_keep_a_constant_out_of_the_details_at_the_ends_too():
    taps = shaken(tw.nn.LinearPhaseBank(8, 16), 0.3)().analysis.detach()
    bank = _rounder_of(fixed_source(tw.FilterBank(taps)))(16, circular=False)
    _, *details = bank.split(torch.full((64,), SCALE), -1)
    assert torch.cat(details).abs().max() < 1e-3 * SCALE


@pytest.mark.parametrize("name", BANKS)
def test_the_synthesis_bank_has_the_norms_of_what_merge_makes(name):
    bank = compact(name, 4, circular=True)
    impulses = (
        SCALE * torch.eye(bank.bands, dtype=torch.int64)[..., None] * (torch.arange(64) == 32)
    )
    atoms = bank.merge(impulses.unbind(1), -1, 64 * bank.bands) / SCALE
    assert torch.allclose(
        atoms.norm(dim=1).double(), bank.synthesis_bank().synthesis.norm(dim=1), atol=1e-5
    )


def test_learned_banks_take_few_bytes():
    def size(wavelet):
        return len(spell_out(_rounder_of(fixed_source(wavelet))(6, circular=False)).digits) / 8

    assert size(wide_lifting()) < 45
    assert size("sym4") < 9
    assert size(tw.nn.CosineModulatedBank(128, 512)) < 10
    assert size(shaken(tw.nn.HouseholderBank(16, 32, degree=8), 1)) < 200


def test_taps_that_make_up_for_each_other_keep_the_filters_nearer():
    lifting = fixed_lifting(fixed_source(wide_lifting()))

    def distance(numbers):
        taps = torch.as_tensor(numbers).double().view(1, -1) / 2**6
        return (lifting._replace(taps=taps).filters() - lifting.filters()).norm()

    assert distance(round_taps(lifting, 6)) < 0.7 * distance((lifting.taps * 2**6).round())


@pytest.mark.parametrize(
    "matrix", [torch.linalg.qr(noise(7, 7).cpu()).Q, torch.eye(4).flip(0), -torch.eye(2)]
)
def test_a_rotation_is_its_matrix_but_for_signs(matrix):
    matrix = matrix.double()
    rotation = CompactRotation.nearest(matrix.numpy(), 16)
    read = through_a_header(rotation.write, lambda bits: CompactRotation.read(bits, len(matrix)))

    found = read.rotate(SCALE * torch.eye(len(matrix), dtype=torch.int64)).double() / SCALE
    assert torch.allclose((found @ matrix.T).abs(), torch.eye(len(matrix)).double(), atol=1e-4)


def test_our_own_cosines():
    x = np.linspace(-40, 40, 1001)
    np.testing.assert_allclose(matrices.sin_pi(x), np.sin(math.pi * x), atol=1e-13)
    for kind in (2, 4):
        expected = scipy.fft.dct(np.eye(9), kind, axis=0, norm="ortho")
        np.testing.assert_allclose(matrices.dct(9, kind=kind), expected, atol=1e-14)


@pytest.mark.parametrize(
    "matrix", [matrices.dct(128, kind=4), np.eye(128)[::-1]], ids=["dense", "sparse"]
)
def test_a_product_is_right_for_the_largest_coefficients(matrix):
    fixed = matrices.to_fixed_point(matrix)
    x = (noise(128, 3).cpu() * 2.0**58).long()

    exact = fixed.to_dense().long().numpy().astype(object) @ x.numpy().astype(object)
    assert np.abs(matrices.multiply(fixed, x).numpy() - (exact >> 28)).max() <= 2


@pytest.mark.parametrize(
    "numbers", [(), (0, 0, 0), (5, -1, 0, 0), (2**30, -(2**30), 1), (0, 0, -1)]
)
def test_a_series_comes_back(numbers):
    found = through_a_header(
        lambda bits: bits.series(numbers), lambda bits: bits.series("tap", len(numbers), most=2**30)
    )
    assert found == numbers
