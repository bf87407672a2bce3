"""The choice of a back end under ``torch.compile`` and export, and with an empty cache."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

import torchwave as tw
from tests.engine.stand_ins import REASON, failing_compiler
from tests.signals import close, python
from torchwave.engine import dispatch


def loss_and_gradient(function):
    x = torch.arange(120.0, dtype=torch.float64).sin().reshape(2, 6, 10).requires_grad_()
    loss = function(x)
    return torch.cat([loss.reshape(1), *torch.autograd.grad(loss, x)[0].flatten(1)])


def loss(x):
    return tw.dwt(x, "db2", level=2, dim=(1, 2)).flatten().sin().sum()


def test_a_graph_that_holds_the_kernels_falls_back_unless_they_were_forced():
    with tw.use_backend("conv"):
        expected = loss_and_gradient(loss)

    compiled = torch.compile(loss, backend="aot_eager", fullgraph=True)
    with failing_compiler():
        with pytest.warns(tw.TorchwaveWarning, match=REASON) as caught:
            results = [loss_and_gradient(compiled) for _ in range(2)]
        assert sum(warning.category is tw.TorchwaveWarning for warning in caught) == 1
    for result in results:
        close(result, expected)

    with failing_compiler(), tw.use_backend("numba"), pytest.raises(RuntimeError, match=REASON):
        loss_and_gradient(compiled)


def test_export_is_not_hindered_by_a_default_of_numba(monkeypatch):
    monkeypatch.setattr(dispatch, "_read_variable", lambda: "numba")
    x = torch.randn(2, 16)
    layer = tw.nn.DWT("db2", 1)
    program = torch.export.export(layer, (x,))
    assert "torchwave.partial" not in program.graph_module.code
    close(program.module()(x).flatten(), layer(x).flatten(), 1e-6)


HAAR = """
import sys, torch, torchwave as tw
x = torch.arange(256.0).reshape(4, 64).to(getattr(torch, sys.argv[1]))
with tw.use_backend("numba"):
    approx = tw.dwt(x, "haar", level=1, dim=0).approx
torch.testing.assert_close(approx, ((x[::2].double() + x[1::2]) / 2**0.5).to(x.dtype))
"""


def test_two_processes_fill_one_cache_with_different_dtypes(tmp_path):
    def run(dtype):
        python("-c", HAAR, dtype, NUMBA_CACHE_DIR=str(tmp_path))

    def times_of_writing():
        return {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*.nbc")}

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, ["float32", "float64"]))
        written = times_of_writing()
        list(pool.map(run, ["float32", "float64"]))

    assert len(written) == len(list(tmp_path.rglob("*.nbi"))) == 6
    assert times_of_writing() == written


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_the_codec_gives_the_same_bytes_on_a_full_disk(tmp_path):
    script = """
import resource, torch, torchwave as tw
resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
print(tw.codec.encode(torch.arange(99) ** 2).hex())
"""
    # Under that limit, Python 3.11 would leave truncated bytecode behind.
    printed = python("-B", "-c", script, NUMBA_CACHE_DIR=str(tmp_path), TORCHWAVE_BACKEND="conv")
    assert bytes.fromhex(printed) == tw.codec.encode(torch.arange(99) ** 2)
    assert not list(tmp_path.rglob("*.nbc"))
