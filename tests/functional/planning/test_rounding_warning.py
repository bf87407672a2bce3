"""A round trip is accurate for its type, or its inverse says how far off it may be."""

import re
import warnings

import pytest
import torch

import torchwave as tw
from tests.signals import noise

IMAGE = (-2, -1)


def by_dwt(mode):
    return lambda x, w, dim: tw.idwt(tw.dwt(x, w, dim=dim, mode=mode), w)


def by_wmt(x, w, dim):
    return tw.iwmt(tw.wmt(x, w, dim=dim), w)


def by_smooth_mwt(x, w, dim):
    return tw.imwt(tw.mwt(x, w, dim=dim, mode="smooth"), w)


def by_stream(x, w, dim):
    forward, inverse = tw.StreamingDWT(w, level=4, dim=dim), tw.StreamingIDWT(w)
    pieces = [inverse.push(forward.push(chunk)) for chunk in x.chunk(2, dim[0])]
    return torch.cat([*pieces, inverse.push(forward.flush()), inverse.flush()], dim[0])


def by_segments(x, w, dim):
    segments = [tw.Segment(9), tw.Segment(None, w, level=4)]
    return tw.itvt(tw.tvt(x, segments, dim=dim), segments, dim=dim)


ROUND_TRIPS = {
    "dwt": by_dwt("symmetric"),
    "interval": by_dwt("interval"),
    "wmt": by_wmt,
    "lwt": lambda x, w, dim: tw.ilwt(tw.lwt(x, w, dim=dim), w),
    "steps": lambda x, w, dim: tw.ilwt(tw.lwt(x, w, dim=dim, mode="periodization"), w),
    "wpt": lambda x, w, dim: tw.iwpt(tw.wpt(x, w, level=4, dim=dim), w),
    "fsdwt": lambda x, w, dim: tw.ifsdwt(tw.fsdwt(x, w, dim=dim), w),
    "mra": lambda x, w, dim: sum(tw.mra(x, w, dim=dim, transform="dwt", mode="symmetric")),
    "stream": by_stream,
    "tvt": by_segments,
}


def outcome(round_trip, x, wavelet, dim):
    """The largest error of a round trip of unit noise, and the warnings on the way."""
    with warnings.catch_warnings(record=True) as caught, tw.use_backend("conv"):
        warnings.simplefilter("always")
        y = round_trip(x, wavelet, dim)
    return (y - x).abs().max().item(), [str(warning.message) for warning in caught]


def stated_error(message):
    return float(re.search(r"off by (\S+) of", message)[1])


@pytest.mark.parametrize(
    ("round_trip", "wavelet", "shape", "dtype"),
    [
        (by_wmt, "db6", (8, 128, 128), torch.float32),
        (by_wmt, "coif5", (8, 127, 129), torch.float32),
        (by_wmt, "coif4", (8, 33, 32, 34), torch.complex64),
        (by_wmt, "db5", (8, 50_001), torch.float32),
        (by_wmt, "db12", (8, 1001), torch.float64),
        (by_wmt, "db5", (8, 1001), torch.float16),
        (by_wmt, "db5", (8, 65, 65), torch.bfloat16),
        (by_dwt("smooth"), "rbio3.1", (8, 10_001), torch.float32),
        (by_dwt("antireflect"), "rbio3.1", (8, 129, 128), torch.float32),
        (by_smooth_mwt, "ghm", (8, 131_073), torch.float32),
    ],
)
def test_one_warning_gives_the_error(round_trip, wavelet, shape, dtype):
    x = torch.randn(shape, dtype=dtype)
    error, (message,) = outcome(round_trip, x, wavelet, tuple(range(1, len(shape))))
    assert error / 10 < stated_error(message) < 20 * error
    assert wavelet in message
    assert str(dtype) in message


@pytest.mark.parametrize("name", ROUND_TRIPS)
def test_every_inverse_warns_of_a_pair_that_loses_digits(name):
    x = torch.randn(2, 160, 161, dtype=torch.bfloat16)
    error, messages = outcome(ROUND_TRIPS[name], x, "kt6", IMAGE)
    assert error > 0.1
    assert "magnifies errors" in messages[0]
    assert max(map(stated_error, messages)) > error / 10


def test_a_transmultiplexer_warns_too():
    x = torch.zeros(1024, dtype=torch.bfloat16)
    with pytest.warns(tw.TorchwaveWarning, match="magnifies errors"), tw.use_backend("conv"):
        tw.demultiplex(x, "kt6", level=6)


@pytest.mark.parametrize("name", ROUND_TRIPS)
@pytest.mark.parametrize("wavelet", ["haar", "db2", "sym4", "bior2.2", "bior4.4"])
def test_the_usual_wavelets_raise_no_alarm_in_the_coarsest_type(wavelet, name):
    x = torch.randn(64, 65, dtype=torch.bfloat16)
    error, messages = outcome(ROUND_TRIPS[name], x, wavelet, IMAGE)
    assert not messages
    assert error < 0.2


def test_the_advice_helps():
    x = noise(128, 128)
    _, (message,) = outcome(by_wmt, x.float(), "coif4", IMAGE)
    assert "transform in torch.float64" in message

    error, messages = outcome(by_wmt, x, "coif4", IMAGE)
    assert not messages
    assert error < 1e-10


def test_the_warning_comes_at_every_call_and_leaves_the_random_numbers_alone():
    c = tw.wmt(torch.randn(333), "db7")
    state = torch.get_rng_state()
    for _ in range(2):
        with pytest.warns(tw.TorchwaveWarning, match="magnifies errors"):
            tw.iwmt(c, "db7")
    assert torch.equal(torch.get_rng_state(), state)


def test_a_bank_that_learns_is_judged_too():
    x = torch.randn(2, 1001)
    _, messages = outcome(by_wmt, x, tw.nn.LatticeBank.from_bank("sym6"), -1)
    assert not messages
    _, (message,) = outcome(by_wmt, x, tw.nn.LatticeBank.from_bank("db6"), -1)
    assert "magnifies errors" in message


def test_a_compiled_inverse_warns_as_it_is_compiled():
    c = tw.wmt(torch.randn(301), "db9", level=3)
    inverse = torch.compile(lambda c: tw.iwmt(c, "db9"), backend="eager", fullgraph=True)
    with pytest.warns(tw.TorchwaveWarning, match="magnifies errors"):
        inverse(c)
