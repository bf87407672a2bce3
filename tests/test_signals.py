"""The comparison that all other tests rely on refuses what it should."""

import math

import numpy as np
import pytest
import torch

from tests.signals import PADDING_MODES, PYWT_MODES, close

ONES = torch.ones(2, dtype=torch.float64)
WITH_NAN = torch.tensor([1, math.nan], dtype=torch.float64)


def test_tensors_arrays_and_floats_can_be_compared():
    close(ONES, np.ones(2))
    close(ONES, [1.0, 1.0])
    close(ONES.float(), ONES, dtype=torch.float32)
    close(WITH_NAN, WITH_NAN, has_nan=True)


@pytest.mark.parametrize(
    ("actual", "expected", "options"),
    [
        pytest.param(ONES + 1e-11, ONES, {}, id="another value"),
        pytest.param(ONES[None], ONES, {}, id="another shape"),
        pytest.param(ONES.float(), ONES, {}, id="another dtype"),
        pytest.param(ONES, ONES, {"dtype": torch.float32}, id="not the stated dtype"),
        pytest.param(WITH_NAN, ONES, {}, id="a NaN"),
        pytest.param(WITH_NAN, WITH_NAN, {}, id="a NaN in both"),
        pytest.param(ONES, ONES, {"has_nan": True}, id="a missing NaN"),
        pytest.param(WITH_NAN.flip(0), WITH_NAN, {"has_nan": True}, id="a NaN elsewhere"),
        pytest.param([math.inf, 2.0], [math.inf, 1.0], {}, id="an error beside infinity"),
    ],
)
def test_close_refuses(actual, expected, options):
    with pytest.raises(AssertionError):
        close(actual, expected, **options)


def test_no_mode_of_pywavelets_drops_out_of_the_lists():
    assert set(PYWT_MODES) <= set(PADDING_MODES)
