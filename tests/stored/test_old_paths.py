"""The old paths of modules answer, and nothing in the package relies on them or takes one."""

import importlib

import pytest

import torchwave as tw
from tests.signals import ROOT
from torchwave._moved import DISSOLVED_PACKAGES, MOVED

PACKAGE = ROOT / "torchwave"


@pytest.mark.parametrize("old_path", [*MOVED, *DISSOLVED_PACKAGES])
def test_no_module_has_taken_an_old_path(old_path):
    place = PACKAGE.joinpath(*old_path.split("."))
    assert not place.with_suffix(".py").exists()
    assert not (place / "__init__.py").exists()


def test_no_module_imports_an_old_path():
    source = "\n".join(path.read_text() for path in PACKAGE.rglob("*.py"))
    assert [path for path in MOVED if f"from torchwave.{path} import" in source] == []


def test_the_warning_keeps_the_path_by_which_filters_name_it():
    assert importlib.import_module("torchwave.banks.checks").TorchwaveWarning is tw.TorchwaveWarning
    assert tw.banks.checks.TorchwaveWarning is tw.TorchwaveWarning
