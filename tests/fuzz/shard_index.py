"""Fuzzes the JSON of a folder of shards: its manifest, and the metadata of a shard.

Run it as ``python -m tests.fuzz.shard_index -max_total_time=300``.

An input's first byte chooses a stored folder and the text in it that is replaced by the other
bytes. The text's checksum is mended, so that the code behind the check is reached.
The fuzzer itself stops at an input that takes 20 s or 2 GB.
"""

import contextlib
import copy
import functools
import json
import random
import shutil
import tempfile
import warnings
import zlib
from pathlib import Path

import safetensors
import safetensors.torch
import torch
from torch.utils._pytree import tree_leaves

import torchwave as tw
from tests.fuzz.running import fuzz
from tests.shards.folders import RAMPS, ramp_transforms
from tests.signals import DATA

MANIFEST, SHARD = "shards.json", "000000.safetensors"
PARTS = [(1, MANIFEST), (1, SHARD), (2, MANIFEST), (2, SHARD)]
ODD_VALUES = [None, True, -1, 0, 1, 2, 0.5, 10**9, 10**30, 1e999, "", "0", "qint8", "bool", [], {}]

# Each is a number in `PARTS`, some bytes of its seed, and what takes their place.
REFUSED_EDITS = [
    (0, b'"float32", [', b'"nn", ['),
    (0, b'"probe": [[9]', b'"probe": [[99999999999]'),
    (0, b"[0.40761473774909973", b"[Infinity"),
    (0, b"[0.4076", b"[[], 0.4076"),
    (1, b"[1, 0, 0, {", b"[-1, 0, 0, {"),
    (1, b"[1, 0, 0, {", b"[1, 1, 0, {"),
    (1, b"[1, 0, 0, {", b"[1, true, 0, {"),
    (1, b"[1, 0, 0, {", b"[1, 0, 1, {"),
    (1, b"[1, 0, 0, {", b"[1, 0, null, {"),
    (1, b'{"tensor": "2"}', b'{"tensor": "1"}'),
    (1, b"[true, true, true]", b"[true, true, true, true]"),
    (1, b"[true, true, true], 2,", b"[true, true, true], 1000000000,"),
    (1, b"[true, true, true], 2,", b"[true, true, true], 3,"),
    (1, b"[2, [0, 1, 2, 3]]", b"[2, [0, null, 2, 3]]"),
    (1, b"[2, [0, 1, 2, 3]]", b"[1000000000, [0, 1, 2, 3]]"),
    (1, b'{"complex": "7"}', b'{"complex": "6"}'),
    (2, b'"witnesses": [', b'"witnesses": [0, '),
    (3, b'"checksums": "', b'"checksums": null, "x": "'),
    (3, b"[1, 0, 0, {", b"[0, 0, 0, {"),
]


def stored_folder(version):
    return DATA / f"shards_format_{version}"


@functools.cache
def seeds():
    """One input for each of `PARTS`, which leaves its folder as it is."""
    inputs = []
    for number, (version, name) in enumerate(PARTS):
        path = stored_folder(version) / name
        if name == MANIFEST:
            text = path.read_text()
        else:
            text = safetensors.safe_open(path, "pt").metadata()["torchwave"]
        inputs.append(bytes([number]) + text.encode())
    return inputs


def check(data):
    """Read the folder that ``data`` stands for, and resume its run. Say whether both worked."""
    if not data:
        return False
    version, name = PARTS[data[0] % len(PARTS)]

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as temporary:
        folder = shutil.copytree(stored_folder(version), Path(temporary) / "shards")
        write = _write_manifest if name == MANIFEST else _write_shard
        write(folder / name, data[1:], version)

        # A shard that is refused is only written again, which the tests of damage cover.
        items = _read(folder, version)
        return items is not None and _resume(folder, version)


def _write_manifest(path, text, version):
    if version > 1:
        with contextlib.suppress(ValueError, TypeError, AttributeError, RecursionError):
            fields = json.loads(text)
            fields.pop("checksum", None)
            fields["checksum"] = _checksum(json.dumps(fields, sort_keys=True))
            text = json.dumps(fields).encode()
    path.write_bytes(text)


def _write_shard(path, text, version):
    metadata = {"torchwave": text.decode(errors="replace")}
    if version > 1:
        metadata["torchwave.checksum"] = _checksum(metadata["torchwave"])
    path.write_bytes(safetensors.torch.save(_stored_tensors(version), metadata))


def _checksum(text):
    return f"{zlib.crc32(text.encode()):08x}"


@functools.cache
def _stored_tensors(version):
    return safetensors.torch.load((stored_folder(version) / SHARD).read_bytes())


def _read(folder, version):
    """The folder's items, or ``None`` if it is refused with an error that names it."""
    try:
        shards = tw.ShardDataset(folder)
        items = [shards[index] for index in range(len(shards))]
    except ValueError as error:
        if folder.name not in str(error):
            raise
        return None

    # Text is whatever the input says. But with checksums, the numbers must be the stored ones.
    repr(items)
    if version > 1:
        for item, stored in zip(items, tw.ShardDataset(stored_folder(version)), strict=False):
            assert _numbers_in(item) == _numbers_in(stored)
    return items


def _numbers_in(item):
    tensors = [leaf for leaf in tree_leaves(item) if isinstance(leaf, torch.Tensor)]
    return sorted(x.numpy().tobytes() for x in tensors)


def _resume(folder, version):
    """Whether a rerun accepts the folder. If it does, the folder can still be read."""
    try:
        with warnings.catch_warnings(action="error"):
            tw.transform_dataset(RAMPS, ramp_transforms, folder, progress=False)
    except ValueError:
        return False

    assert _read(folder, version) is not None
    return True


def mutate(data, most_bytes, seed):
    """Change the bytes or, as that seldom leaves valid JSON, put another value in some place."""
    import atheris

    generator = random.Random(seed)

    # The fuzzer prefers short inputs, and would soon drop the long seeds for good.
    if generator.random() < 0.5:
        data = generator.choice(seeds())

    try:
        root = [json.loads(data[1:])]
        places = list(_places(root))
    except (ValueError, RecursionError):
        places = []
    if not places or generator.random() < 0.3:
        return atheris.Mutate(data, most_bytes)

    container, key = generator.choice(places)
    other_container, other_key = generator.choice(places)
    borrowed = copy.deepcopy(other_container[other_key])
    container[key] = generator.choice([borrowed, [borrowed], generator.choice(ODD_VALUES)])
    if container is not root and generator.random() < 0.1:
        del container[key]
    return (data[:1] + json.dumps(root[0]).encode())[:most_bytes]


def _places(node):
    """Every list or dict within ``node``, with each of its keys."""
    keys = list(node) if isinstance(node, dict) else range(len(node))
    for key in keys:
        yield node, key
        if isinstance(node[key], (list, dict)):
            yield from _places(node[key])


if __name__ == "__main__":
    fuzz(check, seeds(), "torchwave.shards", custom_mutator=mutate)
