"""Workers send few files and only their items' values, and never leave a run waiting."""

import multiprocessing
import os
import sys

import numpy as np
import pytest
import torch

import torchwave as tw
from tests.shards.folders import alike, written
from torchwave.shards.items import ItemSource
from torchwave.shards.loading import load_batches

pytestmark = [
    pytest.mark.skipif(
        sys.platform != "linux" or sys.version_info >= (3, 14),
        reason="the workers must be forked, and open files are counted in /proc",
    ),
]


def open_files():
    return len(os.listdir("/proc/self/fd"))


def nested_item(index):
    c = tw.Coefficients(torch.ones(2), [(torch.zeros(2),)], dim=-1)
    labels = {"boxes": [torch.rand(index % 3, 4), np.arange(3)], "odd": torch.ones(1) * 1j, "c": c}
    return torch.randn(5), torch.tensor(index), labels, torch.ones(3, dtype=torch.int8)


class InWorker:
    """Eight items, and something that happens when a worker loads the fifth."""

    def __init__(self, event):
        self.event = event

    def __len__(self):
        return 8

    def __getitem__(self, index):
        if index == 4 and torch.utils.data.get_worker_info() is not None:
            self.event()
        return torch.full((3,), float(index)), torch.tensor(index)


def test_open_files_do_not_grow_with_the_batch_or_the_labels(tmp_path):
    counts = []

    def transform(x):
        counts.append(open_files())
        return -x

    data = [nested_item(index) for index in range(120)]
    before = open_files()
    found = written(data, transform, tmp_path, batch_size=40, shard_size=80, num_workers=1)
    assert max(counts) < before + 25

    for item, (x, index, labels, flags) in zip(found, data, strict=True):
        labels["boxes"][1] = torch.tensor(labels["boxes"][1])
        alike(item, (-x, index, labels, flags))


def test_a_view_sends_only_its_own_values():
    rows = torch.randn(1000, 8)
    source = ItemSource(torch.utils.data.TensorDataset(rows[:, ::2], rows[:, 1]), key=None)
    (batch,) = load_batches(source, [range(3, 5)], num_workers=1)

    for item in batch:
        alike((item.signal, item.rest[1]), (rows[item.number, ::2], rows[item.number, 1]))
        assert item.signal.untyped_storage().nbytes() < 100
        assert item.rest[1].untyped_storage().nbytes() < 100


def test_a_worker_that_can_open_no_more_files_still_sends_its_batches(tmp_path):
    def use_up_files():
        import resource

        resource.setrlimit(resource.RLIMIT_NOFILE, (3, 3))

    data = InWorker(use_up_files)
    found = written(data, torch.neg, tmp_path, batch_size=8, num_workers=1)
    alike(list(found), [(-data[i][0], data[i][1]) for i in range(8)])


def test_a_label_that_cannot_be_pickled_is_stored_as_its_plain_value(tmp_path):
    class Name(str):
        pass

    found = written([(torch.ones(2), Name("cat"))], torch.neg, tmp_path, num_workers=1)
    assert found[0][1] == "cat"


def test_a_worker_that_dies_ends_the_run_with_an_error(tmp_path):
    with pytest.raises(RuntimeError, match="DataLoader worker"):
        written(InWorker(lambda: os._exit(1)), torch.neg, tmp_path, num_workers=1)
    assert len(written(InWorker(lambda: None), torch.neg, tmp_path)) == 8


def test_the_workers_end_with_a_run_that_fails(tmp_path):
    def transform(x):
        assert (x < 2).all() or len(multiprocessing.active_children()) == len(others)
        return x

    others = multiprocessing.active_children()
    with pytest.raises(ValueError, match="item 2 is bad") as caught:
        written(InWorker(lambda: None), transform, tmp_path, batch_size=2, num_workers=1)

    # The traceback is still alive, as it is in a notebook.
    assert caught.tb is not None
    assert set(multiprocessing.active_children()) <= set(others)


def test_a_loader_of_shards_needs_a_file_for_each_type_and_not_for_each_band(tmp_path):
    def transform(x):
        return tw.dwt(x, "haar", level=2, dim=(-2, -1)), x[:, 0], torch.fft.fft(x)

    data = [(torch.randn(5, 7), torch.tensor(index)) for index in range(30)]
    shards = written(data, transform, tmp_path, shard_size=1)

    before = open_files()
    expected = list(shards)
    assert open_files() <= before

    (batch,) = torch.utils.data.DataLoader(shards, 30, collate_fn=list, num_workers=1)
    assert open_files() < before + 2 * 30 + 15
    alike(batch, expected, tolerance=0)
    assert batch[0][1].untyped_storage().nbytes() <= 16
