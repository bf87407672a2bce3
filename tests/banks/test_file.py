import json
import os

import pytest
import torch

import torchwave as tw
from tests.signals import DATA, close, random_bank


@pytest.mark.parametrize(
    "make",
    [lambda: tw.wavelet("bior4.4"), lambda: random_bank(4, 3, stride=3, channels=2)],
    ids=["biorthogonal", "oversampled per channel"],
)
def test_every_tap_survives(make, tmp_path):
    bank = make()
    bank.save(tmp_path / "bank.json")
    loaded = tw.FilterBank.load(tmp_path / "bank.json")
    assert repr(loaded) == repr(bank)
    assert torch.equal(loaded.analysis, bank.analysis)
    assert torch.equal(loaded.synthesis, bank.synthesis)


def test_a_stored_file_of_format_1_opens():
    bank = tw.FilterBank.load(DATA / "bank_format_1.json")
    assert bank.name == "bior2.2"
    close(bank.analysis[0] * 2**2.5, [-1.0, 2, 6, 2, -1, 0])
    close(bank.synthesis[0] * 2**1.5, [0.0, 1, 2, 1, 0, 0])


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    tw.wavelet("db2").save(tmp_path / "bank.json")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match=r"bank\.json"):
        tw.wavelet("db3").save(tmp_path / "bank.json")
    assert tw.FilterBank.load(tmp_path / "bank.json").name == "db2"
    assert os.listdir(tmp_path) == ["bank.json"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 2}, "format 2"),
        ({"kind": "other"}, "kind"),
        ({"analysis": [[1, "2"]]}, "real numbers"),
        ({"analysis": [[1, float("inf")]] * 2}, "finite"),
        ({"stride": -1}, "stride"),
        ({"strid": 2}, "unknown entries"),
        ({"stages": 3}, "stages"),
    ],
)
def test_a_wrong_entry_is_named(change, words, tmp_path):
    fields = json.loads((DATA / "bank_format_1.json").read_text())
    (tmp_path / "bank.json").write_text(json.dumps(fields | change))
    with pytest.raises(ValueError, match=words):
        tw.FilterBank.load(tmp_path / "bank.json")


@pytest.mark.parametrize(
    "data", [b"", b'{"kind"', b"\xff\xfe\x00", b"[" * 100_000, b"[]"], ids=range(5)
)
def test_damaged_files_are_refused(data, tmp_path):
    (tmp_path / "bank.json").write_bytes(data)
    with pytest.raises(ValueError, match="cannot load a bank"):
        tw.FilterBank.load(tmp_path / "bank.json")


def test_an_oversized_file_is_refused(tmp_path):
    with open(tmp_path / "bank.json", "wb") as file:
        file.truncate(64 * 2**20 + 1)
    with pytest.raises(ValueError, match="limit"):
        tw.FilterBank.load(tmp_path / "bank.json")
