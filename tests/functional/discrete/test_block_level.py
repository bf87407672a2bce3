"""A level of many bands that runs on the signal itself, against `dwt` and dense matrices."""

import pytest
import scipy.fft
import torch

import torchwave as tw
from tests.signals import DEVICE, close, noise
from torchwave.banks.filter_bank import stages_of
from torchwave.functional.discrete.block_level import merge_blocks, split_blocks
from torchwave.functional.results.coefficients import band_list
from torchwave.nn.banks.lapped import LappedBank


def lapped(bands):
    bank = LappedBank(bands, dtype=torch.float64)
    bank.weights.data.normal_()
    return bank.to(DEVICE)()


def cosine(bands, length):
    return tw.nn.CosineModulatedBank(bands, length, vanishing_moments=0).randomize().to(DEVICE)()


BANKS = {
    "lapped": lambda: lapped(6),
    "MDCT": lambda: cosine(8, 16),
    "long cosines": lambda: cosine(4, 16),
}
every_bank = pytest.mark.parametrize("name", BANKS)


@every_bank
def test_whole_blocks_give_the_values_of_mode_interval(name):
    banks = BANKS[name](), lapped(4)
    x = noise(48, 3, 20)
    expected = tw.dwt(x, banks, level=1, dim=(0, 2), mode="interval", edge_moments=0)

    bands = split_blocks(x, [stages_of(bank) for bank in banks], (-3, -1))
    for band, expected_band in zip(bands, band_list(expected), strict=True):
        close(band, expected_band)


@every_bank
@pytest.mark.parametrize("size", [1, 2, 5, 11, 13, 30, 31])
def test_it_is_an_orthogonal_matrix_at_any_size(name, size):
    stages = [stages_of(BANKS[name]())]
    identity = torch.eye(size, dtype=torch.float64, device=DEVICE)
    bands = split_blocks(identity, stages, (-1,))

    matrix = torch.cat(bands, -1)
    close(matrix @ matrix.T, identity)
    close(merge_blocks(bands, stages, (-1,), (size,)), identity)


def test_the_samples_after_the_last_block_get_a_dct():
    x = noise(2 * 8 + 3)
    bands = split_blocks(x, [stages_of(lapped(8))], (-1,))
    tail = torch.stack([band[-1] for band in bands[:3]])
    close(tail, scipy.fft.dct(x[-3:].cpu().numpy(), norm="ortho"))


def test_autocast_costs_no_digits():
    stages = [stages_of(lapped(8))]
    x = noise(4, 64, dtype=torch.float32)
    with torch.autocast(DEVICE.type, torch.bfloat16):
        restored = merge_blocks(split_blocks(x, stages, (-1,)), stages, (-1,), (64,))
    close(restored, x, 1e-5)
