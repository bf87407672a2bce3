"""Fixtures for the tests, and the names that docstring examples take for granted."""

import hypothesis
import pytest
import torch

import torchwave as tw
from tests.signals import BACKENDS

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _seeded(doctest_namespace, tmp_path_factory):
    torch.manual_seed(0)
    doctest_namespace.update(tw=tw, torch=torch, folder=tmp_path_factory.getbasetemp())


@pytest.fixture(params=BACKENDS)
def backend(request):
    """Runs a test on each back end of the device."""
    with tw.use_backend(request.param):
        yield request.param
