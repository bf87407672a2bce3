"""Damaged bank files and snapshots are refused, with the checks that the fuzzer makes."""

import json
import pickle
import random

import pytest
import torch

import torchwave as tw
from tests.fuzz.banks import check, seeds, with_odd_value
from torchwave.banks.snapshot import freeze_detached, thaw


def test_the_seeds_and_some_of_their_mutations(tmp_path):
    rng = random.Random(0)
    for seed in seeds(tmp_path):
        check(seed)
        for _ in range(8):
            check(with_odd_value(seed, rng))
            check(seed[: rng.randrange(len(seed))])


def test_a_short_file_cannot_ask_for_gigabytes_of_padding(tmp_path):
    entries = {"kind": "torchwave.FilterBank", "format": 1, "analysis": [[1]] * 60_000}
    (tmp_path / "bank.json").write_text(json.dumps(entries))
    with pytest.raises(ValueError, match="zeros to fill the stride"):
        tw.FilterBank.load(tmp_path / "bank.json")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (b"[2, 4]", b"[2, 9]", "numbers left"),
        (b"[2, 4]", b"[1, 4]", "does not account"),
        (b'"stages"', b'"stagez"', "unknown entries"),
        (b'"stride": 2', b'"stride": 0', "stride"),
    ],
)
def test_a_damaged_snapshot_in_a_pickle_is_refused(old, new, words):
    stored = pickle.dumps(tw.nn.DWT(tw.FilterBank(tw.wavelet("db2").analysis), level=1))
    assert old in stored
    with pytest.raises(ValueError, match=f"snapshot.*{words}"):
        pickle.loads(stored.replace(old, new))(torch.zeros(16))


@pytest.mark.parametrize(
    "header",
    [
        b"[[4, 16, true, 1], [3]]",
        b"[[0, 16, true, 1], [4]]",
        b"[[4, 12, true, 1], [4]]",
        b"[[4, 16, true, 7], [4]]",
        b"[[4, 16], [4]]",
        b"7",
    ],
)
def test_angles_must_fit_their_structure(header):
    assert thaw(b"cosine\0[[4, 16, true, 1], [4]]\0" + bytes(32)).is_orthogonal
    with pytest.raises(ValueError, match="snapshot"):
        thaw(b"cosine\0" + header + b"\0" + bytes(32))


def test_stages_that_are_not_orthogonal_make_no_edges():
    layers = torch.eye(2, dtype=torch.float64)[None]
    snapshot = freeze_detached(tw.FilterBank.from_stages(layers, []))
    doubled = snapshot.replace(layers.numpy().tobytes(), (2 * layers).numpy().tobytes())
    with pytest.raises(ValueError, match="needs an orthogonal bank"):
        tw.dwt(torch.zeros(8), thaw(doubled), mode="interval")
