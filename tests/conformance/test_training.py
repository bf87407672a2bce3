"""What training loops do to a layer."""

import concurrent.futures
import copy
import io
import pickle
import sys

import pytest
import safetensors.torch
import torch
from torch.utils.checkpoint import checkpoint

import torchwave as tw
from tests.conformance.cases import (
    CASES,
    LEARNING,
    batch,
    build,
    every_case,
    reference,
    value_and_gradients,
)
from tests.conformance.ranks import trained
from tests.signals import DEVICE, close, noise, python, torchrun


def agree(run, model, x, tolerance=1e-12):
    for ours, right in zip(value_and_gradients(run, model, x), reference(model, x), strict=True):
        close(ours, right, tolerance)


# A convolution follows autocast.
@pytest.mark.parametrize("name", [name for name in CASES if name != "WaveletConv"])
def test_autocast_keeps_float32_accuracy(name, backend):
    model, x = build(name, torch.float32), batch(dtype=torch.float32)
    with torch.autocast(DEVICE.type, torch.bfloat16):
        found = value_and_gradients(model, model, x)
    for ours, right in zip(found, reference(model, x.double()), strict=True):
        close(ours, right, 2e-5, dtype=torch.float32)


@every_case
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_a_half_precision_model(name, dtype):
    model, x = build(name, dtype), batch(dtype=dtype)
    found = value_and_gradients(model, model, x)
    assert {tensor.dtype for tensor in found} == {dtype}
    assert all(tensor.isfinite().all() for tensor in found)
    close(found[0], model(x.double()), 4 * torch.finfo(dtype).eps, dtype=dtype)


@every_case
def test_channels_last(name):
    model = build(name).to(memory_format=torch.channels_last)
    agree(model, model, batch().to(memory_format=torch.channels_last))


@every_case
def test_inference_mode_and_then_training(name):
    model, x = build(name), noise(2, 2, 13, 23)
    with torch.inference_mode():
        y = model.eval()(x)
    agree(model.train(), model, x)
    close(y, model(x))


@every_case
@pytest.mark.parametrize("reentrant", [False, True])
def test_activation_checkpointing(name, reentrant):
    model, x = build(name), batch().requires_grad_()
    checkpoint(model, x, use_reentrant=reentrant).sin().sum().backward()
    for tensor, right in zip([x, *model.parameters()], reference(model, x)[1:], strict=True):
        close(tensor.grad, right)


@every_case
def test_runs_are_identical_even_from_many_threads_at_once(name, threads):
    model, x = build(name, torch.float32), noise(16, 2, 90, 101, dtype=torch.float32)
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(lambda _: value_and_gradients(model, model, x), range(6))
    for other in others:
        assert all(map(torch.equal, first, other))
    close(first[0], reference(model, x)[0], 1e-5)


@every_case
def test_copies_and_saved_states(name):
    model, x = build(name), batch()
    expected, state = model(x), model.state_dict()
    assert bool(state) == (name in LEARNING)
    torch.save(state, file := io.BytesIO())
    file.seek(0)
    twins = [copy.deepcopy(model), pickle.loads(pickle.dumps(model))]
    for saved in (
        torch.load(file, weights_only=True),
        safetensors.torch.load(safetensors.torch.save(state)),
    ):
        twins.append(CASES[name]().to(DEVICE, torch.float64))
        twins[-1].load_state_dict(saved)
    for twin in twins:
        assert torch.equal(twin(x), expected)


@every_case
def test_built_on_the_meta_device_and_loaded(name):
    model, x = build(name), batch()
    with torch.device("meta"):
        empty = CASES[name]()
    empty.load_state_dict(model.state_dict(), assign=True)
    assert torch.equal(empty(x), model(x))


def test_a_default_device_does_not_leak_into_plans():
    x = noise(2, 47)
    with torch.device("meta"):
        y = tw.idwt(tw.dwt(x, "db9", level=2, mode="interval"), "db9")
        z = tw.idwt(tw.dwt(x, "db9", level=2, mode="smooth"), "db9")
    close(y, x)
    close(z, x)


def test_data_loader_workers_after_the_parent_has_used_the_kernels():
    methods = ["spawn"] if sys.platform == "win32" else ["fork", "spawn"]  # Windows cannot fork.
    assert python("-m", "tests.conformance.workers", *methods, timeout=300).split() == methods


def test_two_ranks_end_as_one_process_does(tmp_path):
    torchrun("-m", "tests.conformance.ranks", tmp_path, timeout=200)
    first, second = (torch.load(tmp_path / f"{rank}.pt") for rank in range(2))
    for name in first:
        assert torch.equal(first[name], second[name])
    for name, alone in trained().items():
        close(first[name], alone, 1e-8)
