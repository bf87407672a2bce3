"""``torch.compile``, ``torch.export``, ONNX, and tensors without values."""

import io

import onnxruntime
import pytest
import torch
import torch._inductor.config
from torch._dynamo.testing import CompileCounterWithBackend
from torch._subclasses.fake_tensor import FakeTensorMode

import torchwave as tw
from tests.conformance.cases import (
    BY_FFT,
    KINDS,
    batch,
    build,
    every_case,
    every_kind,
    reference,
    value_and_gradients,
)
from tests.signals import BACKENDS, DEVICE, close, noise
from torchwave.engine import calls
from torchwave.engine.form import BANDS, SIGNAL, WEIGHTS, Axis, Form

DYNAMIC_BATCH = ({0: torch.export.Dim("batch")},)


@pytest.fixture(autouse=True)
def _fresh_compiler():
    torch._dynamo.reset()


def agree(found, expected, tolerance=1e-12):
    for ours, right in zip(found, expected, strict=True):
        close(ours, right, tolerance)


@every_kind
@torch._inductor.config.patch({"cpp.vec_isa_ok": False})  # Spares probing the C++ compiler.
def test_inductor_compiles_one_graph_for_all_batch_sizes(name):
    model, counter = build(name), CompileCounterWithBackend("inductor")
    compiled = torch.compile(model, backend=counter, fullgraph=True)
    for size in (3, 4, 7):
        x = batch(size).requires_grad_()
        torch._dynamo.mark_dynamic(x, 0)
        y = compiled(x)
        agree(
            [y, *torch.autograd.grad(y.sin().sum(), [x, *model.parameters()])], reference(model, x)
        )
    assert counter.frame_count == 1
    assert ("torchwave.partial" in counter.graphs[0].code) == (name not in BY_FFT)


@every_case
def test_changing_sizes_recompile_once(name):
    model, counter = build(name), CompileCounterWithBackend("eager")
    compiled = torch.compile(model, backend=counter, fullgraph=True)
    for size in (2, 3, 5, 8):
        x = batch(size)
        agree(value_and_gradients(compiled, model, x), reference(model, x))
    assert counter.frame_count == 2


@pytest.mark.parametrize("mode", ["symmetric", "interval"])
def test_compiled_functions_follow_their_arguments(mode):
    def transform(x, wavelet):
        return tw.dwt(x, wavelet, level=2, mode=mode)

    compiled = torch.compile(transform, backend="aot_eager", fullgraph=True)
    inverse = torch.compile(tw.idwt, backend="aot_eager", fullgraph=True)
    for size, wavelet in [
        (40, "db2"),
        (41, "db2"),
        (57, "sym4"),
        (57, tw.wavelet("db3")),
        (57, tw.wavelet("coif1")),
    ]:
        x = noise(2, size)
        c = compiled(x, wavelet)
        close(c.flatten(), transform(x, wavelet).flatten())
        close(inverse(c, wavelet), x)


def test_a_compiled_bank_holds_its_moments():
    bank = tw.nn.LatticeBank(6, vanishing_moments=2, dtype=torch.float64, device=DEVICE)
    bank.angles.data += noise(3) / 5
    taps = torch.compile(lambda: bank().analysis, backend="eager", fullgraph=True)()
    close(taps[1] @ torch.arange(6.0).to(taps), 0.0)
    close(taps, bank().analysis)


@every_case
def test_export_has_standard_operators_only(name):
    model, x = build(name), batch(5)
    program = torch.export.export(model, (batch(),), dynamic_shapes=DYNAMIC_BATCH)
    assert "torchwave." not in program.graph_module.code
    close(program.module()(x), model(x))
    agree(value_and_gradients(model, model, x), reference(model, x))


def test_coefficients_leave_an_exported_program():
    layer, x = tw.nn.DWT("db2", level=2, dim=(-2, -1)), batch()
    torch.export.save(torch.export.export(layer, (x,), strict=True), file := io.BytesIO())
    file.seek(0)
    close(tw.idwt(torch.export.load(file).module()(x), "db2"), x)


@pytest.mark.parametrize("name", [*KINDS, "WaveletUnshuffle", "WaveletShuffle"])
def test_onnx_with_a_dynamic_batch(name):
    model = build(name, torch.float32, "cpu").eval()
    example, x = batch(3, torch.float32).cpu(), batch(5, torch.float32).cpu()
    proto = torch.onnx.export(
        model, (example,), dynamic_shapes=DYNAMIC_BATCH, verbose=False
    ).model_proto
    assert {node.domain for node in proto.graph.node} == {""}
    session = onnxruntime.InferenceSession(proto.SerializeToString())
    (y,) = session.run(None, {"x": x.numpy()})
    close(y, model(x), 1e-5)


@every_case
@pytest.mark.skipif(not hasattr(torch.jit, "trace"), reason="this PyTorch has no torch.jit.trace")
@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore:`torch.jit")
def test_jit_trace(name):
    model, x = build(name), batch()
    close(torch.jit.trace(model, batch(), check_trace=False)(x), model(x))


@every_case
def test_meta_tensors(name):
    model, x = build(name, device="meta"), batch().to("meta")
    y, gradient, *_ = value_and_gradients(model, model, x)
    assert y.is_meta
    assert y.shape == build(name)(batch()).shape
    assert gradient.shape == x.shape


@every_case
def test_fake_cuda_tensors_meet_no_other_device(name):
    model, x = build(name), batch()
    with FakeTensorMode(), torch.no_grad():
        tensors = [*model.named_parameters(), *model.named_buffers()]
        state = {key: torch.empty(t.shape, dtype=t.dtype, device="cuda") for key, t in tensors}
        y = torch.func.functional_call(model, state, torch.empty(x.shape, device="cuda"))
    assert (y.device.type, y.shape, y.dtype) == ("cuda", model(x).shape, torch.float32)
    agree(value_and_gradients(model, model, x), reference(model, x))


def test_a_bank_can_be_built_on_fake_cuda():
    with FakeTensorMode():
        bank = tw.nn.HouseholderBank(3, 9, device="cuda")
        assert tw.dwt(torch.empty(2, 50, device="cuda"), bank, mode="interval").approx.is_cuda


@pytest.mark.parametrize("wanted", [SIGNAL, WEIGHTS, BANDS])
def test_opcheck(wanted):
    form = Form(((Axis(-1, 9, 6, 2, 2, 4, 2, "symmetric"),),), 8, -2)
    roles = [
        [noise(2, 3, 9, grad=True)],
        [noise(3, 8, grad=True)],
        [noise(2, 3, 6, grad=True) for _ in range(2)],
    ]
    operands = [x for role, group in enumerate(roles) if role != wanted for x in group]
    call = calls.encode_call(calls.Call(form, wanted, BACKENDS[-1]))
    assert set(torch.library.opcheck(torch.ops.torchwave.partial, (operands, *call)).values()) == {
        "SUCCESS"
    }
