"""Objects that an earlier release pickled open whole, and new pickles name the same classes."""

import inspect
import io
import json
import sys
import zipfile

import pytest
import torch

from tests.signals import DATA, ROOT, python
from tests.stored.interface import public_objects
from tests.stored.samples import SAMPLES, evidence, load_safely, saved

ARCHIVES = sorted(DATA.glob("pickles_format_*.zip"))

# These have no sample of their own.
NOT_STORED = {
    "Dictionary",  # It holds closures, so that it cannot be pickled.
    "BaseNode",  # The nodes are stored inside their trees.
    "Node",
    "Node2D",
    "NodeND",
}

holds_a_posix_path = pytest.mark.skipif(
    sys.platform == "win32",
    reason="the stored ShardDataset holds a PosixPath, which cannot be made on Windows",
)


def read(archive, name):
    with zipfile.ZipFile(archive) as opened:
        return opened.read(name)


def allowed_classes(archive):
    """For each sample, what ``weights_only=True`` had to allow; ``None`` if nothing would do."""
    return json.loads(read(archive, "allowed.json"))


def stored_samples(only_safe=False):
    return [
        pytest.param(
            archive,
            name,
            id=f"{archive.stem} {name}",
            marks=[holds_a_posix_path] if name == "ShardDataset" else [],
        )
        for archive in ARCHIVES
        for name, allowed in allowed_classes(archive).items()
        if allowed is not None or not only_safe
    ]


def assert_is_whole(item, archive, name):
    expected = torch.load(io.BytesIO(read(archive, f"{name}.expected.pt")))
    torch.testing.assert_close(evidence(name, item), expected, atol=1e-10, rtol=1e-10)


@pytest.fixture(autouse=True)
def _at_the_root(monkeypatch):
    monkeypatch.chdir(ROOT)  # The stored ShardDataset has a relative path.


@pytest.mark.parametrize(("archive", "name"), stored_samples())
def test_a_stored_pickle_gives_the_results_that_it_gave(archive, name):
    item = torch.load(io.BytesIO(read(archive, f"{name}.pt")), weights_only=False)
    assert repr(item)
    assert_is_whole(item, archive, name)


@pytest.mark.parametrize(("archive", "name"), stored_samples(only_safe=True))
def test_a_list_of_safe_globals_opens_the_stored_pickle_and_a_new_one(archive, name):
    allowed = allowed_classes(archive)[name]
    stored = read(archive, f"{name}.pt")
    assert_is_whole(load_safely(stored, allowed), archive, name)

    stored_again = saved(load_safely(stored, allowed))
    assert_is_whole(load_safely(stored_again, allowed), archive, name)


@holds_a_posix_path
@pytest.mark.parametrize("first", ["DWT", "FitResult"])
def test_pickles_open_in_a_process_that_has_not_imported_torchwave(first):
    """The first pickle has to import the package by an old path, which may have no folder left."""
    program = """if True:
        import io, json, sys, zipfile, torch

        archive = zipfile.ZipFile(sys.argv[1])
        names = [sys.argv[2], *json.loads(archive.read("allowed.json"))]
        assert "torchwave" not in sys.modules
        for name in names:
            item = torch.load(io.BytesIO(archive.read(name + ".pt")), weights_only=False)
            print(type(item).__name__)
    """
    kinds = python("-c", program, ARCHIVES[0], first).split()
    assert kinds[0] == first
    assert len(kinds) == 1 + len(allowed_classes(ARCHIVES[0]))


def test_every_sample_is_in_an_archive():
    assert {name for archive in ARCHIVES for name in allowed_classes(archive)} == set(SAMPLES)


@holds_a_posix_path
def test_every_public_class_has_a_stored_pickle():
    stored = set()
    for archive in ARCHIVES:
        for name in allowed_classes(archive):
            item = torch.load(io.BytesIO(read(archive, f"{name}.pt")), weights_only=False)
            stored |= {type(item), *map(type, item if type(item) in (list, tuple) else [])}

    classes = [item for item in public_objects().values() if inspect.isclass(item)]
    storable = [kind for kind in classes if not issubclass(kind, Warning)]
    concrete = [kind for kind in storable if not inspect.isabstract(kind)]
    assert {kind.__name__ for kind in concrete if kind not in stored} == NOT_STORED
