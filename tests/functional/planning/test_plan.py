"""The planner takes filters by level, and what it derives from a fixed bank is computed once."""

import pytest
import torch

import torchwave as tw
from tests.signals import close, noise, random_bank
from torchwave.catalog.resolve import derived_from_bank, source_of
from torchwave.engine.run import analyse
from torchwave.functional.planning.filters import Line
from torchwave.functional.planning.inverse import invert
from torchwave.functional.planning.lines import scalar_line
from torchwave.functional.planning.plan import plan_for
from torchwave.functional.planning.request import Scheme, forward_request

PLANE = (-2, -1)


def first_level_then_db2(request, index):
    """The request's bank for the first level, and db2 for all the others."""
    later = request._replace(sources=("db2",) * len(request.dims))
    return Line(scalar_line(request, index).filters + scalar_line(later, index).filters)


TWO_BANKS = Scheme("dwt", first_level_then_db2)


@pytest.mark.parametrize("mode", ["symmetric", "periodization"])
@pytest.mark.parametrize("learning", [False, True])
def test_a_bank_for_each_level_equals_one_transform_after_the_other(mode, learning, backend):
    x = noise(2, 37, 50)
    first = tw.FilterBank(random_bank(2, 4).analysis.requires_grad_(learning))
    request = forward_request(x, first, TWO_BANKS, level=3, dim=PLANE, mode=mode, channel_dim=1)
    plan = plan_for(request)
    c = plan.as_coefficients(analyse(x, plan.weights, plan.form))

    fine = tw.dwt(x, first, level=1, dim=PLANE, mode=mode)
    coarse = tw.dwt(fine.approx, "db2", level=2, dim=PLANE, mode=mode)
    close(
        c.flatten(), torch.cat([coarse.flatten(), fine.flatten()[:, fine.approx[0].numel() :]], 1)
    )

    close(invert(c, first, TWO_BANKS), x)
    close(invert(c.replace(shape=None), first, TWO_BANKS)[:, :37], x)


def test_the_dims_of_an_image_share_the_taps_of_one_bank():
    def width(wavelet):
        x = noise(20, 31)
        scheme = Scheme("dwt", scalar_line)
        request = forward_request(
            x, wavelet, scheme, level=2, dim=PLANE, mode="zero", channel_dim=1
        )
        return plan_for(request).form.width

    assert (width("db2"), width(("db2", "db3"))) == (8, 8 + 12)


@pytest.fixture
def lowpass_sum():
    """A derived value, which counts how often it is computed."""

    @derived_from_bank()
    def derive(bank: tw.FilterBank, factor: float) -> tuple[torch.Tensor, int]:
        derive.calls += 1
        return factor * bank.analysis[0].sum(), bank.length

    derive.calls = 0
    return derive


def test_what_is_derived_from_a_fixed_bank_is_computed_once(lowpass_sum):
    cpu = torch.device("cpu")
    for bank in (tw.wavelet("db2"), source_of(tw.wavelet("db2"))):
        total, length = lowpass_sum(bank, cpu, 3.0)
        close(total, 3 * 2**0.5)
        assert length == 4
    assert lowpass_sum.calls == 1


def test_what_is_derived_from_a_learning_bank_follows_its_taps(lowpass_sum):
    taps = tw.wavelet("db2").analysis.requires_grad_()
    bank = tw.FilterBank(taps)
    for _ in range(2):
        lowpass_sum(bank, torch.device("cpu"), 3.0)[0].backward()

    assert lowpass_sum.calls == 2
    assert taps.grad.tolist() == [[6] * 4, [0] * 4]
