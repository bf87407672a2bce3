"""The table of modes: each row is what it claims, and a new row works wherever a mode does."""

from typing import get_args

import pytest
import torch

import torchwave as tw
from tests.signals import DEVICE, close, noise
from torchwave.engine import dispatch
from torchwave.engine.boundary import BOUNDARIES, Boundary, extension, pad_signal
from torchwave.engine.form import Axis, Form

EXTENDING = [name for name, boundary in BOUNDARIES.items() if boundary.terms is not None]


def extension_matrix(mode, size, width):
    """The matrix from a signal to the same with a margin of ``width`` samples at each end."""
    step = Axis(-1, size, coefficients=size, bands=1, stride=1, length=1, offset=0, mode=mode)
    matrix = torch.zeros(size + 2 * width, size, dtype=torch.float64)
    for index, weight in extension(step, torch.arange(-width, size + width)):
        matrix.scatter_add_(1, index[:, None], weight[:, None].double())
    return matrix


def test_the_type_lists_the_rows_of_the_table():
    assert set(get_args(tw.Mode)) == set(BOUNDARIES)


@pytest.mark.parametrize("mode", EXTENDING)
@pytest.mark.parametrize("size", [1, 2, 3, 8])
def test_a_mode_leaves_the_signal_itself_alone(mode, size):
    assert torch.equal(extension_matrix(mode, size, 20)[20:-20], torch.eye(size).double())


@pytest.mark.parametrize("mode", [mode for mode in EXTENDING if BOUNDARIES[mode].is_local])
@pytest.mark.parametrize("width", [1, 2, 7])
def test_a_local_mode_reads_only_the_nearest_samples_whatever_the_size(mode, width):
    short, long = (extension_matrix(mode, size, width) for size in (width + 1, 30))
    assert torch.equal(long[:width], torch.nn.functional.pad(short[:width], (0, 29 - width)))
    assert torch.equal(long[-width:], torch.nn.functional.pad(short[-width:], (29 - width, 0)))


@pytest.mark.parametrize("mode", [mode for mode in EXTENDING if BOUNDARIES[mode].only_copies])
@pytest.mark.parametrize("size", [1, 2, 5])
def test_a_mode_that_only_copies_has_at_most_a_single_one_in_a_row(mode, size):
    matrix = extension_matrix(mode, size, 12)
    assert set(matrix.flatten().tolist()) <= {0, 1}
    assert matrix.sum(1).max() == 1

    step = Axis(-1, size, coefficients=size, bands=1, stride=1, length=1, offset=0, mode=mode)
    assert len(extension(step, torch.arange(-12, size + 12))) == 1


@pytest.fixture
def _mode_echo(monkeypatch):
    """A mode that no back end has heard of: each margin repeats the far end, doubled."""

    def echo(axis, positions):
        nearest = positions.clamp(0, axis.size - 1)
        inside = positions == nearest
        return [(torch.where(inside, nearest, axis.size - 1 - nearest), 2 - inside.long())]

    monkeypatch.setitem(BOUNDARIES, "echo", Boundary(echo))


@pytest.mark.usefixtures("_mode_echo")
def test_a_new_row_is_all_that_a_mode_needs(backend):
    x = noise(3, 50)
    extended = torch.cat([2 * x[:, -1:].expand(-1, 2), x, 2 * x[:, :1].expand(-1, 2)], 1)
    close(pad_signal(x, -1, 2, 2, "echo"), extended)

    taps = tw.wavelet("db2").analysis.to(DEVICE)
    expected = torch.conv1d(extended[:, None], taps[:, None], stride=2)
    c = tw.dwt(x, "db2", level=1, mode="echo")
    close(torch.stack([c.approx, c.details[0][0]], 1), expected)
    close(tw.idwt(c, "db2"), x)


@pytest.mark.usefixtures("_mode_echo")
def test_a_new_mode_is_not_streamed_unless_it_says_that_it_is_local():
    with pytest.raises(ValueError, match="needs the end of the signal"):
        tw.StreamingDWT("db2", 1, mode="echo")


@pytest.mark.parametrize(("mode", "expected"), [("echo", "conv"), ("symmetric", "triton")])
def test_triton_leaves_a_mode_that_it_has_not_declared_to_conv(monkeypatch, mode, expected):
    monkeypatch.setattr(dispatch, "backend_for", lambda x: "triton")
    known = Axis(-2, 8, coefficients=4, bands=2, stride=2, length=2, offset=0, mode="zero")
    form = Form(((known, known._replace(dim=-1, mode=mode)),), width=4)
    assert dispatch.choose_backend(noise(8, 8), form) == expected


def test_a_mode_that_reads_outside_the_signal_is_stopped_before_a_kernel_runs(monkeypatch):
    def careless(axis, positions):
        return [(positions.abs(), torch.ones_like(positions))]

    monkeypatch.setitem(BOUNDARIES, "careless", Boundary(careless))
    with tw.use_backend("numba"), pytest.raises(IndexError, match="reads outside a signal of 9"):
        tw.dwt(torch.zeros(9), "db2", level=1, mode="careless")


def test_a_mode_may_have_fractional_factors(monkeypatch, backend):
    def halved(axis, positions):
        nearest = positions.clamp(0, axis.size - 1)
        return [(nearest, 0.5 + 0.5 * (positions == nearest).double())]

    monkeypatch.setitem(BOUNDARIES, "halved", Boundary(halved))
    x = noise(2, 41, 70)
    zero, constant, between = (
        tw.dwt(x, "db3", level=1, dim=(1, 2), mode=("symmetric", mode)).flatten()
        for mode in ("zero", "constant", "halved")
    )
    close(between, (zero + constant) / 2)
