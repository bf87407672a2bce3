"""The kernels against ``conv`` on random shapes and strides, and the choice between them."""

import os
from typing import NamedTuple

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import torchwave as tw
from tests.signals import ALL_MODES, BACKENDS, PADDING_MODES, close, noise, python

TOLERANCES = {torch.float64: 1e-12, torch.float32: 3e-5}
ROUND_TRIP = """
import torch, torchwave as tw
x = torch.randn(3, 50)
for _ in range(2):
    assert torch.allclose(tw.idwt(tw.dwt(x, "db2"), "db2"), x, atol=1e-5)
print(tw.backend_for(x))
"""


class Case(NamedTuple):
    """A transform with random taps, and the memory layout of its input."""

    shape: list[int]
    layout: list[int]  # The dims, from the outermost in memory to the innermost.
    gap: int  # The stride of the innermost.
    dtype: torch.dtype
    taps_shape: list[int]
    stride: int
    options: dict  # For `dwt`.


@st.composite
def shapes(draw):
    """Up to four dims, small and large ones mixed, with at most 200,000 elements."""
    ndim = draw(st.integers(1, 4))
    room = draw(st.sampled_from([300, 20_000, 200_000]))
    shape = []
    for _ in range(ndim):
        largest = min(room, draw(st.sampled_from([5, 40, 400, room])))
        shape.append(draw(st.integers(1, largest)))
        room //= shape[-1]
    return shape


@st.composite
def cases(draw):
    shape = draw(shapes())
    ndim = len(shape)
    order = draw(st.permutations(range(ndim)))
    dims = order[: draw(st.integers(1, min(ndim, 3)))]
    channel = order[-1] if len(dims) < ndim and draw(st.booleans()) else None

    stride = draw(st.sampled_from([2, 2, 2, 1, 3, 4, 5]))
    bands = stride + draw(st.sampled_from([0, 0, 1]))
    length = stride * draw(st.integers(1, 5))
    return Case(
        shape=shape,
        layout=draw(st.permutations(range(ndim)) | st.just(list(range(ndim)))),
        gap=draw(st.sampled_from([1, 1, 2])),
        dtype=draw(st.sampled_from(list(TOLERANCES))),
        taps_shape=[bands, length] if channel is None else [shape[channel], bands, length],
        stride=stride,
        options={
            "dim": dims,
            "level": draw(st.integers(1, 3 if len(dims) < 3 else 1)),
            "mode": [draw(st.sampled_from(PADDING_MODES)) for _ in dims],
            "channel_dim": channel or 0,
        },
    )


def results(case, backend):
    """Values and gradients, with fixed taps and with learning ones."""
    torch.manual_seed(1)
    x = noise(*[case.shape[dim] for dim in case.layout], case.gap, dtype=case.dtype)[..., 0]
    x = x.movedim(list(range(x.ndim)), case.layout).requires_grad_()
    taps = (noise(*case.taps_shape) / case.taps_shape[-1] ** 0.5).requires_grad_()

    found = []
    with tw.use_backend(backend):
        for given_taps, inputs in [(taps.detach(), [x]), (taps, [x, taps])]:
            bank = tw.FilterBank(given_taps, stride=case.stride)
            c = tw.dwt(x, bank, **case.options)
            outputs = [c.flatten(), tw.idwt(c, bank)]
            loss = sum(y.square().sum() for y in outputs)
            found += [*outputs, *torch.autograd.grad(loss, inputs)]
    return found


@pytest.mark.filterwarnings("ignore:.*does not reconstruct")
@settings(max_examples=int(os.environ.get("TORCHWAVE_TEST_EXAMPLES", 70)))
@given(cases())
def test_kernels_agree_with_conv(case):
    for ours, reference in zip(results(case, BACKENDS[-1]), results(case, "conv"), strict=True):
        close(ours, reference, TOLERANCES[case.dtype])


@pytest.mark.parametrize("mode", ALL_MODES)
def test_rows_of_every_width_agree_with_conv(mode):
    """Their ends get margins or kernels of their own, which must not carry a NaN anywhere new."""
    for width in [*range(3, 41, 3), 63, 64, 65, 130, 301]:
        lead = [(), (3,), (2, 9)][width // 3 % 3]
        # A long filter extrapolates a short row to 1e5, whose details float32 cannot resolve.
        dtype = torch.float64 if width % 2 or mode == "smooth" else torch.float32
        x = noise(*lead, 1 + width % 11, width, dtype=dtype)
        x[..., 0, -(width % 4)] = torch.nan
        name = ["haar", "db2", "db5", "db12"][width // 2 % 4]
        dim = range(-max(x.ndim - 1, 2), 0)

        found = []
        for backend in (BACKENDS[-1], "conv"):
            with tw.use_backend(backend):
                c = tw.dwt(x, name, level=2, dim=dim, mode=mode)
                found.append([c.flatten(), tw.idwt(c.map(torch.nan_to_num), name)])
        (bands, restored), (conv_bands, conv_restored) = found
        close(bands, conv_bands, TOLERANCES[dtype], has_nan=True)
        close(restored, conv_restored, TOLERANCES[dtype])


def test_a_tap_gradient_of_a_million_terms_keeps_its_digits(backend):
    x, taps = 1 + noise(2, 500_000, 2, dtype=torch.float32), noise(2, 2, grad=True)
    tw.dwt(x, tw.FilterBank(taps), level=1).approx.sum().backward()
    close(taps.grad[0], x.double().sum((0, 1)), 1e-6)


@pytest.mark.usefixtures("threads")
@pytest.mark.parametrize(
    ("shape", "dim"),
    [
        ((1, 700, 530), (1, 2)),
        ((1, 60, 70, 80), (3, 1, 2)),
        ((3, 150_001), 1),
        ((900, 13, 17), (1, 2)),
    ],
    ids=["strips", "volume", "lines", "groups"],
)
def test_threads_share_the_tap_gradient_of_a_level(shape, dim):
    case = Case(
        shape=shape,
        layout=list(range(len(shape))),
        gap=1,
        dtype=torch.float64,
        taps_shape=[2, 6],
        stride=2,
        options={"dim": dim, "level": 2, "mode": "symmetric"},
    )
    with pytest.warns(UserWarning, match="does not reconstruct"):
        pairs = list(zip(results(case, BACKENDS[-1]), results(case, "conv"), strict=True))
    for ours, reference in pairs:
        close(ours, reference)


def test_the_default_on_a_cpu_never_convolves():
    x, taps = torch.randn(2, 9, 20, requires_grad=True), torch.randn(3, 6, requires_grad=True)
    with torch.profiler.profile() as profile:
        for mode in PADDING_MODES:
            tw.dwt(x, tw.FilterBank(taps), dim=(1, 2), mode=mode).flatten().sum().backward()
    names = {event.name for event in profile.events()}
    assert "aten::cat" in names
    assert not [name for name in names if "conv" in name]


def test_a_forced_back_end_runs_or_raises():
    with tw.use_backend("numba"), pytest.raises(ValueError, match="on meta"):
        tw.dwt(torch.zeros(8, device="meta"), "haar")
    with pytest.raises(ValueError, match="did you mean 'numba'"), tw.use_backend("nunba"):
        pass
    assert tw.backend_for(torch.zeros(8)) == "numba"


def test_without_numba_there_is_one_warning():
    script = f"""
import sys, warnings
sys.modules["numba"] = None
warnings.simplefilter("always")
warnings.showwarning = lambda message, *_: print(message)
{ROUND_TRIP}
try:
    with tw.use_backend("numba"):
        tw.dwt(x, "db2")
except RuntimeError as error:
    print(error)
"""
    warning, name, error = python("-c", script).splitlines()
    assert "'numba' cannot load" in warning
    assert name == "conv"
    assert "'numba' cannot run" in error


def test_importing_loads_nothing_heavy():
    script = """
import sys, torch
before = set(sys.modules)
import torchwave
print(*{name.split(".")[0] for name in set(sys.modules) - before}, "torch._dynamo" in sys.modules)
"""
    loaded = set(python("-c", script).split())
    assert "torchwave" in loaded
    assert not loaded & {"numba", "triton", "mpmath", "matplotlib", "pkg_resources", "pywt", "True"}
