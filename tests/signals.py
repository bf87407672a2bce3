"""Inputs for the tests, on the device that ``make test DEVICE=...`` names."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import torch

import torchwave as tw

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
DEVICE = torch.device(os.environ.get("TORCHWAVE_TEST_DEVICE", "cpu"))
BACKENDS = {"cpu": ["conv", "numba"], "cuda": ["conv", "triton"]}.get(DEVICE.type, ["conv"])
EXTENDING = "zero constant symmetric reflect periodic smooth antisymmetric antireflect".split()  # noqa: SIM905
NINE_MODES = [*EXTENDING, "periodization"]


def noise(*shape, dtype=torch.float64, grad=False):
    return torch.randn(shape, dtype=dtype).to(DEVICE).requires_grad_(grad)


def paraunitary(bands, blocks, stride=None):
    """Random taps ``[bands, blocks * stride]`` of a tight frame, from degree-one factors."""
    stride = stride or bands
    matrices = [torch.linalg.qr(torch.randn(bands, stride, dtype=torch.float64))[0]]
    for _ in range(blocks - 1):
        v = torch.nn.functional.normalize(torch.randn(bands, 1, dtype=torch.float64), dim=0)
        pairs = zip([*matrices, 0], [0, *matrices], strict=True)
        matrices = [now + v @ v.T @ (before - now) for now, before in pairs]
    return torch.cat(matrices, 1)


def random_bank(bands, blocks, stride=None, channels=None):
    if channels is None:
        return tw.FilterBank(paraunitary(bands, blocks, stride), stride=stride)
    taps = torch.stack([paraunitary(bands, blocks, stride) for _ in range(channels)])
    return tw.FilterBank(taps, stride=stride)


def close(actual, expected, tolerance=1e-12):
    """Assert equal shapes, and an error below ``tolerance`` relative to the largest value."""
    actual, expected = (_tensor(x) for x in (actual, expected))
    scale = max(expected.abs().nan_to_num(0, 0, 0).max().item(), 1) if expected.numel() else 1
    torch.testing.assert_close(
        actual, expected, atol=tolerance * scale, rtol=0, check_dtype=False, equal_nan=True
    )


def _tensor(x):
    """Python's floats keep their digits."""
    return x.detach().cpu() if isinstance(x, torch.Tensor) else torch.tensor(np.array(x))


def python(*arguments, timeout=400, **environment):
    """Run Python in a new process at the root of the project, and return what it printed."""
    result = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=ROOT,
        env={**os.environ, "PYTHONPATH": str(ROOT), **environment},
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert result.returncode == 0, result.stdout[-4000:] + result.stderr[-4000:]
    return result.stdout
