"""The CPU kernels, compiled afresh: with bounds checks, with no cache, and for other CPUs."""

import platform
import re

import pytest
import torch

from tests.engine.test_backends import ROUND_TRIP
from tests.signals import python


def test_kernels_stay_in_bounds():
    selection = {
        "tests/engine/test_backends.py": [
            "test_kernels_agree_with_conv",
            "test_rows_of_every_width_agree_with_conv",
        ],
        "tests/functional/discrete/test_swt.py": [
            "test_kernels_agree_with_conv",
            "test_circular_bands_are_a_tight_frame_at_any_length",
            "test_borders_that_extend_the_signal",
        ],
    }
    # A name that no longer exists is an error to pytest, so no test can drop out unnoticed.
    tests = [f"{file}::{name}" for file, names in selection.items() for name in names]
    printed = python(
        *["-m", "pytest", "-q", *tests, "-k", "agree_with_conv or numba"],
        NUMBA_BOUNDSCHECK="1",
        TORCHWAVE_TEST_DEVICE="cpu",
        TORCHWAVE_TEST_EXAMPLES="35",
    )
    summary = printed.splitlines()[-1]
    assert re.match(r"\d+ passed", summary)
    assert "skipped" not in summary


def test_the_bounds_check_can_fail():
    script = """
import torch
from torchwave.engine.cpu import backend
from torchwave.engine.form import Axis, Form
form = Form(((Axis(-1, 66, 33, 2, 2, 2, 0, "zero"),),), 4)
try:
    backend.synthesis([torch.ones(1, 33), torch.ones(1, 32)], torch.ones(1, 4).double(), form)
except IndexError as error:
    print(error)
"""
    assert "outside its tensors" in python("-c", script, NUMBA_BOUNDSCHECK="1")


def test_kernels_run_where_no_cache_can_be_written():
    refuse = """
import numba.core.caching
def read_only(self):
    raise PermissionError
numba.core.caching._CacheLocator.ensure_cache_path = read_only
"""
    assert python("-c", refuse + ROUND_TRIP).split() == ["numba"]


@pytest.mark.skipif(
    torch.backends.cpu.get_cpu_capability() not in ("AVX2", "AVX512"), reason="needs AVX2"
)
def test_an_avx2_target_is_vectorised_and_right(tmp_path):
    script = """
import numpy, pywt, torch, torchwave as tw
from torchwave.engine.cpu import linking, strategies
for shape in [(40, 9, 11), (2, 70, 300), (1, 3, 9000)]:
    x = torch.randn(shape)
    c = tw.dwt(x, "db3", level=2, dim=(1, 2))
    assert abs(c.approx.numpy() - pywt.wavedec2(x.numpy(), "db3", level=2)[0]).max() < 1e-5
    assert (tw.idwt(c, "db3") - x).abs().max() < 1e-5
for strategy in (strategies.COLUMNS, strategies.DECIMATE, strategies.INTERLEAVE):
    print(*linking.compile_kernel(numpy.float32, strategy).inspect_asm().values(), end="\\0")
"""
    target = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+f16c"}
    assembly = python("-c", script, NUMBA_CACHE_DIR=str(tmp_path), **target)
    *kernels, _ = assembly.split("\0")
    assert [len(re.findall(r"vfmadd\d+ps.*ymm", text)) >= 8 for text in kernels] == [True] * 3
    assert "zmm" not in assembly


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="compiles for x86")
def test_no_store_for_avx512_has_a_constant_mask(tmp_path):
    """LLVM 22 stores too many bytes of a bfloat16 under one. This needs no AVX-512 to run."""
    script = """
from torchwave.engine.cpu import linking, memory, strategies
for strategy in (strategies.COLUMNS, strategies.OUTPUTS, strategies.MARGINS):
    print(*linking.compile_kernel(memory.BFLOAT16, strategy).inspect_llvm().values())
"""
    target = {"NUMBA_CPU_NAME": "skylake-avx512", "NUMBA_CPU_FEATURES": "+avx512f,+avx512bw"}
    code = python("-c", script, NUMBA_CACHE_DIR=str(tmp_path), **target)
    masked_stores = re.findall(r"call void @llvm\.masked\.store\.v16i16.*", code)
    assert masked_stores
    assert not [store for store in masked_stores if "i1 true" in store]
