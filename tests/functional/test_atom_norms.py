"""The norms of atoms, against the signals that the inverse makes of single coefficients."""

import pytest
import torch

import torchwave as tw
from tests.signals import close
from torchwave.functional.atom_norms import atom_norms, scale_bands
from torchwave.functional.results.coefficients import band_list


def rough_lifting_bank(channels=None):
    bank = tw.nn.LiftingBank(4, 6, channels, dtype=torch.float64)
    generator = torch.Generator().manual_seed(0)
    bank.taps.data += 0.1 * torch.randn(bank.taps.shape, generator=generator, dtype=torch.float64)
    return bank


def free_bank(bands, stride):
    generator = torch.Generator().manual_seed(1)
    taps = torch.randn(2, bands, 3 * stride, generator=generator, dtype=torch.float64)
    return tw.FilterBank(taps[0], taps[1], stride=stride)


@pytest.mark.filterwarnings("ignore:.*reconstruct")
@pytest.mark.parametrize(
    ("wavelets", "shape"),
    [
        (["bior3.1"], (512,)),
        ([rough_lifting_bank()], (512,)),
        ([rough_lifting_bank(channels=3)], (1, 3, 512)),
        ([free_bank(3, 3)], (540,)),
        ([free_bank(4, 2)], (256,)),
        (["bior2.2", tw.nn.LatticeBank(4)], (64, 64)),
        (["rbio3.3", "bior2.2"], (128, 64)),
    ],
)
def test_scaled_bands_are_those_of_atoms_of_norm_one(wavelets, shape):
    dims = tuple(range(-len(wavelets), 0))
    x = torch.zeros(shape, dtype=torch.float64)
    zeros = tw.dwt(x, wavelets, level=3, dim=dims, mode="periodization")
    norms = [atom_norms([tw.wavelet(wavelet)] * 3) for wavelet in wavelets]

    for index in range(len(band_list(zeros))):
        impulse = zeros.map(torch.zeros_like)
        band_list(impulse)[index][(..., *[1] * len(dims))] = 1
        atom = tw.idwt(scale_bands(impulse, norms, channel_dim=-2, power=-1), wavelets)
        lengths = atom.square().sum(dims)
        close(lengths, torch.ones_like(lengths))


def test_orthogonal_levels_need_no_norms_until_another_has_come():
    lattice = tw.nn.LatticeBank(4)()
    first, second, third = atom_norms([lattice, tw.wavelet("bior2.2"), lattice])
    assert first is None
    close(second, tw.wavelet("bior2.2").synthesis.norm(dim=-1)[None])

    bare = tw.FilterBank(lattice.analysis)
    close(third, atom_norms([bare, tw.wavelet("bior2.2"), bare])[2])


def test_the_norms_have_the_gradient_of_the_taps():
    def norms(taps):
        return torch.cat(atom_norms([tw.FilterBank(taps)] * 3))

    assert torch.autograd.gradcheck(norms, free_bank(2, 2).analysis.clone().requires_grad_())
