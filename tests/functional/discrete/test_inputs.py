"""Types, layouts, special values and wrong arguments."""

import pytest
import torch

import torchwave as tw
from tests import dense
from tests.signals import DEVICE, PADDING_MODES, close, noise, random_bank

PLANE = {"level": 2, "dim": (-2, -1)}


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32])
def test_floats_keep_their_type(dtype, backend):
    x, eps = noise(2, 1, 45, 52, dtype=dtype), torch.finfo(dtype).eps
    c = tw.dwt(x, "db2", **PLANE)
    y = tw.idwt(c, "db2")
    assert {band.dtype for band in dense.bands_of(c)} == {y.dtype} == {dtype}
    close(c.flatten(), tw.dwt(x.double(), "db2", **PLANE).flatten(), 2 * eps, dtype=dtype)
    close(y, x, 3 * eps)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_short_floats_accumulate_in_float32(dtype, backend):
    x = noise(20, 300, dtype=dtype)
    exact = tw.dwt(x.double(), "db20", level=1).flatten()
    error = (tw.dwt(x, "db20", level=1).flatten() - exact).abs()
    assert (error <= exact.abs() * torch.finfo(dtype).eps / 2 + 2e-6).all()


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_complex_is_the_transform_of_both_parts(dtype, backend):
    x = noise(2, 21, 18, dtype=dtype).conj()
    c, tolerance = tw.dwt(x, "db3", **PLANE), 10 * torch.finfo(dtype).eps
    parts = [tw.dwt(part.clone(), "db3", **PLANE).flatten() for part in (x.real, x.imag)]
    assert c.approx.dtype == dtype
    close(c.flatten(), torch.complex(*parts), tolerance)
    close(tw.idwt(c, "db3"), x.resolve_conj(), tolerance)


def test_a_lazily_negated_view_is_read_as_its_values(backend):
    x = noise(1, dtype=torch.complex128).conj().imag
    assert x.is_neg()
    assert x.is_contiguous()
    close(tw.dwt(x, "haar").approx, x.resolve_neg() * 2**0.5)


@pytest.mark.parametrize("dtype", [torch.uint8, torch.int16, torch.int64, torch.bool])
def test_integers_become_floats(dtype, backend):
    x = torch.randint(0, 200, (9, 9), device=DEVICE).to(dtype)
    assert torch.equal(
        tw.dwt(x, "db2", **PLANE).flatten(), tw.dwt(x.float(), "db2", **PLANE).flatten()
    )


def test_bands_of_different_types_are_promoted(backend):
    c = tw.dwt(noise(12), "db2", level=1)
    y = tw.idwt(c.replace(approx=c.approx.float()), "db2")
    assert y.dtype == torch.float64
    close(y, tw.idwt(c, "db2"), 1e-6)


def test_channels_last_is_kept(backend):
    x = noise(2, 5, 19, 12)
    c = tw.dwt(x.to(memory_format=torch.channels_last), "db2", **PLANE)
    close(c.flatten(), tw.dwt(x, "db2", **PLANE).flatten())
    for tensor in (*dense.bands_of(c), tw.idwt(c, "db2")):
        assert tensor.is_contiguous(memory_format=torch.channels_last)


def test_an_empty_batch(backend):
    x, taps = noise(0, 3, 9, 8, grad=True), tw.wavelet("db2").analysis.requires_grad_()
    c = tw.dwt(x, tw.FilterBank(taps), **PLANE)
    y = tw.idwt(c, "db2")
    assert (c.approx.shape, y.shape, c.flatten().shape) == ((0, 3, 4, 4), x.shape, (0, 3, 154))
    y.sum().backward()
    assert x.grad.shape == x.shape
    assert not taps.grad.any()


def test_inputs_are_not_written_and_results_can_be(backend):
    x = noise(3, 40, grad=True)
    before = x.detach().clone()
    for level in (0, 2):
        c = tw.dwt(x, "db2", level=level).map(lambda band: band.mul_(2))
        kept = c.flatten().detach()
        tw.idwt(c, "db2").mul_(3).sum().backward()
        assert torch.equal(c.flatten(), kept)
    assert torch.equal(x, before)
    close(x.grad, torch.full_like(x, 12))


@pytest.mark.parametrize("mode", PADDING_MODES)
@pytest.mark.parametrize("value", [torch.nan, torch.inf])
def test_a_nan_reaches_only_the_coefficients_that_touch_it(value, mode, backend):
    size, bank = 41, random_bank(2, 3)
    touches = dense.step_matrices(bank.analysis, 2, size, mode).flatten(0, 1) != 0
    x = noise(size, size).fill_diagonal_(value)
    c = tw.dwt(x, bank, level=1, mode=mode)
    assert torch.equal(~c.flatten().isfinite().cpu(), touches.T)
    y = noise(len(touches), len(touches)).fill_diagonal_(value)
    assert torch.equal(~tw.dwt_adjoint(c.unflatten(y), bank).isfinite().cpu(), touches)


def test_autocast_keeps_float32(backend):
    x = noise(2, 1, 12, 12, dtype=torch.float32, grad=True)
    with torch.autocast(DEVICE.type, torch.bfloat16):
        y = tw.idwt(tw.dwt(x, "db2", **PLANE), "db2")
    y.sum().backward()
    assert y.dtype == x.grad.dtype == torch.float32
    close(y, x, 1e-6)
    close(x.grad, torch.ones_like(x), 1e-6)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"x": [1.0, 2.0]}, TypeError, "x must be a torch.Tensor, got list"),
        ({"x": torch.eye(3).to_sparse()}, TypeError, "dense"),
        ({"x": torch.zeros(4, dtype=torch.float8_e4m3fn)}, TypeError, "float8"),
        ({"x": torch.tensor(1.0)}, ValueError, "0 dimensions"),
        ({"x": torch.zeros(3, 0)}, ValueError, "empty dim"),
        ({"mode": "replicate"}, ValueError, "called 'constant' here"),
        ({"mode": "symetric"}, ValueError, "did you mean 'symmetric'"),
        ({"mode": 1}, TypeError, "mode must be a string"),
        ({"mode": ("zero", "zero")}, ValueError, "one entry for each of the 1 dims"),
        ({"wavelet": ("db2", "db3")}, ValueError, "one entry for each of the 1 dims"),
        ({"level": -1}, ValueError, "level must be from 0 to 64, got -1"),
        ({"level": 65}, ValueError, "level must be from 0 to 64"),
        ({"level": 1.0}, TypeError, "level must be an integer"),
        ({"level": True}, TypeError, "level must be an integer"),
        ({"dim": 3}, ValueError, "dim=3 is out of range"),
        ({"dim": (2, -1)}, ValueError, "twice"),
        ({"dim": ()}, ValueError, "at least one"),
        ({"dim": None}, TypeError, "dim must be an integer"),
        ({"wavelet": tw.FilterBank(torch.eye(4), multiplicity=2)}, ValueError, "mwt"),
        ({"wavelet": tw.FilterBank(torch.ones(5, 2, 2))}, ValueError, "5 channels"),
        ({"wavelet": tw.FilterBank(torch.ones(3, 2, 2)), "dim": 1}, ValueError, "may not be among"),
        ({"x": torch.ones([1] * 21), "dim": tuple(range(21))}, ValueError, "limit"),
    ],
)
def test_a_wrong_argument_is_named(options, error, words):
    with pytest.raises(error, match=words):
        tw.dwt(**{"x": torch.zeros(2, 3, 8), "wavelet": "db2", **options})


@pytest.mark.parametrize("inverse", [tw.idwt, tw.dwt_adjoint])
def test_coefficients_that_do_not_fit_are_refused(inverse):
    c = tw.dwt(noise(2, 20, 20), "db2", **PLANE)
    fine, coarse = c.details
    cases = [
        (c, "db3", "forward wavelet"),
        (c, random_bank(3, 1), "makes 8"),
        (c.replace(details=[coarse, fine]), "db2", r"details\[0\]\[0\] has shape"),
        (c.replace(details=[fine, coarse[:2]]), "db2", "level 2 has 2"),
        (c.replace(approx=c.approx[:1]), "db2", "has shape"),
        (c.replace(shape=(20, 2000)), "db2", "has shape"),
        (c.replace(shape=None, details=[[x[0, 0] for x in fine], coarse]), "db2", "lacks the dims"),
        (c.replace(shape=None), "db20", "too short"),
        (c.replace(transform="swt"), "db2", "iswt"),
        (c.replace(approx=c.approx.to("meta")), "db2", "one device"),
        (c.map(lambda _: None), "db2", "every band is None"),
    ]
    for wrong, wavelet, words in cases:
        with pytest.raises(ValueError, match=words):
            inverse(wrong, wavelet)
    with pytest.raises(TypeError, match="must be Coefficients"):
        inverse([c.approx, *c.details], "db2")
