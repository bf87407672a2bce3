"""Fixtures for the tests, and the names that docstring examples take for granted."""

import gc
import os
import sys

import hypothesis
import pytest
import torch

import torchwave as tw
from tests.signals import BACKENDS

pytest_plugins = ["tests.selection"]

os.environ["MPLBACKEND"] = "agg"
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")

# The compilers make millions of small objects, each few hundred of which would start a collection.
gc.set_threshold(50_000)


def pytest_collection_finish():
    # The modules and the tests live to the end, so the garbage collector need not visit them again.
    gc.freeze()


@pytest.fixture(autouse=True)
def _seeded(doctest_namespace, tmp_path_factory):
    torch.manual_seed(0)
    doctest_namespace.update(tw=tw, torch=torch, folder=tmp_path_factory.getbasetemp())
    yield

    pyplot = sys.modules.get("matplotlib.pyplot")
    if pyplot is not None:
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
