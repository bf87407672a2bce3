"""Collectives go through the right device, and ranks wait for each other just long enough."""

import sys
import types

import pytest
import torch
import torch.distributed as dist
from torch.testing._internal.distributed.fake_pg import FakeStore

import torchwave as tw
from tests.signals import python
from torchwave.runtime.distributed import Ranks, own_device


def pretend(monkeypatch, backend, *, kind="cuda", count=4, current=0, local_rank=2, bound=None):
    """Be rank 5 of 8, in a group made with this argument, on a machine with such accelerators."""
    accelerator = torch.device(kind) if kind else None
    monkeypatch.setattr(torch.accelerator, "current_accelerator", lambda **_: accelerator)
    monkeypatch.setattr(torch._C, "_get_accelerator", lambda: accelerator or torch.device("cpu"))
    monkeypatch.setattr(torch.accelerator, "device_count", lambda: count)
    monkeypatch.setattr(torch.accelerator, "current_device_index", lambda: current)

    monkeypatch.delenv("LOCAL_RANK", raising=False)
    if local_rank is not None:
        monkeypatch.setenv("LOCAL_RANK", str(local_rank))

    # PyTorch itself works out which back ends such a group has.
    config = str(dist.BackendConfig(backend))
    world = types.SimpleNamespace(bound_device_id=bound and torch.device(bound))
    monkeypatch.setattr(dist, "group", types.SimpleNamespace(WORLD=world))
    monkeypatch.setattr(dist, "get_backend_config", lambda: config)
    monkeypatch.setattr(dist, "is_initialized", lambda: True)
    monkeypatch.setattr(dist, "get_rank", lambda: 5)
    monkeypatch.setattr(dist, "get_world_size", lambda: 8)


@pytest.mark.parametrize(
    ("backend", "kind", "expected"),
    [
        ("undefined", "cuda", "cuda:2"),
        ("undefined", "xpu", "xpu:2"),
        ("undefined", None, "cpu"),
        ("nccl", "cuda", "cuda:2"),
        ("cuda:nccl", "cuda", "cuda:2"),
        ("xccl", "xpu", "xpu:2"),
        ("gloo", "cuda", "cpu"),
        ("cpu:gloo,cuda:nccl", "cuda", "cpu"),
        ("cuda:nccl,cpu:gloo", "cuda", "cpu"),
    ],
)
def test_collectives_use_a_device_that_the_group_has(backend, kind, expected, monkeypatch):
    pretend(monkeypatch, backend, kind=kind)
    assert Ranks().device == torch.device(expected)


@pytest.mark.parametrize(
    ("machine", "in_use", "expected"),
    [
        ({"bound": "cuda:3", "current": 1}, "cuda:0", "cuda:3"),
        ({"current": 1}, "cuda:3", "cuda:1"),
        ({}, "cuda:3", "cuda:3"),
        ({}, "cuda:0", "cuda:0"),
        ({}, "cpu", "cuda:2"),
        ({"count": 1}, "cpu", "cuda:0"),
        ({"local_rank": None}, "cpu", "cuda:1"),
    ],
)
def test_collectives_use_the_ranks_own_device(machine, in_use, expected, monkeypatch):
    pretend(monkeypatch, "nccl", **machine)
    assert Ranks(torch.device(in_use)).device == torch.device(expected)


def test_a_process_that_is_no_rank_keeps_its_current_device(monkeypatch):
    pretend(monkeypatch, "nccl", local_rank=None)
    monkeypatch.setattr(dist, "is_initialized", lambda: False)
    assert own_device("cuda") == torch.device("cuda")


@pytest.fixture
def sent(monkeypatch):
    """The devices to which tensors are moved for collectives, in a fake group with only NCCL.

    There may be no GPU, so the tensors really stay where they are.
    """
    dist.init_process_group("fake", rank=0, world_size=2, store=FakeStore())
    move = torch.Tensor.to
    targets = {}
    devices = []

    def pretend_to_move(x, *args, **kwargs):
        if args[:1] != (torch.device("cuda:2"),):
            return move(x, *args, **kwargs)
        moved = move(x, x.device, **kwargs)
        targets[id(moved)] = args[0]
        return moved

    def record(x):
        assert x.is_contiguous()
        devices.append(targets.pop(id(x), x.device))

    with monkeypatch.context() as patches:
        patches.setenv("LOCAL_RANK", "2")
        patches.setattr(torch.accelerator, "current_accelerator", lambda **_: torch.device("cuda"))
        patches.setattr(torch.accelerator, "device_count", lambda: 4)
        patches.setattr(torch.accelerator, "current_device_index", lambda: 0)
        patches.setattr(dist, "get_backend_config", lambda: "cuda:nccl")
        patches.setattr(dist, "all_reduce", record)
        patches.setattr(torch.Tensor, "to", pretend_to_move)
        yield devices
    dist.destroy_process_group()


def test_every_collective_of_a_dataset_run_goes_through_the_ranks_gpu(sent, tmp_path):
    tw.transform_dataset(torch.ones(4, 2), torch.neg, tmp_path, shard_size=1, progress=False)
    assert set(sent) == {torch.device("cuda:2")}
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["000000", "000002", "shards"]


def test_every_collective_of_fit_goes_through_the_ranks_gpu(sent, monkeypatch):
    monkeypatch.setattr(torch.optim.Adam, "step", lambda self: None)  # It would look for the GPU.
    tw.fit(tw.nn.LatticeBank(4), torch.randn(4, 16), level=1, steps=4, starts=2, progress=False)
    tw.fit(tw.nn.LatticeBank(4), loss="stopband", steps=2, starts=1, progress=False)
    assert set(sent) == {torch.device("cuda:2")}


def test_a_sum_does_not_depend_on_strides(sent):
    x = torch.randn(3, 4).T
    assert torch.equal(Ranks().sum(x), x)
    assert len(sent) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="the ranks are forked")
def test_real_ranks_wait_for_a_slow_one_and_not_for_one_that_failed_or_died(tmp_path):
    python("tests/runtime/ranks_apart.py", tmp_path, GLOO_SOCKET_IFNAME="lo")
    outcomes = {path.name: path.read_text() for path in tmp_path.glob("*.[01]")}

    assert outcomes["slow.0"] == outcomes["slow.1"] == "8 items"
    assert outcomes["slow_fit.0"] == outcomes["slow_fit.1"]
    assert outcomes["slow_fit.0"].startswith("loss")

    bad_item = "item 7 is bad: ZeroDivisionError: division by zero; then 8 items"
    assert outcomes["failing_once.1"] == bad_item
    assert outcomes["failing_once.0"] == f"rank 1 stopped with ValueError: {bad_item}"

    assert outcomes["dying.0"].startswith("RuntimeError: rank 1 has given no sign of life for 3 s")
