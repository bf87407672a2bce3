"""Where Numba cannot run, ``conv`` does, with one warning; and the default that a variable sets."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from torch.utils.flop_counter import FlopCounterMode

import torchwave as tw
from tests.engine.stand_ins import REASON, OnCuda, failing_compiler
from tests.signals import close, python
from torchwave.engine import dispatch

X = torch.randn(2, 12, 20, dtype=torch.float64, generator=torch.Generator().manual_seed(0))


def learning_loss(dim):
    """A loss of a transform, and the two tensors that it has a gradient in."""
    x = X.clone().requires_grad_()
    taps = tw.wavelet("db2").analysis.clone().requires_grad_()
    loss = tw.dwt(x, tw.FilterBank(taps), level=2, dim=dim).flatten().sin().sum()
    return loss, (x, taps)


def flat_gradient(loss, inputs):
    return torch.cat([gradient.flatten() for gradient in torch.autograd.grad(loss, inputs)])


TRANSFORMS = {
    "dwt": lambda: tw.dwt(X, "db2", level=2, dim=(1, 2)).flatten(),
    "packets": lambda: tw.iwpt(tw.wpt(X, "db2", level=2), "db2"),
    "integers": lambda: tw.lwt((99 * X).long(), "bior2.2", level=2, integer=True).flatten(),
    "vmap": lambda: torch.vmap(lambda x: tw.swt(x, "db2", level=1).approx)(X),
    "learning": lambda: flat_gradient(*learning_loss((1, 2))),
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_a_late_failure_gives_the_values_of_conv_and_one_warning(name):
    with tw.use_backend("conv"):
        expected = TRANSFORMS[name]()

    with failing_compiler():
        assert tw.backend_for(X) == "numba"
        with pytest.warns(tw.TorchwaveWarning, match=REASON) as caught:
            results = [TRANSFORMS[name]() for _ in range(2)]
        assert tw.backend_for(X) == "conv"
        with tw.use_backend("numba"), pytest.raises(RuntimeError, match=REASON):
            tw.backend_for(X)

    assert [warning.filename for warning in caught] == [__file__]
    for result in results:
        close(result, expected)


@pytest.mark.parametrize("name", TRANSFORMS)
def test_a_late_failure_raises_if_the_kernels_are_forced(name):
    message = f"'numba' cannot run: {REASON}"
    with failing_compiler(), tw.use_backend("numba"), pytest.raises(RuntimeError, match=message):
        TRANSFORMS[name]()


@pytest.mark.parametrize("dim", [2, (1, 2)])
def test_a_backward_pass_falls_back_unless_its_forward_pass_was_forced(dim):
    with tw.use_backend("conv"):
        expected = flat_gradient(*learning_loss(dim))
    with tw.use_backend("numba"):
        forced = learning_loss(dim)
    free = learning_loss(dim)

    with failing_compiler(), pytest.warns(tw.TorchwaveWarning, match=REASON) as caught:
        close(flat_gradient(*free), expected)
    assert len(caught) == 1
    with failing_compiler(), pytest.raises(RuntimeError, match=REASON):
        flat_gradient(*forced)


def test_with_numba_switched_off_transforms_run_and_the_codec_says_why_it_cannot():
    script = """
import warnings, torch, torchwave as tw
warnings.simplefilter("always")
warnings.showwarning = lambda message, *_: print(message)
x = torch.arange(40).reshape(2, 20)
print(tw.backend_for(x))
assert tw.ilwt(tw.lwt(x, "bior2.2", integer=True), "bior2.2").equal(x)
assert torch.allclose(tw.idwt(tw.dwt(x, "db2"), "db2"), x.float(), atol=1e-4)
try:
    tw.codec.encode(x)
except RuntimeError as error:
    print(error)
"""
    warning, name, error = python("-c", script, NUMBA_DISABLE_JIT="1").splitlines()
    assert "NUMBA_DISABLE_JIT" in warning
    assert name == "conv"
    assert error.startswith("the codec needs Numba, which cannot run: NUMBA_DISABLE_JIT")


@pytest.fixture
def set_default(monkeypatch):
    """A function that sets the variable, as if before the first transform."""

    def set_variable(value):
        monkeypatch.setenv("TORCHWAVE_BACKEND", value)
        dispatch._read_variable.cache_clear()

    yield set_variable
    dispatch._read_variable.cache_clear()


@pytest.mark.parametrize(
    ("value", "expected"),
    [("", "numba"), ("auto", "numba"), ("numba", "numba"), ("conv", "conv"), (" Conv ", "conv")],
)
def test_the_variable_sets_the_default_of_every_thread(set_default, value, expected):
    set_default(value)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(tw.backend_for, X).result() == tw.backend_for(X) == expected

    for name in ("conv", "numba"):
        with tw.use_backend(name):
            assert tw.backend_for(X) == name


def test_with_conv_as_the_default_no_kernel_is_needed(set_default):
    set_default("conv")
    with failing_compiler():
        for transform in TRANSFORMS.values():
            transform()  # A warning would be an error.


def test_an_unknown_value_names_the_variable(set_default):
    set_default("nunba")
    with pytest.raises(ValueError, match=r"TORCHWAVE_BACKEND .* 'nunba'; did you mean 'numba'"):
        tw.dwt(X, "haar")


def test_kernels_that_the_variable_names_run_or_raise(set_default):
    set_default("numba")
    with failing_compiler():
        for transform in TRANSFORMS.values():
            with pytest.raises(RuntimeError, match=f"{REASON}. Without TORCHWAVE_BACKEND=numba"):
                transform()


def test_the_variable_leaves_alone_what_its_kernels_cannot_take(set_default, monkeypatch):
    monkeypatch.delenv("TRITON_INTERPRET", raising=False)
    set_default("triton")
    assert tw.backend_for(X) == "numba"

    set_default("numba")
    monkeypatch.setattr(dispatch, "_failures", {("triton", 1): None})
    assert tw.backend_for(X.as_subclass(OnCuda)) == "triton"
    assert tw.backend_for(X.to("meta")) == "conv"
    with FlopCounterMode(display=False):
        assert tw.backend_for(X) == "conv"
