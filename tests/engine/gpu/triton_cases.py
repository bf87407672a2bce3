"""The Triton kernels against ``conv``, under the interpreter or on a GPU.

Triton reads ``TRITON_INTERPRET`` when it is imported, so `test_triton` runs this file in a process
of its own. Under the interpreter, every test also has its loads and stores watched.
"""

import pytest
import torch
import triton

import torchwave as tw
from tests.engine.forms import MODES, form_of, step
from tests.engine.gpu.triton_watch import Watch
from tests.signals import DEVICE, close, noise, random_bank
from torchwave.engine import conv
from torchwave.engine.form import Axis
from torchwave.engine.gpu import backend, kernels
from torchwave.engine.run import analyse


@pytest.fixture(autouse=True)
def watch(monkeypatch):
    return Watch(monkeypatch) if triton.knobs.runtime.interpret else None


def agree(shape, form, dtype=torch.float64, tolerance=1e-12, has_nan=False):
    """Compare the three derivatives of a form, for random operands, with ``conv`` in float64."""
    weights = noise(1 if form.channel is None else shape[form.channel], form.width)
    signal, *bands = [noise(*sizes, dtype=dtype) for sizes in [shape, *form.band_shapes(shape)]]
    if has_nan:
        for operand in [signal, *bands]:
            operand.fill_diagonal_(torch.nan)  # In each line, at another place.

    wide_signal = signal.double()
    wide_bands = [band.double() for band in bands]
    found = [*backend.analysis(signal, weights, form), backend.synthesis(bands, weights, form)]
    expected = [
        *conv.analysis(wide_signal, weights, form),
        conv.synthesis(wide_bands, weights, form),
    ]
    for ours, reference in zip(found, expected, strict=True):
        close(ours, reference, tolerance, dtype=dtype, has_nan=has_nan)

    if len(form.levels[0]) == 1:
        gradient = backend.tap_gradient(signal, bands, form)
        reference = conv.tap_gradient(wide_signal, wide_bands, form)
        close(gradient, reference, tolerance, has_nan=has_nan)


@pytest.mark.parametrize("mode", MODES)
def test_a_step_in_every_mode(mode):
    agree((2, 2, 13, 3), form_of(step(-2, 13, mode, centring=1), channel=-3))


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("mode", MODES)
def test_a_signal_shorter_than_the_filter(mode, size):
    agree((2, size), form_of(step(-1, size, mode, length=6)))


@pytest.mark.parametrize("mode", ["reflect", "antireflect", "smooth"])
def test_two_samples_that_are_both_ends(mode):
    agree((2, 2), form_of(step(-1, 2, mode)))


@pytest.mark.parametrize("mode", MODES)
def test_a_plane_in_every_mode(mode):
    second = MODES[MODES.index(mode) - 3]
    agree((2, 11, 13), form_of(step(-1, 13, second, centring=-1), step(-2, 11, mode, centring=1)))


@pytest.mark.parametrize(("mode", "size"), [("reflect", 5), ("interval", 14)])
def test_blocks_at_every_distance_from_the_edges(mode, size):
    agree((size, kernels.BLOCK.value), form_of(step(-2, size, mode, centring=1)))


@pytest.mark.parametrize(
    ("mode", "bands", "stride", "length"),
    [
        ("periodization", 3, 3, 9),
        ("interval", 3, 3, 6),
        ("symmetric", 3, 2, 4),
        ("periodic", 2, 1, 3),
        ("zero", 5, 4, 7),
        ("smooth", 2, 2, 10),
    ],
)
def test_other_banks(mode, bands, stride, length):
    agree((2, 19), form_of(step(-1, 19, mode, bands, stride, length)))


@pytest.mark.parametrize(("mode", "count", "offset"), [("periodic", 9, 4), ("zero", 21, 12)])
def test_dilated_filters(mode, count, offset):
    dilated = Axis(-1, 9, count, 2, 1, 4, offset, mode, dilation=4)
    agree((2, 9), form_of(dilated))
    agree((3, 9), form_of(dilated, Axis(-2, 3, 3, 2, 1, 2, 0, "periodic", dilation=2)))
    agree((1, 600), form_of(Axis(-1, 600, 570, 2, 1, 2, 0, "zero", dilation=30)))


def test_dims_apart_with_taps_for_each_channel():
    steps = step(-4, 5, "symmetric", 3, 3, 3), step(-2, 6, "periodic")
    agree((2, 3, 2, 5, 2, 6, 2), form_of(*steps, channel=-6))


def test_three_dims_in_any_order():
    steps = [step(-2, 3, "zero", 3, 2, 2), step(-3, 4, "wrap"), step(-1, 5, "zero", length=2)]
    agree((2, 4, 3, 5), form_of(*steps))


def test_more_bands_than_pointers(monkeypatch):
    monkeypatch.setattr(backend, "_POINTERS", (2,))
    agree((2, 7), form_of(step(-1, 7, "zero", 3, 3, 3)))
    agree((2, 4, 5), form_of(step(-1, 5, "zero"), step(-2, 4, "zero")))


def test_programs_that_take_several_strips(monkeypatch):
    monkeypatch.setattr(backend, "_programs", lambda device: 2)
    monkeypatch.setattr(backend, "_BUFFER", 40)
    monkeypatch.setattr(backend, "_plan", backend._plan.__wrapped__)
    agree((1, 13, 10), form_of(step(-1, 10, "zero", length=2), step(-2, 13, "zero", length=2)))


def test_64_bit_indices(monkeypatch):
    monkeypatch.setattr(backend, "_NARROW", 0)
    monkeypatch.setattr(backend, "_plan", backend._plan.__wrapped__)
    agree((2, 13), form_of(step(-1, 13, "interval", centring=1), channel=-2))
    agree((2, 5, 6), form_of(step(-1, 6, "antireflect"), step(-2, 5, "periodic")))


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32])
def test_shorter_floats(dtype):
    tolerance = torch.finfo(dtype).eps + 1e-6
    agree((2, 30), form_of(step(-1, 30, "symmetric")), dtype, tolerance)
    agree((2, 6, 7), form_of(step(-1, 7, "zero"), step(-2, 6, "zero")), dtype, tolerance)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_sums_and_buffers_are_float32(dtype):
    """The first step makes 4097 and 4096, which are one number in 16 bits."""
    form = form_of(step(-2, 2, "zero", length=2), step(-1, 2, "zero", length=2))
    x = torch.tensor([[4096, 4096], [1, 0]], dtype=dtype, device=DEVICE)
    weights = torch.tensor([[1.0, 1, 1, -1] * 2], dtype=torch.float64, device=DEVICE)
    assert backend.analysis(x, weights, form)[2].item() == 1


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("mode", MODES)
def test_a_nan_reaches_what_it_reaches_on_conv(mode):
    agree((11, 11), form_of(step(-1, 11, mode, centring=1)), has_nan=True)


@pytest.mark.parametrize("learning", [False, True])
def test_gradients_of_a_transform_and_its_inverse(learning):
    x = noise(2, 2, 7, 6, grad=True)
    taps = random_bank(2, 2, channels=2).analysis.to(DEVICE).requires_grad_(learning)
    inputs = [x, taps] if learning else [x]

    def results(name):
        with tw.use_backend(name):
            assert tw.backend_for(x) == name
            bank = tw.FilterBank(taps)
            c = tw.dwt(x, bank, level=2, dim=-2 if learning else (-2, -1))
            outputs = c.flatten(), tw.idwt(c, bank)
        first = torch.autograd.grad(sum(y.sin().sum() for y in outputs), inputs, create_graph=True)
        return *outputs, *first, *torch.autograd.grad(sum(g.square().sum() for g in first), inputs)

    for ours, reference in zip(results("triton"), results("conv"), strict=True):
        close(ours, reference)


def test_a_full_graph_holds_the_kernels():
    form, graphs = form_of(step(-1, 10, "symmetric")), []
    x, weights = noise(2, 10, grad=True), noise(1, form.width)

    def record(graph, inputs):
        graphs.append(graph.code)
        return graph

    def transform(x):
        return torch.cat(analyse(x, weights, form))

    with tw.use_backend("triton"):
        found = torch.compile(transform, fullgraph=True, backend=record)(x)
    assert "torchwave.partial" in graphs[0]
    assert "'triton'" in graphs[0]
    with tw.use_backend("conv"):
        close(found, transform(x))


def test_bands_of_the_wrong_size_are_refused():
    form = form_of(step(-1, 8, "zero"))
    with pytest.raises(ValueError, match="the bands must be"):
        backend.synthesis([noise(1, 5), noise(1, 4)], noise(1, form.width), form)


if triton.knobs.runtime.interpret:

    @pytest.mark.parametrize("dims", [[-1], [-2], [-2, -1]])
    def test_a_warp_reads_neighbouring_samples(watch, dims):
        shape = 1, 4, 128
        agree(shape, form_of(*[step(dim, shape[dim], "zero") for dim in dims]))
        # 32 lanes a stride of 2 apart span 64 elements; a little more where a row ends.
        assert 0 < watch.most_sectors <= 64 // 4 + 2

    def test_the_watch_sees_a_read_out_of_bounds(monkeypatch):
        monkeypatch.setattr(backend, "_check_bands", lambda *arguments, like: None)
        form = form_of(step(-1, 8, "zero"))
        with pytest.raises(triton.TritonError, match="outside its tensors"):
            backend.synthesis([noise(1, 5), noise(1, 4)], noise(1, form.width), form)

    def test_the_watch_sees_a_missing_barrier(watch, monkeypatch):
        monkeypatch.setattr(watch, "barrier", lambda: None)
        with pytest.raises(triton.TritonError, match="no barrier"):
            agree((4, 4), form_of(step(-1, 4, "zero"), step(-2, 4, "zero")))
