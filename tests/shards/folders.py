"""What the tests of dataset runs share: writing a folder, and looking at what it holds."""

import numpy as np
import torch
from torch.utils._pytree import tree_flatten

import torchwave as tw
from tests.signals import DEVICE, close

# The stored samples in `tests/data/shards_format_*` are `ramp_transforms` of these, two to a shard.
RAMPS = [
    (torch.arange(9.0 + i), {"name": f"ramp {i}", "box": torch.full((4,), i)}) for i in range(3)
]


def ramp_transforms(x):
    return tw.dwt(x, "db2", level=2), tw.wpt(x, "haar", level=2), torch.fft.fft(x)


def written(data, transform, folder, **options):
    tw.transform_dataset(data, transform, folder, progress=False, device=DEVICE, **options)
    return tw.ShardDataset(folder)


def alike(found, expected, tolerance=1e-6):
    (leaves, structure), (wanted, layout) = tree_flatten(found), tree_flatten(expected)
    assert structure == layout
    for a, b in zip(leaves, wanted, strict=True):
        close(a, b, tolerance) if isinstance(b, torch.Tensor) else np.testing.assert_equal(a, b)


def file_identities(folder):
    """For each file's name, what changes if the file is written again."""
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.iterdir()}
