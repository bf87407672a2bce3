"""Damage to a folder of shards is seen by its readers, and mended by a rerun."""

import json
import os
import shutil

import pytest
import torch

import torchwave as tw
from tests.fuzz import shard_index
from tests.shards.folders import RAMPS, alike, file_identities, ramp_transforms, written
from tests.signals import DATA
from torchwave.shards.folder import Manifest

FIRST, SECOND = "000000.safetensors", "000001.safetensors"


def with_flipped_bit(data, bit):
    flipped = bytearray(data)
    flipped[bit // 8] ^= 1 << bit % 8
    return flipped


def replace_file(path, data):
    """Put a new file in its place, as a reader may still have the old one mapped."""
    path.unlink()
    path.write_bytes(data)


@pytest.mark.parametrize("name", [FIRST, "shards.json"])
def test_a_flipped_bit_in_any_byte_is_seen_or_harmless(name, tmp_path):
    data = [(torch.randn(4), torch.tensor([i, 7], dtype=torch.int32), "cat") for i in range(2)]
    expected = list(written(data, tw.nn.DWT("haar", 1), tmp_path))
    manifest = Manifest.read(tmp_path)
    whole = (tmp_path / name).read_bytes()

    seen = 0
    for byte in range(len(whole)):
        replace_file(tmp_path / name, with_flipped_bit(whole, 8 * byte + byte % 8))
        try:
            found = list(tw.ShardDataset(tmp_path))
        except ValueError as error:
            seen += name in str(error)
        else:
            alike(found, expected, tolerance=0)
            assert Manifest.read(tmp_path) == manifest
    assert seen > 0.98 * len(whole)


@pytest.mark.parametrize(("old", "new"), [(b'"F32"', b'"I32"'), (b"[1,2,3]", b"[1,3,2]")])
def test_a_header_that_is_valid_but_wrong_is_seen(old, new, tmp_path):
    written(torch.randn(1, 2, 3), torch.neg, tmp_path)
    whole = (tmp_path / FIRST).read_bytes()
    replace_file(tmp_path / FIRST, whole.replace(old, new))
    with pytest.raises(ValueError, match="item 0 does not match its checksum"):
        tw.ShardDataset(tmp_path)[0]


def test_a_reader_checks_only_its_item_and_goes_on_after_a_rerun(tmp_path):
    x = torch.randn(4, 8)
    found = written(x, torch.neg, tmp_path)
    whole = (tmp_path / FIRST).read_bytes()
    replace_file(tmp_path / FIRST, with_flipped_bit(whole, 8 * len(whole) - 1))

    alike(found[2], -x[2])
    with pytest.raises(ValueError, match=r"000000.*item 3 .*checksum.*run transform_dataset again"):
        found[3]

    written(x, torch.neg, tmp_path)
    alike(found[3], -x[3])


def test_shards_that_are_swapped_or_from_another_run_are_seen_and_written_again(tmp_path):
    x = torch.randn(6, 8)
    own, other = tmp_path / "own", tmp_path / "other"
    written(x, torch.neg, own, shard_size=2)
    written(x + 1, torch.neg, other, shard_size=2)

    (own / FIRST).rename(own / "aside")
    (own / SECOND).rename(own / FIRST)
    (own / "aside").rename(own / SECOND)
    shutil.copy(other / "000002.safetensors", own)
    for index, words in [(0, "of that number"), (2, "of that number"), (4, "another run")]:
        with pytest.raises(ValueError, match=words):
            tw.ShardDataset(own)[index]

    alike(list(written(x, torch.neg, own)), list(-x))


DAMAGES = {
    "truncated": lambda data: data[:-9],
    "empty": lambda data: b"",
    "zeros": lambda data: bytes(len(data)),
    "metadata": lambda data: data.replace(b"Packets", b"Pockets"),
    "name of a tensor": lambda data: data.replace(b'"3":{', b'"x":{'),
    "values": lambda data: with_flipped_bit(data, 8 * len(data) - 1),
}


@pytest.mark.parametrize(
    ("version", "damage"),
    [(1, name) for name in DAMAGES if name != "values"] + [(2, name) for name in DAMAGES],
)
def test_a_rerun_writes_a_damaged_shard_again_and_no_other(version, damage, tmp_path):
    folder = shutil.copytree(DATA / f"shards_format_{version}", tmp_path / "copy")
    replace_file(folder / FIRST, DAMAGES[damage]((folder / FIRST).read_bytes()))
    with pytest.raises(ValueError, match=r"cannot read .*000000"):
        list(tw.ShardDataset(folder))

    before = file_identities(folder)
    found = written(RAMPS, ramp_transforms, folder)
    alike(list(found), [(ramp_transforms(x), labels) for x, labels in RAMPS])

    after = file_identities(folder)
    assert [name for name in after if after[name] != before[name]] == [FIRST]


def test_a_shard_that_is_added_to_a_folder_of_format_1_has_checksums(tmp_path):
    folder = shutil.copytree(DATA / "shards_format_1", tmp_path / "copy")
    (folder / SECOND).unlink()
    written(RAMPS, ramp_transforms, folder)

    replace_file(folder / SECOND, DAMAGES["values"]((folder / SECOND).read_bytes()))
    with pytest.raises(ValueError, match="checksum"):
        tw.ShardDataset(folder)[2]


@pytest.mark.parametrize("has_hard_links", [True, False])
def test_the_first_manifest_stays(has_hard_links, tmp_path, monkeypatch):
    def refuse(*paths):
        raise PermissionError("no hard links here")

    if not has_hard_links:
        monkeypatch.setattr(os, "link", refuse)
    for run in ("first", "second"):
        Manifest(0, 1, None, format=2, run=run).write_unless_present(tmp_path)

    assert Manifest.read(tmp_path).run == "first"
    assert os.listdir(tmp_path) == ["shards.json"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ({"items": 10**18}, "lacks 499999999999999998 shards"),
        ({"items": 10**30}, "must be counts"),
        ({"format": True}, "format True"),
        ("[" * 100_000, "damaged"),
    ],
    ids=["many items", "too many items", "boolean format", "deep"],
)
def test_an_absurd_manifest_is_refused_at_once(text, words, tmp_path):
    folder = shutil.copytree(DATA / "shards_format_1", tmp_path / "copy")
    if isinstance(text, dict):
        text = json.dumps(json.loads((folder / "shards.json").read_text()) | text)
    (folder / "shards.json").write_text(text)
    with pytest.raises(ValueError, match=words):
        tw.ShardDataset(folder)


def test_the_fuzzer_reads_its_seeds():
    assert all(shard_index.check(seed) for seed in shard_index.seeds())


@pytest.mark.parametrize(("part", "old", "new"), shard_index.REFUSED_EDITS)
def test_a_malformed_index_is_refused(part, old, new):
    seed = shard_index.seeds()[part]
    assert old in seed
    assert not shard_index.check(seed.replace(old, new))
