"""What the tests share: inputs, lists of modes, a comparison, and ways to run a program.

Inputs are made on the device that ``make test DEVICE=...`` names.
"""

import contextlib
import io
import multiprocessing
import os
import runpy
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import pywt
import torch

import torchwave as tw
from torchwave.engine.boundary import BOUNDARIES

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
DEVICE = torch.device(os.environ.get("TORCHWAVE_TEST_DEVICE", "cpu"))
BACKENDS = {"cpu": ["conv", "numba"], "cuda": ["conv", "triton"]}.get(DEVICE.type, ["conv"])

# The lists of modes come from the package's table, so that a new mode is tested once it is there.
ALL_MODES = list(BOUNDARIES)
# These invent samples beyond the ends of a signal, which "interval" does not.
PADDING_MODES = [mode for mode in ALL_MODES if BOUNDARIES[mode].terms is not None]
# These also keep every coefficient whose filter touches the signal.
EXTENDING = [mode for mode in PADDING_MODES if mode != "periodization"]
# These need only the samples near an end, so they can be streamed.
LOCAL_MODES = [mode for mode in ALL_MODES if BOUNDARIES[mode].is_local]
# These can be compared with PyWavelets.
PYWT_MODES = list(pywt.Modes.modes)

needs_fork = pytest.mark.skipif(
    "fork" not in multiprocessing.get_all_start_methods(), reason="this platform cannot fork"
)


def noise(*shape, dtype=torch.float64, grad=False):
    """Gaussian noise on the device, which has the same values on any device."""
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
    """A bank of `paraunitary` taps, or with ``channels`` one such bank for each channel."""
    if channels is None:
        return tw.FilterBank(paraunitary(bands, blocks, stride), stride=stride)
    taps = torch.stack([paraunitary(bands, blocks, stride) for _ in range(channels)])
    return tw.FilterBank(taps, stride=stride)


def close(actual, expected, tolerance=1e-12, *, dtype=None, has_nan=False):
    """Assert that two arrays have one shape and one dtype, hold no NaN, and nearly agree.

    Args:
        actual: A tensor, a NumPy array, or Python's numbers, whose floats count as float64.
        expected: The same.
        tolerance: The largest error allowed. It is relative to the largest finite value of
            ``expected``, if that is above 1.
        dtype: The dtype that ``actual`` must have, if that is not the dtype of ``expected``.
        has_nan: Whether ``expected`` holds NaNs. It then must, and ``actual`` in the same places.
    """
    actual = _as_tensor(actual)
    expected = _as_tensor(expected)

    if dtype is None:
        dtype = expected.dtype
    assert actual.dtype == dtype, f"the dtype is {actual.dtype}, not {dtype}"

    if has_nan:
        assert expected.isnan().any(), "has_nan is set, but no expected value is NaN"
    else:
        assert not expected.isnan().any(), "an expected value is NaN, but has_nan is not set"

    scale = 1
    if expected.numel() > 0:
        largest = expected.abs().nan_to_num(nan=0, posinf=0).max().item()
        scale = max(largest, 1)
    torch.testing.assert_close(
        actual, expected, atol=tolerance * scale, rtol=0, check_dtype=False, equal_nan=has_nan
    )


def _as_tensor(x):
    """A tensor on the CPU. Going through NumPy keeps all the digits of Python's floats."""
    if isinstance(x, torch.Tensor):
        return x.detach().cpu()
    return torch.tensor(np.array(x))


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


def torchrun(*arguments, timeout=400):
    """Run a program as two ranks, which talk over this machine's loopback interface."""
    if sys.platform == "win32":
        pytest.skip("torchrun needs libuv, which PyTorch's builds for Windows lack")

    loopback = "lo0" if sys.platform == "darwin" else "lo"
    launch = "-m torch.distributed.run --standalone --local-addr 127.0.0.1 --nproc-per-node 2"
    python(*launch.split(), *arguments, timeout=timeout, GLOO_SOCKET_IFNAME=loopback)


def run_example(name, *arguments):
    """Run a script of ``examples/`` as the main program, and return what it printed.

    It runs in this process, which spares it seconds of importing PyTorch and loading kernels.
    """
    path = str(ROOT / "examples" / name)
    printed = io.StringIO()
    with mock.patch("sys.argv", [path, *map(str, arguments)]), contextlib.redirect_stdout(printed):
        runpy.run_path(path, run_name="__main__")
    return printed.getvalue()
