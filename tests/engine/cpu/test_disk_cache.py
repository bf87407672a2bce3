"""Machine code on disk: it is used when it is whole, and nothing that befalls it is an error."""

import errno
import os
import shutil
from pathlib import Path

import numba
import pytest
from numba import types

from tests.engine.cpu.tiny_kernels import DIGEST, triple
from torchwave.engine.cpu import compiling, target
from torchwave.engine.cpu.cache_entry import CacheEntry


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    folder = tmp_path / "cache"
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(folder))
    return folder


def origin_of_code(number_type=types.int64, digest=DIGEST):
    """Get the tiny function as a new process would, check it, and say where its code is from."""
    function = compiling.specialised.__wrapped__(triple, digest, (number_type,), for_python=True)
    assert function(7) == 21
    return "disk" if function.stats.cache_hits else "compiler"


def flip_a_bit(file):
    data = bytearray(file.read_bytes())
    data[len(data) // 4] ^= 1
    file.write_bytes(data)


DAMAGES = {
    "truncated": lambda file: os.truncate(file, file.stat().st_size // 2),
    "emptied": lambda file: os.truncate(file, 0),
    "flipped": flip_a_bit,
    "deleted": Path.unlink,
}


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("suffix", [".nbi", ".nbc", ".sha256"])
def test_a_damaged_file_is_never_loaded_and_is_replaced(cache, suffix, damage):
    assert origin_of_code() == "compiler"
    (file,) = cache.rglob(f"*{suffix}")
    DAMAGES[damage](file)
    assert [origin_of_code(), origin_of_code()] == ["compiler", "disk"]


def test_whole_code_under_the_wrong_name_is_not_loaded(cache):
    origin_of_code(types.int64)
    origin_of_code(types.float64)
    first, second = cache.rglob("*.nbc")
    code = first.read_bytes()
    first.write_bytes(second.read_bytes())
    second.write_bytes(code)
    assert origin_of_code(types.int64) == origin_of_code(types.float64) == "compiler"


def test_types_sources_and_processors_share_no_file(cache, monkeypatch):
    """Numba takes no lock on an index, so two processes must never add to the same one."""
    origin_of_code()
    origin_of_code(types.float64)
    origin_of_code(digest="of other sources")
    monkeypatch.setattr(target, "DESCRIPTION", "of another processor")
    origin_of_code()
    assert len(list(cache.rglob("*.nbi"))) == len(list(cache.rglob("*.1.nbc"))) == 4


@pytest.mark.parametrize("suffix", [".nbi", ".nbc", ".sha256"])
def test_a_disk_that_fills_up_at_any_file_costs_only_the_cache(cache, monkeypatch, suffix):
    replace = os.replace

    def replace_unless_full(source, destination):
        if str(destination).endswith(suffix):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        replace(source, destination)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace_unless_full)
        assert origin_of_code() == origin_of_code() == "compiler"
    assert [origin_of_code(), origin_of_code()] == ["compiler", "disk"]


def test_damage_that_cannot_be_deleted_is_not_loaded(cache, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    origin_of_code()
    flip_a_bit(next(cache.rglob("*.nbc")))
    monkeypatch.setattr(Path, "unlink", refuse)
    assert origin_of_code() == "compiler"


@pytest.mark.parametrize("is_blocked", [False, True])
def test_the_folder_may_vanish_after_the_check(cache, monkeypatch, is_blocked):
    def check_and_remove(entry):
        shutil.rmtree(cache)
        if is_blocked:
            cache.touch()
        return True

    origin_of_code()
    monkeypatch.setattr(CacheEntry, "is_intact", check_and_remove)
    assert origin_of_code() == "compiler"


def test_files_that_numba_keeps_elsewhere_are_not_trusted(monkeypatch):
    monkeypatch.setattr(CacheEntry, "_files", lambda entry: [])
    assert origin_of_code() == origin_of_code() == "compiler"


def test_without_its_sources_a_function_is_not_kept(cache, tmp_path):
    digest = compiling.digest_of(tmp_path / "archive.zip" / "kernels.py")
    assert origin_of_code(digest=digest) == "compiler"
    assert not cache.exists()
