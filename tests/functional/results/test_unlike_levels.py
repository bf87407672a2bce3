"""Coefficients whose levels differ in their number of bands, as a PerLevel makes them."""

import io

import pytest
import torch
import torch.utils._pytree as pytree

import torchwave as tw
from tests.signals import close, noise

PLANE = (-2, -1)


@pytest.fixture
def banks():
    """Levels of 4 x 2, of 2 x 3 and of 2 x 2 bands."""
    rows = tw.nn.PerLevel(tw.design.regular_mband(4, 2), "db2")
    columns = tw.nn.PerLevel("haar", tw.design.regular_mband(3, 1), "haar")
    return rows, columns


@pytest.fixture
def x():
    return noise(2, 37, 26)


@pytest.fixture
def c(x, banks):
    return tw.dwt(x, banks, level=3, dim=PLANE, mode="interval")


def test_each_level_numbers_its_bands_by_its_own_counts(c):
    assert c.band(1, (3, 1)) is c.details[0][6]
    assert c.band(2, (1, 2)) is c.details[1][4]
    assert c.band(3, "dd") is c.details[2][2]
    with pytest.raises(ValueError, match=r"which have \[2, 3\] bands"):
        c.band(2, (3, 1))

    # Without its finest level, the record no longer lists the levels in their places.
    assert c.replace(details=c.details[1:]).band(1, (1, 2)) is c.details[1][4]


def test_flatten_lists_coarse_to_fine_and_unflatten_undoes_it(c):
    bands = [c.approx, *c.details[2], *c.details[1], *c.details[0]]
    close(c.flatten(), torch.cat([band.flatten(1) for band in bands], 1))
    close(c.unflatten(2 * c.flatten()).band(2, (1, 2)), 2 * c.band(2, (1, 2)))


def test_a_missing_level_counts_as_zeros(c, banks):
    zeros = c.map_details(torch.zeros_like)
    for missing in (c.map_details(lambda band: None), c.replace(details=[None] * 3)):
        assert [len(bands) for bands in missing.details] == [7, 5, 3]
        close(missing.flatten(), zeros.flatten())
        close(tw.idwt(missing, banks), tw.idwt(zeros, banks))


def test_they_can_be_built_by_hand_without_a_shape():
    banks = tw.nn.PerLevel(tw.design.regular_mband(4, 2), "db2")
    x = noise(64)
    c = tw.dwt(x, banks, level=2, mode="periodization")
    close(tw.idwt(tw.Coefficients(c.approx, c.details, -1, c.mode), banks), x)

    by_hand = tw.Coefficients(c.approx, [c.details[0], None], -1, c.mode)
    close(tw.idwt(by_hand, banks), tw.idwt(c.replace(details=[c.details[0], None]), banks))


def test_they_are_a_pytree_that_is_batched_and_saved(c, x, banks):
    leaves, spec = pytree.tree_flatten(c)
    rebuilt = pytree.tree_unflatten(leaves, pytree.treespec_loads(pytree.treespec_dumps(spec)))
    close(tw.idwt(rebuilt, banks), x)
    close(tw.idwt(torch.utils.data.default_collate([c, c]), banks), torch.stack([x, x]))

    torch.save(c, file := io.BytesIO())
    file.seek(0)
    close(tw.idwt(torch.load(file, weights_only=True), banks), x)


@pytest.mark.parametrize("transform", [tw.dwt, tw.wpt])
def test_only_their_pickles_have_format_2_which_the_first_release_refuses(transform, x, banks):
    assert transform(x, banks, level=2, dim=PLANE).__getstate__()["format"] == 2
    assert transform(x, banks, level=1, dim=PLANE).__getstate__()["format"] == 1


@pytest.mark.parametrize("kind", [tw.nn.DWT, tw.nn.WPT])
def test_shards_hold_them(kind, x, banks, tmp_path):
    layer = kind(banks, 3, dim=PLANE)
    tw.transform_dataset(list(x.cpu()), layer, tmp_path / "shards", progress=False)
    close(layer.inverse(tw.ShardDataset(tmp_path / "shards")[1]), x[1])


def test_a_layer_shrinks_each_level_by_its_own_threshold(c):
    shrink = tw.nn.Shrink(level=3).to(c.approx)
    with torch.no_grad():
        shrink.log_threshold.copy_(torch.tensor([0.5, 1, 2]).log().view(3, 1, 1))

    for bands, shrunk, value in zip(c.details, shrink(c).details, [0.5, 1, 2], strict=True):
        close(shrunk[-1], tw.threshold(bands[-1], value), 1e-6)
