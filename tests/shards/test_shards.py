import pickle
import shutil
import weakref

import numpy as np
import PIL.Image
import pytest
import safetensors.torch
import torch
from torchvision.datasets import ImageFolder
from torchvision.transforms.v2.functional import pil_to_tensor

import torchwave as tw
from tests.shards import run
from tests.shards.folders import alike, file_identities, written
from tests.signals import DATA, close, python, torchrun

IMAGES = tw.nn.DWT("db2", level=2, dim=(-2, -1))
RAW_BITS = torch.zeros(4, dtype=torch.uint8).view(torch.bits8)


def check_whole(folder):
    found = tw.ShardDataset(folder / "shards")
    alike(list(found), [(run.LAYER(torch.arange(10.0) * i), i) for i in range(23)])
    assert len(list((folder / "shards").iterdir())) == 1 + 5


def log(folder):
    return [tuple(map(int, line.split())) for line in (folder / "log").read_text().splitlines()]


@pytest.mark.parametrize(
    "transform",
    [
        IMAGES,
        tw.nn.WPT("haar", 2, mode="interval"),
        lambda x: {"w": tw.cwt(x.double(), "cmor1.5-1.0", [2, 3]), "more": [x.bfloat16()]},
    ],
)
def test_items_of_mixed_sizes_come_back_with_their_labels(transform, tmp_path):
    data = [
        (
            torch.randn(2, 9 + i % 3, 12),
            {"name": f"é{i}", "boxes": torch.rand(i, 4), 5: None},
            i / 2,
        )
        for i in range(11)
    ]
    found = written(data, transform, tmp_path, batch_size=4, shard_size=7)
    alike(list(found), [(transform(x), *labels) for x, *labels in data])
    alike(pickle.loads(pickle.dumps(found))[-1], found[10])
    assert safetensors.torch.load_file(tmp_path / "000001.safetensors")


def test_dicts_arrays_and_workers(tmp_path):
    data = [{"label": np.int64(i), "image": np.full((8, 8), i, np.uint8)} for i in range(6)]
    found = written(data, IMAGES, tmp_path, key="image", num_workers=2, shard_size=2)
    found[0]["image"].approx.add_(1)
    (batch,) = torch.utils.data.DataLoader(found, 6, num_workers=1)
    close(tw.idwt(batch["image"], "db2").mean((1, 2)), batch["label"], 1e-5, dtype=torch.float32)
    assert len(written([], IMAGES, tmp_path / "none")) == 0


@pytest.mark.parametrize("workers", [0, 1])
def test_every_type_comes_back_bit_for_bit(workers, tmp_path):
    """This sets the lower bound of safetensors."""
    names = """
        bool uint8 uint16 uint32 uint64 int8 int16 int32 int64 float16 bfloat16 float32 float64
        complex64 complex128 float8_e4m3fn float8_e5m2 float8_e4m3fnuz float8_e5m2fnuz
        float8_e8m0fnu
    """
    types = [getattr(torch, name) for name in names.split()]

    def in_every_type(x):
        return [x.remainder(2).bool(), *[x.view(dtype) for dtype in types[1:]]]

    signals = torch.randint(256, (3, 48), dtype=torch.uint8)
    data = [(x, in_every_type(x), [y[1] for y in in_every_type(x)]) for x in signals]
    written(data, in_every_type, tmp_path, num_workers=workers)
    found = written(data, in_every_type, tmp_path)

    loader = torch.utils.data.DataLoader(found, batch_size=None, num_workers=workers)
    for (results, labels, scalars), (_, arrays, numbers) in zip(loader, data, strict=True):
        for x, y in zip([*results, *labels, *scalars], [*arrays, *arrays, *numbers], strict=True):
            assert (x.dtype, x.shape) == (y.dtype, y.shape)
            assert torch.equal(x.reshape(-1).view(torch.uint8), y.reshape(-1).view(torch.uint8))


def test_a_dataset_may_fill_one_buffer_with_item_after_item(tmp_path):
    class Reusing:
        buffer = torch.zeros(4)

        def __len__(self):
            return 3

        def __getitem__(self, index):
            return self.buffer.fill_(index), self.buffer[0]

    expected = [(torch.full((4,), -float(i)), torch.tensor(float(i))) for i in range(3)]
    alike(list(written(Reusing(), torch.neg, tmp_path)), expected)


def test_the_key_of_the_signal_may_be_a_tuple(tmp_path):
    found = written([{("left", 0): torch.ones(2)}], torch.neg, tmp_path, key=("left", 0))
    alike(found[0], {("left", 0): -torch.ones(2)})


def test_only_one_shard_is_held(tmp_path, monkeypatch):
    save, alive, counts = safetensors.torch.save, [], []

    def counting(tensors, metadata):
        alive.extend(map(weakref.ref, tensors.values()))
        counts.append(sum(ref().nbytes for ref in alive if ref() is not None))
        return save(tensors, metadata)

    monkeypatch.setattr(safetensors.torch, "save", counting)
    written(torch.zeros(40, 100), torch.sin, tmp_path, shard_size=10, batch_size=4)
    assert counts == [4000] * 4


def test_a_killed_run_resumes(tmp_path):
    with pytest.raises(AssertionError):
        python("tests/shards/run.py", tmp_path, KILLED_AT="13")
    with pytest.raises(ValueError, match="lacks 3 shards"):
        tw.ShardDataset(tmp_path / "shards")
    before = file_identities(tmp_path / "shards")
    (tmp_path / "shards" / ".000002.safetensors12ab.tmp").write_bytes(b"half")
    (tmp_path / "log").unlink()
    run.run(tmp_path)
    assert [index for _, index in log(tmp_path) if index >= 10] == list(range(10, 23))
    assert file_identities(tmp_path / "shards").items() >= before.items()
    check_whole(tmp_path)


@pytest.mark.parametrize("group", ["grouped", "apart"])
def test_two_ranks_share_the_work(group, tmp_path):
    torchrun("tests/shards/run.py", tmp_path, group)
    loads = sorted((index, rank) for rank, index in log(tmp_path) if index)
    assert loads == [(index, index // 5 % 2) for index in range(1, 23)]
    check_whole(tmp_path)


def test_another_run_is_refused(tmp_path):
    data = torch.randn(4, 16)
    written(data, tw.nn.DWT("db2", 1), tmp_path)
    written(data, lambda x: tw.dwt(x, "sym2", level=1), tmp_path, batch_size=3)
    for other, layer in [(data[:3], ("db2", 1)), (data, ("db2", 2)), (data, ("bior3.1", 1))]:
        with pytest.raises(ValueError, match="another transform"):
            written(other, tw.nn.DWT(*layer), tmp_path)


@pytest.mark.parametrize("workers", [0, 1])
def test_a_bad_file_is_named_and_the_run_goes_on_once_it_is_mended(workers, tmp_path):
    (tmp_path / "in" / "a").mkdir(parents=True)
    for i in range(4):
        PIL.Image.new("RGB", (8, 8), i).save(tmp_path / "in" / "a" / f"{i}.png")
    data = torch.utils.data.Subset(ImageFolder(tmp_path / "in", pil_to_tensor), [0, 1, 3])
    (tmp_path / "in" / "a" / "3.png").write_bytes(b"junk")
    with pytest.raises(ValueError, match=r"item 2 \(.*3\.png\) is bad: UnidentifiedImageError"):
        written(data, IMAGES, tmp_path / "out", shard_size=2, num_workers=workers)
    PIL.Image.new("RGB", (8, 8)).save(tmp_path / "in" / "a" / "3.png")
    assert len(written(data, IMAGES, tmp_path / "out")) == 3


@pytest.mark.parametrize(
    ("data", "transform", "words"),
    [
        ([torch.ones(4, 4), torch.ones(0, 4)], IMAGES, "item 1 is bad.*empty dim"),
        ([torch.ones(4, 4), "text"], IMAGES, "item 1 is bad.*got str"),
        ([(torch.ones(4, 4), object())], IMAGES, "item 0 is bad.*cannot be stored"),
        ([(torch.ones(4, 4), torch.eye(2).to_sparse())], IMAGES, "item 0 is bad.*sparse"),
        ([(torch.ones(4, 4), 0), (torch.ones(4, 4), RAW_BITS)], IMAGES, "item 1 is bad.*bits8"),
        ([{"x": torch.ones(4, 4)}], IMAGES, "key must name"),
        ([torch.ones(4)], IMAGES, "still the batch"),
        (torch.ones(3, 4), torch.sum, "still the batch"),
        (torch.eye(3), lambda x: torch.linalg.cholesky(1 - x[:, 2:, None]), "item 2 is bad"),
    ],
)
def test_bad_items(data, transform, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        written(data, transform, tmp_path)


@pytest.mark.parametrize("version", [1, 2])
def test_stored_shards_open_and_damaged_ones_are_named(version, tmp_path):
    folder = shutil.copytree(DATA / f"shards_format_{version}", tmp_path / "copy")
    for i, ((c, packets, spectrum), labels) in enumerate(tw.ShardDataset(folder)):
        x = torch.arange(9.0 + i)
        close(tw.idwt(c, "db2"), x, 1e-6)
        close(tw.iwpt(packets, "haar"), x, 1e-6)
        close(torch.fft.ifft(spectrum).real, x, 1e-6)
        alike(labels, {"name": f"ramp {i}", "box": torch.full((4,), i)})
    assert i == 2
    shard = folder / "000001.safetensors"
    for data in (shard.read_bytes()[:-9], (folder / "000000.safetensors").read_bytes()):
        shard.write_bytes(data)
        with pytest.raises(ValueError, match=r"cannot read .*000001"):
            tw.ShardDataset(folder)[2]
    manifest = folder / "shards.json"
    manifest.write_text(manifest.read_text().replace(f'"format": {version}', '"format": 3'))
    with pytest.raises(ValueError, match="format 3"):
        tw.ShardDataset(folder)
