"""The ``triton`` back end: its values, its launches, and when it is chosen."""

import sys
import types
import warnings
from pathlib import Path

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import torchwave as tw
from tests.engine.forms import form_of, step
from tests.engine.stand_ins import OnCuda
from tests.signals import DEVICE, close, noise, python
from torchwave.engine import conv, dispatch
from torchwave.engine.form import Form
from torchwave.engine.gpu import backend, kernels, trial

CASES = Path(__file__).with_name("triton_cases.py")
on_a_gpu = pytest.mark.skipif(DEVICE.type != "cuda", reason="needs make test DEVICE=cuda")


def test_interpreted_kernels_agree_with_conv():
    python("-m", "pytest", "-q", CASES, TRITON_INTERPRET="1", TORCHWAVE_TEST_DEVICE="cpu")


@on_a_gpu
def test_compiled_kernels_agree_with_conv():
    python("-m", "pytest", "-q", CASES, timeout=1800)


@on_a_gpu
def test_a_cuda_graph_replays_a_round_trip():
    x, graph = noise(2, 3, 40, 50), torch.cuda.CUDAGraph()
    assert tw.backend_for(x) == "triton"

    def doubled():
        return tw.idwt(tw.dwt(x, "db2", level=2, dim=(-2, -1)).map(lambda band: 2 * band), "db2")

    doubled()
    with torch.cuda.graph(graph):
        y = doubled()
    x.normal_()
    graph.replay()
    close(y, 2 * x)


class Operators(TorchDispatchMode):
    """The names of all the kernels and operators that run, except allocations."""

    def __init__(self, monkeypatch):
        super().__init__()
        self.names = []
        monkeypatch.setattr(backend, "launch", lambda kernel, *_: self.names.append(kernel))

    def __torch_dispatch__(self, operator, types, arguments, keywords=None):
        if operator is not torch.ops.aten.new_empty.default:
            self.names.append(operator.__name__.split(".")[0])
        return operator(*arguments, **keywords or {})


@pytest.mark.parametrize("mode", ["symmetric", "interval"])
@pytest.mark.parametrize(
    ("shape", "dims", "bands", "each"),
    [
        ((4, 64), [-1], 2, 1),
        ((4, 64, 64), [-2, -1], 2, 1),
        ((4, 64, 3, 64, 5), [-2, -4], 2, 1),
        ((4, 512, 512), [-2, -1], 8, 1),
        ((4, 64, 64, 64), [-3, -2, -1], 2, 3),
        ((4, 2**20), [-2, -1], 2, 3),
    ],
)
def test_a_transform_is_one_cast_and_its_launches(monkeypatch, mode, shape, dims, bands, each):
    first = form_of(*[step(dim, shape[dim], mode, bands, bands, 2 * bands) for dim in dims])
    steps = [step(a.dim, a.coefficients, mode, bands, bands, 2 * bands) for a in first.levels[0]]
    form = Form(first.levels + form_of(*steps).levels, first.width)
    x = torch.empty(shape, device="meta")
    weights = torch.empty(1, form.width, dtype=torch.float64, device="meta")
    with Operators(monkeypatch) as seen:
        assert backend.synthesis(backend.analysis(x, weights, form), weights, form).shape == shape
    forward, inverse = [kernels.analysis] * 2 * each, [kernels.synthesis] * 2 * each
    assert seen.names == ["_to_copy", *forward, "_to_copy", *inverse]


def test_a_tap_gradient_is_one_launch_and_a_sum(monkeypatch):
    form, x = form_of(step(-1, 64, "interval")), torch.empty(4, 64, device="meta")
    bands = [x.new_empty(shape) for shape in form.band_shapes(x.shape)]
    with Operators(monkeypatch) as seen:
        backend.tap_gradient(x, bands, form)
    assert seen.names == ["new_zeros", kernels.tap_gradient, "sum"]


@pytest.fixture
def gpu(monkeypatch):
    """A first use in which ``conv`` on the CPU stands for the kernels on a GPU."""
    state = types.SimpleNamespace(x=torch.zeros(8).as_subclass(OnCuda), capturing=False, trials=[])
    compare = trial.compare

    def compared(device):
        state.trials.append(device)
        compare(torch.device("cpu"))

    for name in ("analysis", "synthesis", "tap_gradient"):
        monkeypatch.setattr(backend, name, getattr(conv, name))
    monkeypatch.setattr(trial, "compare", compared)
    monkeypatch.setattr(trial, "must_wait", lambda device: state.capturing)
    monkeypatch.setattr(dispatch, "_failures", {})
    monkeypatch.setattr(dispatch, "_warned", set())
    return state


def test_the_default_on_cuda_is_tried_once_on_its_device(gpu):
    random = torch.get_rng_state()
    assert tw.backend_for(gpu.x) == tw.backend_for(gpu.x) == "triton"
    assert gpu.trials == [torch.device("cuda", 1)]
    assert torch.equal(torch.get_rng_state(), random)


@pytest.mark.parametrize("factor", [1.001, torch.nan])
@pytest.mark.parametrize("name", ["analysis", "synthesis", "tap_gradient"])
def test_a_wrong_kernel_warns_once_and_is_not_used(gpu, monkeypatch, name, factor):
    def wrong(*arguments):
        return torch.utils._pytree.tree_map(lambda x: x * factor, getattr(conv, name)(*arguments))

    monkeypatch.setattr(backend, name, wrong)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert tw.backend_for(gpu.x) == tw.backend_for(gpu.x) == "conv"
    (warning,) = caught
    assert f"its {name.replace('_', ' ')} on cpu differs from conv's" in str(warning.message)
    with tw.use_backend("triton"), pytest.raises(RuntimeError, match="differs from conv's"):
        tw.backend_for(gpu.x)


def test_the_trial_waits_until_a_capture_is_over(gpu):
    gpu.capturing = True
    assert tw.backend_for(gpu.x) == "conv"
    with tw.use_backend("triton"):
        assert tw.backend_for(gpu.x) == "triton"
    assert not gpu.trials
    gpu.capturing = False
    assert tw.backend_for(gpu.x) == "triton"


def test_without_triton_there_is_one_warning(gpu, monkeypatch):
    for name in ("triton", "triton.language"):
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, backend.__name__)
    monkeypatch.setattr(dispatch, "load", dispatch.load.__wrapped__)
    with pytest.warns(UserWarning, match="'triton' cannot load .ModuleNotFoundError") as caught:
        assert tw.backend_for(gpu.x) == tw.backend_for(gpu.x) == "conv"
    assert len(caught) == 1
    with tw.use_backend("triton"), pytest.raises(RuntimeError, match="'triton' cannot run"):
        tw.backend_for(gpu.x)


def test_a_cpu_tensor_needs_the_interpreter(monkeypatch):
    monkeypatch.delenv("TRITON_INTERPRET", raising=False)
    with tw.use_backend("triton"), pytest.raises(ValueError, match="without TRITON_INTERPRET=1"):
        tw.dwt(torch.zeros(8), "haar")
