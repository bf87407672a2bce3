import pytest

import torchwave as tw


@pytest.mark.parametrize("length", [4, 6, 10])
def test_a_start_of_zeros_gets_the_advice_of_any_start_that_fails(length):
    with pytest.raises(ArithmeticError, match="another start may find it"):
        tw.design.generalized_coiflet(length, start=[0] * length)
