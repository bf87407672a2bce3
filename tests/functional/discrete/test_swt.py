import numpy as np
import pytest
import pywt
import torch

import torchwave as tw
from tests import dense
from tests.signals import ALL_MODES, EXTENDING, close, noise, random_bank


def by_definition(x, bank, level, mode):
    """The bands along the last dim, from NumPy and the reference padding."""
    x, taps, details = x.cpu().numpy(), bank.analysis.numpy() / bank.stride**0.5, []
    for j in range(level):
        step = bank.stride**j
        reach = (bank.length - 1) * step
        if mode == "periodization":
            centre = (bank.length - bank.stride) // 2
            moved = [np.roll(x, (centre - k) * step % len(x)) for k in range(bank.length)]
        else:
            padded = dense.pad(x, reach, reach, mode)
            moved = [padded[k * step :][: len(x) + reach] for k in range(bank.length)]
        x, *others = taps @ np.array(moved)
        details = others + details
    return np.concatenate([x, *details])


@pytest.mark.parametrize("name", ["haar", "db2", "sym5", "bior2.2"])
@pytest.mark.parametrize("norm", [False, True])
@pytest.mark.filterwarnings("ignore:norm=True")
def test_values_are_those_of_pywavelets(name, norm, backend):
    x = noise(3, 16, 24)
    c = tw.swt(x, name, level=3, norm=norm)
    theirs = pywt.swt(x.cpu().numpy(), name, 3, norm=norm, trim_approx=True)
    close(c.flatten(), np.concatenate(theirs, -1), 1e-11)
    c = tw.swt(x, name, level=2, dim=(1, 2), norm=norm)
    approx, *levels = pywt.swt2(x.cpu().numpy(), name, 2, norm=norm, trim_approx=True)
    close(c.approx, approx, 1e-11)
    for ours, theirs in zip(c.details, levels[::-1], strict=True):
        close(torch.stack(ours), np.stack(theirs), 1e-11)


def test_a_volume_is_that_of_pywavelets():
    x = noise(2, 8, 4, 12)
    c = tw.swt(x, "db2", level=2, dim=(1, 2, 3))
    _, *levels = pywt.swtn(x.cpu().numpy(), "db2", 2, axes=(1, 2, 3), norm=True, trim_approx=True)
    for level, bands in zip((2, 1), levels, strict=True):
        for name, band in bands.items():
            close(c.band(level, name), band)
    close(tw.iswt(c, "db2"), x)


def test_changed_bands_invert_as_in_pywavelets():
    c = tw.swt(noise(32), "db3", level=3).map(torch.randn_like)
    listed = [band.cpu().numpy() for band in (c.approx, *(d for (d,) in c.details[::-1]))]
    close(tw.iswt(c, "db3"), pywt.iswt(listed, "db3", norm=True))


@pytest.mark.parametrize("size", [1, 2, 5, 20, 31, 150])
@pytest.mark.parametrize(("bands", "blocks", "stride"), [(2, 2, 2), (3, 2, 3), (3, 3, 2)])
def test_circular_bands_are_a_tight_frame_at_any_length(size, bands, blocks, stride, backend):
    x, bank = noise(size), random_bank(bands, blocks, stride)
    c = tw.swt(x, bank, level=4)
    assert {band.shape for level in c.details for band in level} == {x.shape}
    close(c.flatten(), by_definition(x, bank, 4, "periodization"))
    close(c.flatten().norm(), x.norm())
    close(tw.iswt(c, bank), x)
    close(tw.swt(x.roll(3), bank, level=4).approx, c.approx.roll(3))


@pytest.mark.parametrize("mode", EXTENDING)
def test_borders_that_extend_the_signal(mode, backend):
    for size, bank in [
        (3, tw.wavelet("db2")),
        (45, tw.wavelet("bior2.2")),
        (19, random_bank(3, 2)),
    ]:
        x = noise(size)
        c = tw.swt(x, bank, level=3, mode=mode)
        close(c.flatten(), by_definition(x, bank, 3, mode))
        close(tw.iswt(c, bank), x, 1e-11)
        by_hand = tw.Coefficients(c.approx, c.details, -1, mode, transform="swt")
        close(tw.iswt(by_hand, bank), x, 1e-11)


@pytest.mark.usefixtures("threads")
@pytest.mark.parametrize(
    ("shape", "dim", "mode"),
    [
        ((1, 260, 270), (1, 2), "periodization"),
        ((1, 12, 21, 40), (3, 1, 2), ("zero", "periodization", "periodic")),
        ((1, 150_001), 1, "periodization"),
        ((200, 7, 9), (1, 2), ("reflect", "periodization")),
        ((40, 50, 3), 1, "periodization"),
    ],
    ids=["strips", "volume", "line", "groups", "leading"],
)
def test_kernels_agree_with_conv(shape, dim, mode):
    x, taps = noise(*shape, grad=True), random_bank(2, 2).analysis.requires_grad_()

    def results():
        fixed = tw.swt(x, tw.FilterBank(taps.detach()), level=2, dim=dim, mode=mode)
        c = tw.swt(x, tw.FilterBank(taps), level=2, dim=dim, mode=mode)
        y = tw.iswt(c.map(torch.sin), tw.FilterBank(taps))
        return fixed.flatten(), y, *torch.autograd.grad(y.square().sum(), [x, taps])

    ours = results()
    with tw.use_backend("conv"):
        for found, expected in zip(ours, results(), strict=True):
            close(found, expected)


@pytest.mark.parametrize("mode", ["periodization", "zero", "smooth"])
@pytest.mark.filterwarnings("ignore:.*does not reconstruct")
def test_gradients_in_the_signal_and_in_taps_for_each_channel(mode):
    def both(x, taps):
        c = tw.swt(x, tw.FilterBank(taps), level=2, mode=mode)
        return c.flatten(), tw.iswt(c, tw.FilterBank(taps))

    inputs = noise(1, 2, 5, grad=True), noise(2, 2, 4, grad=True)
    assert torch.autograd.gradcheck(both, inputs, fast_mode=True)


def test_the_deepest_level_costs_no_more_than_the_first():
    x = noise(2, 37)
    close(tw.iswt(tw.swt(x, "db2", level=64), "db2"), x)


def test_a_missing_band_counts_as_zeros():
    c = tw.swt(noise(2, 9), "db2", level=2, mode="symmetric")
    missing, zeros = c.map_details(lambda band: None), c.map_details(torch.zeros_like)
    close(missing.flatten(), zeros.flatten())
    close(tw.iswt(missing, "db2"), tw.iswt(zeros, "db2"))


def test_what_cannot_be_is_refused():
    x = noise(16)
    with pytest.raises(ValueError, match="no undecimated form"):
        tw.swt(x, "db2", mode="interval")
    with pytest.raises(ValueError, match="would grow"):
        tw.swt(x, "db2", level=40, mode="symmetric")
    with pytest.raises(TypeError, match="norm must be True or False"):
        tw.swt(x, "db2", norm="ortho")
    with pytest.raises(ValueError, match="iswt inverts"):
        tw.idwt(tw.swt(x, "db2"), "db2")
    with pytest.raises(ValueError, match="idwt inverts"):
        tw.iswt(tw.dwt(x, "db2"), "db2")


@pytest.mark.parametrize("transform", ["swt", "dwt"])
def test_mra_is_that_of_pywavelets(transform):
    x = noise(2, 32, 16)
    theirs = pywt.mra(x.cpu().numpy(), "db2", 2, transform=transform)
    close(torch.stack(tw.mra(x, "db2", level=2, transform=transform)), np.stack(theirs))
    approx, *levels = pywt.mra2(x.cpu().numpy(), "db2", 2, transform=transform + "2")
    ours = tw.mra(x, "db2", level=2, dim=(1, 2), transform=transform)
    close(torch.stack(ours), np.stack([approx, *levels[0], *levels[1]]))


@pytest.mark.parametrize("mode", ALL_MODES)
def test_mra_sums_to_the_signal(mode):
    x, bank = noise(2, 211), random_bank(3, 2)
    for transform in (None, "dwt"):
        parts = tw.mra(x, bank, level=3, mode=mode, transform=transform)
        assert [part.shape for part in parts] == [x.shape] * 7
        assert min(part.norm() for part in parts) > 0.1
        close(sum(parts), x, 1e-11)


@pytest.mark.parametrize("mode", ["symmetric", "periodization"])
def test_the_fully_separable_transform_is_that_of_pywavelets(mode):
    x = noise(21, 2, 50)
    c = tw.fsdwt(x, ("db2", "bior2.2"), level=(2, 3), dim=(0, 2), mode=mode)
    theirs = pywt.fswavedecn(x.cpu().numpy(), ("db2", "bior2.2"), mode, (2, 3), (0, 2))
    for i in range(3):
        for j in range(4):
            close(c.band(1, (i, j)), theirs[i, j])
    close(tw.ifsdwt(c, ("db2", "bior2.2")), x)


def test_the_fully_separable_transform_with_many_bands_on_an_interval():
    x, bank = noise(3, 2, 20, 31), random_bank(3, 2, channels=2)
    c = tw.fsdwt(x, bank, level=2, mode="interval")
    assert c.flatten().shape == (3, 2, 620)
    close(c.flatten().norm(), x.norm())
    close(tw.ifsdwt(c, bank), x)
    close(tw.ifsdwt(c.replace(approx=None), bank), tw.ifsdwt(c.replace(approx=0 * c.approx), bank))
    close(tw.ifsdwt(tw.fsdwt(x, "db2", level=(0, 1)), "db2"), x)
