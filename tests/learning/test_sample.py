"""Reading the user's data, and holding a part of it out."""

import pytest
import torch
from torch.utils.data import DataLoader, IterableDataset, TensorDataset

from torchwave.learning import reading
from torchwave.learning.sample import take_sample


def sample_of(data, dim=-1, channel_dim=1, seed=0):
    return take_sample("data", data, dim=dim, channel_dim=channel_dim, seed=seed)


def numbered(*shape):
    """A tensor in which no two samples are alike."""
    return torch.arange(torch.Size(shape).numel(), dtype=torch.float64).reshape(shape)


def values(tiles, sample):
    return set((tiles * sample.scale).flatten().tolist())


class Stream(IterableDataset):
    """Signals without end, which all come in the same memory."""

    def __iter__(self):
        buffer = torch.zeros(100)
        while True:
            yield buffer.normal_()


@pytest.mark.parametrize(
    ("shape", "dim", "training", "held_out", "channel_dim"),
    [
        ((1000,), -1, (1, 1, 750), (1, 1, 250), None),
        ((65536,), 0, (3, 1, 16384), (1, 1, 16384), None),
        ((8, 100), -1, (6, 1, 100), (2, 1, 100), None),
        ((100, 8), 0, (6, 1, 100), (2, 1, 100), None),
        ((8, 3, 100), -1, (6, 3, 100), (2, 3, 100), -2),
        ((20, 40), (0, 1), (1, 1, 20, 30), (1, 1, 20, 10), None),
        ((256, 512), (0, 1), (6, 1, 128, 128), (2, 1, 128, 128), None),
        ((2, 3, 2, 10, 20), (-1, -2), (3, 3, 20, 10), (1, 3, 20, 10), -4),
    ],
)
def test_the_two_parts_share_no_sample_and_miss_none(shape, dim, training, held_out, channel_dim):
    data = numbered(*shape)
    sample = sample_of(data, dim)
    assert (sample.training.shape, sample.held_out.shape) == (training, held_out)
    assert sample.channel_dim == channel_dim

    seen, unseen = values(sample.training, sample), values(sample.held_out, sample)
    assert not seen & unseen
    assert seen | unseen == set(data.flatten().tolist())


@pytest.mark.parametrize("seed", range(4))
def test_the_held_out_pieces_of_one_image_come_from_all_over_it(seed):
    columns = torch.arange(1024.0).expand(256, -1) + torch.rand(256, 1)
    sample = sample_of(columns, dim=(0, 1), seed=seed)
    quarters = sample.held_out[:, 0, 0, 0] * sample.scale // 256
    assert sorted(quarters.tolist()) == [0, 1, 2, 3]


def test_a_dataset_and_a_loader_give_the_signals_without_their_labels():
    data = numbered(12, 2, 50)
    dataset = TensorDataset(data, torch.ones(12))

    for source in (dataset, DataLoader(dataset, batch_size=5), list(data[:, None])):
        sample = sample_of(source)
        assert sample.whole.shape == (12, 2, 50)
        assert values(sample.whole, sample) == set(data.flatten().tolist())


def test_signals_of_different_sizes_are_cut_to_one_and_a_stub_is_left_out():
    sample = sample_of([torch.randn(size) for size in (5, 300, 650, 1000)])
    assert sample.whole.shape == (1 + 2 + 3, 1, 300)


def test_an_endless_stream_is_read_up_to_the_limit(monkeypatch):
    monkeypatch.setattr(reading, "_MOST_NUMBERS", 2000)
    tiles = sample_of(Stream()).whole
    assert len(tiles) == len(tiles.unique(dim=0)) == 20


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_the_tiles_have_a_magnitude_of_about_one(scale):
    assert 0.5 <= sample_of(scale * torch.randn(1000)).whole.abs().max() < 1


def test_crops_are_stretches_of_the_training_tiles_at_any_offset():
    sample = sample_of(numbered(8, 100))
    crops = sample.crops(200, [97]) * sample.scale

    assert (crops.diff() == 1).all()
    assert set((crops[:, 0, 0] % 100).tolist()) == {0, 1, 2, 3}
    assert values(crops / sample.scale, sample) <= values(sample.training, sample)


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        (torch.randn(4, 100), {}, ValueError, "too little data: data has 400 samples"),
        (torch.randn(1000, 1), {}, ValueError, "too short.*check that dim"),
        (torch.zeros(0, 1000), {}, ValueError, "empty"),
        ([], {}, ValueError, "empty"),
        (torch.ones(4, 1000), {}, ValueError, "constant"),
        (torch.randn(1000).log(), {}, ValueError, "must be finite"),
        ([torch.randn(1000), torch.full((9,), torch.inf)], {}, ValueError, "9 of the 9"),
        (
            [torch.randn(1, 2, 600), torch.randn(1, 3, 600)],
            {},
            ValueError,
            "same dims and channels",
        ),
        (torch.randn(1000), {"dim": 1}, ValueError, "out of range"),
        (torch.randn(2, 2, 1000), {"channel_dim": -1}, ValueError, "among the transformed"),
        (TensorDataset(torch.randn(9, 99)), {"dim": 0}, ValueError, "counts its samples"),
        (
            TensorDataset(torch.randn(9, 2, 99)),
            {"channel_dim": 0},
            ValueError,
            "counts its samples",
        ),
        (torch.eye(1001)[500], {}, ValueError, "constant but for one short stretch"),
        ([{"signal": torch.randn(1000)}], {}, TypeError, "got a dict with the keys"),
        ("ecg.csv", {}, TypeError, "must be a tensor, a Dataset"),
    ],
)
def test_bad_data_is_refused_with_the_cause(data, options, error, message):
    with pytest.raises(error, match=message):
        sample_of(data, **options)


def test_an_array_and_empty_batches_are_no_trouble():
    data = numbered(8, 100)
    assert torch.equal(sample_of(data.numpy()).whole, sample_of(data).whole)
    assert sample_of([data[:0], data]).whole.shape == (8, 1, 100)


def test_long_signals_are_held_out_whole_and_each_is_among_the_first_tiles():
    size = 3 * 2**14
    sample = sample_of(numbered(7, size))

    def owners(tiles):
        return (tiles[:, 0, 0] * sample.scale // size).tolist()

    assert not set(owners(sample.training)) & set(owners(sample.held_out))
    assert len(set(owners(sample.held_out)[:2])) == 2
    assert len(set(owners(sample.whole)[:7])) == 7


@pytest.mark.parametrize(("size", "sounding"), [(4096, 3000), (32768, 8000), (49152, 30000)])
@pytest.mark.parametrize("seed", range(3))
def test_padding_is_never_all_that_is_held_out(size, sounding, seed):
    sample = sample_of(torch.randn(size) * (torch.arange(size) < sounding), seed=seed)
    assert sample.held_out.std() > 0.01
    assert sample.training.std() > 0.01
