import dataclasses
import io

import pytest
import pywt
import torch
import torch.utils._pytree as pytree

import torchwave as tw
from tests.dense import bands_of
from tests.signals import DATA, PYWT_MODES, close, noise, random_bank


@pytest.fixture
def c():
    return tw.dwt(noise(2, 3, 21, 16), "db2", level=2, dim=(2, 3))


def test_details_are_in_the_order_of_pywavelets():
    x = noise(9, 12)
    ours = tw.dwt(x, "db2", level=1, dim=(-2, -1)).details[0]
    for band, theirs in zip(ours, pywt.dwt2(x.cpu().numpy(), "db2")[1], strict=True):
        close(band, theirs)


def test_it_is_plain_frozen_data(c):
    assert (c.dim, c.mode, c.shape, c.transform, c.format) == (
        (-2, -1),
        "symmetric",
        (21, 16),
        "dwt",
        1,
    )
    with pytest.raises(dataclasses.FrozenInstanceError):
        c.approx = None


def test_bands_by_name_and_number(c):
    assert c.band(2, "ad") is c.band(2, (0, 1)) is c.details[1][1]
    assert c.band(2, "aa") is c.approx
    assert tw.dwt(noise(30), random_bank(3, 1), level=1).band(1, 2).shape == (10,)
    for level, which, words in [
        (1, "aa", "coarsest"),
        (3, "dd", "level"),
        (1, "d", "no band"),
        (1, (2, 0), "no band"),
        (1, "hv", "no band"),
    ]:
        with pytest.raises(ValueError, match=words):
            c.band(level, which)


def test_flatten_lists_coarse_to_fine_and_unflatten_undoes_it():
    c = tw.dwt(noise(9, 4, 6), "db2", level=2, dim=(0, 2))
    ordered = [c.approx, *c.details[1], *c.details[0]]
    assert torch.equal(c.flatten(), torch.cat([x.transpose(0, 1).flatten(1) for x in ordered], 1))
    assert all(map(torch.equal, bands_of(c.unflatten(c.flatten())), bands_of(c)))
    with pytest.raises(ValueError, match="last dim"):
        c.unflatten(c.flatten()[:, 1:])


def test_maps(c):
    close(c.map(torch.neg).flatten(), -c.flatten())
    assert c.map_details(torch.zeros_like).approx is c.approx
    assert {band.dtype for band in bands_of(c.to(torch.float32))} == {torch.float32}


@pytest.mark.parametrize("shape", [(21, 16), None])
def test_a_missing_band_counts_as_zeros(c, shape, backend):
    (da, ad, dd), coarse = c.details
    missing = c.replace(approx=None, details=[(da, None, dd), coarse], shape=shape)
    zeros = c.replace(approx=0 * c.approx, details=[(da, 0 * ad, dd), coarse], shape=shape)
    close(tw.idwt(missing, "db2"), tw.idwt(zeros, "db2"))
    close(missing.flatten(), zeros.flatten())


def test_a_whole_level_may_be_missing(c):
    zeros = c.replace(details=[[0 * band for band in c.details[0]], c.details[1]])
    missing = c.replace(details=[None, c.details[1]])
    close(tw.idwt(missing, "db2"), tw.idwt(zeros, "db2"))
    close(missing.flatten(), zeros.flatten())


@pytest.mark.parametrize("mode", PYWT_MODES)
def test_without_a_shape_the_inverse_is_that_of_pywavelets(mode):
    c = tw.dwt(noise(2, 37), "db3", level=3, mode=mode).map(torch.randn_like)
    by_hand = tw.Coefficients(c.approx, c.details, dim=1, mode=mode)
    listed = [band.cpu().numpy() for band in (c.approx, *(d for (d,) in c.details[::-1]))]
    close(tw.idwt(by_hand, "db3"), pywt.waverec(listed, "db3", mode))


def test_it_is_a_pytree(c):
    c = c.replace(approx=None)
    leaves, spec = pytree.tree_flatten(c)
    assert len(leaves) == 6
    assert pytree.treespec_loads(pytree.treespec_dumps(spec)) == spec
    close(pytree.tree_map(torch.neg, c).flatten(), -c.flatten())


def test_a_data_loader_batches_it():
    x = noise(4, 3, 9, 9)
    bank = random_bank(2, 2, channels=3)
    items = [(tw.dwt(image, bank, dim=(1, 2), channel_dim=0), 7) for image in x]
    ((batch, labels),) = torch.utils.data.DataLoader(items, batch_size=4)
    assert labels.tolist() == [7] * 4
    close(tw.idwt(batch, bank), x)
    with pytest.raises(ValueError, match="unlike"):
        torch.utils.data.default_collate([tw.dwt(noise(n), "haar", level=1) for n in (7, 8)])


def test_it_loads_with_weights_only(c):
    torch.save(c, file := io.BytesIO())
    file.seek(0)
    close(tw.idwt(torch.load(file, weights_only=True), "db2"), tw.idwt(c, "db2"))


def test_a_stored_file_of_format_1_opens():
    c = torch.load(DATA / "coefficients_format_1.pt", weights_only=True)
    close(tw.idwt(c, "db2"), torch.arange(35.0).double().view(5, 7))


def test_a_later_format_is_refused(c):
    object.__setattr__(c, "format", 2)
    torch.save(c, file := io.BytesIO())
    file.seek(0)
    with pytest.raises(ValueError, match="format 2"):
        torch.load(file, weights_only=True)


def test_the_constructor_checks_its_arguments():
    x = noise(4)
    with pytest.raises(TypeError, match="a band must be a tensor"):
        tw.Coefficients([1.0], [(x,)], dim=-1)
    with pytest.raises(TypeError, match="sequence of levels"):
        tw.Coefficients(x, x, dim=-1)
    with pytest.raises(ValueError, match="out of range"):
        tw.Coefficients(x, [(x,)])
    with pytest.raises(ValueError, match="shape"):
        tw.Coefficients(x, [(x,)], dim=-1, shape=(8, 8))
