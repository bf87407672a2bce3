"""The kernels, compiled for GPUs that need not be there, from the arguments of real launches."""

import math
import re
import types

import pytest
import torch
import triton
from triton.backends.compiler import GPUTarget

from tests.engine.forms import MODES, form_of, step
from torchwave.engine.gpu import backend


@pytest.fixture
def compiled(monkeypatch):
    """Gives the kernels that the three derivatives of a form would launch on an architecture."""
    launches = []

    def launch(kernel, programs, *arguments):
        assert 0 < programs < 2**31
        launches.append(kernel.run(*arguments, grid=(programs,), warmup=True, **backend.OPTIONS))

    def build(architecture, shape, form, dtype=torch.float32):
        driver = types.SimpleNamespace(
            get_current_device=lambda: f"sm_{architecture}",
            get_current_stream=lambda device: 0,
            get_current_target=lambda: GPUTarget("cuda", architecture, 32),
        )
        monkeypatch.setattr(triton.runtime.driver, "_active", driver)
        launches.clear()
        x = torch.empty(shape, dtype=dtype, device="meta")
        channels = 1 if form.channel is None else shape[form.channel]
        weights = x.new_empty(channels, form.width, dtype=torch.float64)
        bands = backend.analysis(x, weights, form)
        backend.synthesis(bands, weights, form)
        if len(form.levels[0]) == 1:
            backend.tap_gradient(x, bands, form)
        for kernel in launches:
            assert kernel.asm["cubin"]
            assert f".target sm_{architecture}" in kernel.asm["ptx"]
            assert not re.search(r"\b(atom|red)\.", kernel.asm["ptx"])
        return list(launches)

    monkeypatch.setattr(backend, "launch", launch)
    return build


def line(mode="zero", size=64, **bank):
    return form_of(step(-1, size, mode, **bank))


def plane(mode="zero", second="zero", size=64, **bank):
    return form_of(step(-2, size, mode, **bank), step(-1, size, second, **bank))


def index_bits(kernel):
    """The widths of the integers that are divided, which is how a lane finds its place."""
    return set(re.findall(r"arith\.divsi .* : tensor<\d+xi(\d+)>", kernel.asm["ttir"]))


@pytest.mark.parametrize("architecture", [80, 90])
@pytest.mark.parametrize(("batch", "bits"), [(4, "32"), (2**26, "64")])
def test_every_kernel_compiles_with_indices_wide_enough(compiled, architecture, batch, bits):
    built = compiled(architecture, (batch, 64), line())
    built += compiled(architecture, (batch // 4, 64, 64), plane())
    assert {kernel.name for kernel in built} == {"analysis", "synthesis", "tap_gradient"}
    assert [index_bits(kernel) for kernel in built] == [{bits}] * 5


# A plane takes two modes at once. The other tests compile "zero".
OTHER_MODES = [mode for mode in MODES if mode != "zero"]
PAIRS = math.ceil(len(OTHER_MODES) / 2)


@pytest.mark.parametrize("pair", range(PAIRS))
def test_every_mode_compiles(compiled, pair):
    modes = OTHER_MODES[pair::PAIRS]
    assert len(compiled(80 + 10 * (pair % 2), (4, 64, 64), plane(*modes))) == 2


def test_float64_and_edge_gradients_compile(compiled):
    for kernel in compiled(90, (4, 64), line("interval"), torch.float64):
        assert "fma.rn.f64" in kernel.asm["ptx"]
        assert ".f32" not in kernel.asm["ptx"]


@pytest.mark.parametrize(("dtype", "name"), [(torch.float16, "f16"), (torch.bfloat16, "bf16")])
def test_short_floats_are_summed_in_float32_and_rounded_to_nearest(compiled, dtype, name):
    for kernel in compiled(80, (4, 64, 64), plane(), dtype):
        ptx = kernel.asm["ptx"]
        assert set(re.findall(r"\b(?:fma|add|mul)(?:\.rn)?\.(b?f\d+)", ptx)) == {"f32"}
        assert re.search(rf"cvt\.rn\.{name}(x2)?\.f32", ptx)


def test_a_buffer_is_read_coherently_after_a_barrier(compiled):
    _, synthesis = compiled(80, (4, 64, 64), plane())
    assert synthesis.asm["ptx"].count("bar.sync") == 2
    assert set(re.findall(r"ld\.global\S*", synthesis.asm["ptx"])) == {"ld.global.b32"}  # No ".nc".


def test_sizes_and_banks_share_their_kernels(compiled):
    cases = [
        ((1, 1), line(size=1, length=2)),
        ((3, 17), line(size=17, bands=3, stride=1, length=5)),
        ((70_000, 16, 32), line(size=32, length=16)._replace(channel=-2)),
        ((64, 3), form_of(step(-2, 64, "zero", 4, 4, 32))),
        ((1, 16, 16), plane(size=16, length=16)),
        ((33, 101, 101), plane(size=101)),
    ]
    assert len({kernel.hash for case in cases for kernel in compiled(80, *case)}) == 5


def test_many_bands_compile(compiled):
    for bands, pointers in [(8, 64), (9, 1)]:
        built = compiled(90, (4, 64, 64), plane(bands=bands, stride=bands, length=bands))
        assert [len(kernel.src.signature["bands"]) for kernel in built] == [pointers] * 2
