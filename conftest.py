"""Fixtures for the tests, and the names that docstring examples take for granted."""

import importlib.util
import os
import sys

import hypothesis
import pytest
import torch

import torchwave as tw
from tests.signals import BACKENDS

if importlib.util.find_spec("triton") is None:  # It exists for Linux only.
    collect_ignore_glob = ["torchwave/engine/gpu/*", "tests/engine/gpu/*"]

os.environ["MPLBACKEND"] = "agg"
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _seeded(doctest_namespace, tmp_path_factory):
    torch.manual_seed(0)
    doctest_namespace.update(tw=tw, torch=torch, folder=tmp_path_factory.getbasetemp())
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def threads():
    """Three threads, however many the suite was given."""
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    yield
    torch.set_num_threads(before)


@pytest.fixture(params=BACKENDS)
def backend(request):
    """Runs a test on each back end of the device."""
    with tw.use_backend(request.param):
        yield request.param
