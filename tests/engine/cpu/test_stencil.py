"""A stencil against the dense matrix that the definition of its step gives, in every mode."""

import itertools

import numpy as np
import pytest
import torch

from tests.engine.forms import MODES, form_of, step
from tests.signals import close
from torchwave.engine.boundary import BOUNDARIES, Boundary, boundary_of
from torchwave.engine.cpu import backend
from torchwave.engine.cpu.stencil import stencil
from torchwave.engine.form import Axis

SIZES = [1, 2, 3, 8, 13, 30]
BANKS = [(2, 2, 2), (2, 2, 6), (3, 3, 9), (3, 2, 4), (2, 1, 3)]  # Bands, stride and length.


def matrix_by_definition(axis, weights):
    """The analysis matrix ``[bands, coefficients, size]``, as `Axis` defines it."""
    taps = weights[axis.taps :][: axis.bands * axis.length].reshape(axis.bands, axis.length)
    matrix = np.zeros((axis.bands, axis.coefficients, axis.size))
    if axis.mode == "interval":
        fill_interval_matrix(matrix, axis, taps, weights[axis.edges :])
        return matrix

    for n, k in itertools.product(range(axis.coefficients), range(axis.length)):
        position = torch.tensor(axis.stride * n + k * axis.dilation - axis.offset)
        for sample, factor in boundary_of(axis.mode).terms(axis, position):
            matrix[:, n, int(sample)] += int(factor) * taps[:, k]
    return matrix


def fill_interval_matrix(matrix, axis, taps, edge_weights):
    left_size = np.prod(axis.left)
    left_rows = iter(edge_weights[:left_size].reshape(axis.left))
    right_rows = iter(edge_weights[left_size:].reshape(axis.right))

    for band, stored in itertools.product(range(axis.bands), range(axis.coefficients)):
        n = stored - axis.shift(band)
        if n < axis.first:
            matrix[band, stored, : axis.left[1]] = next(left_rows)
        elif n >= axis.last:
            matrix[band, stored, axis.size - axis.right[1] :] = next(right_rows)
        else:
            start = axis.stride * n - axis.offset
            matrix[band, stored, start : start + axis.length] = taps[band]


def matrix_of_blocks(blocks, weights, targets, sources):
    """The matrix ``[*targets, *sources]`` of some blocks, which must write every row just once."""
    matrix = np.zeros((*targets, *sources))
    writes = np.zeros(targets, int)
    for block in blocks:
        values = block.scale * weights[block.index]
        for site, (o, (target, row)) in itertools.product(
            range(block.sites), enumerate(block.writes)
        ):
            row += site * block.write_step
            writes[target, row] += 1
            source_rows = block.reads[:, 1] + site * block.read_step
            assert row >= 0
            assert (source_rows >= 0).all()
            np.add.at(matrix[target, row], (block.reads[:, 0], source_rows), values[o])
    assert (writes == 1).all()
    return matrix


def check_stencils(bare_axis):
    form = form_of(bare_axis)
    ((axis,),) = form.levels
    weights = torch.randn(form.width, dtype=torch.float64).numpy()
    expected = matrix_by_definition(axis, weights)

    signal = (1, axis.size)
    bands = (axis.bands, axis.coefficients)
    for in_strips in (False, True):
        blocks = stencil(axis, synthesis=False, in_strips=in_strips)
        close(matrix_of_blocks(blocks, weights, bands, signal)[:, :, 0], expected)

        blocks = stencil(axis, synthesis=True, in_strips=in_strips)
        close(matrix_of_blocks(blocks, weights, signal, bands)[0], expected.transpose(2, 0, 1))


@pytest.mark.parametrize("mode", MODES)
def test_a_stencil_is_the_matrix_of_its_step(mode):
    for size, bank in itertools.product(SIZES, BANKS):
        check_stencils(step(-1, size, mode, *bank))


@pytest.mark.parametrize("centring", [-1, 1])
def test_centring_moves_the_rows_of_the_bands(centring):
    axis = step(-1, 30, "interval", length=6, centring=centring)
    assert axis.centring == centring
    check_stencils(axis)


@pytest.mark.parametrize("dilation", [1, 2, 8])
@pytest.mark.parametrize("size", [1, 5, 40])
def test_a_dilated_stencil_is_the_matrix_of_its_step(size, dilation):
    reach = 3 * dilation
    periodic = Axis(-1, size, size, 2, 1, 4, reach // 2, "periodic", dilation=dilation)
    check_stencils(periodic)
    check_stencils(periodic._replace(mode="zero", coefficients=size + reach, offset=reach))


@pytest.mark.parametrize("mode", MODES)
def test_no_site_writes_to_two_strips(mode):
    for size, bank in itertools.product(SIZES, BANKS):
        axis = step(-1, size, mode, *bank, centring=1 if bank == (2, 2, 6) else 0)
        for block in stencil(axis, synthesis=False, in_strips=True):
            assert len(set(block.writes[:, 1])) == 1
        for block in stencil(axis, synthesis=True, in_strips=True):
            assert len(set((block.writes[:, 1] + axis.offset) // axis.stride)) == 1


@pytest.mark.parametrize("synthesis", [False, True])
@pytest.mark.parametrize("mode", MODES)
def test_a_longer_signal_needs_more_sites_and_no_more_blocks(mode, synthesis):
    short, long = (
        stencil(step(-1, size, mode, length=8), synthesis=synthesis, in_strips=False)
        for size in (100, 100_000)
    )
    assert len(long) == len(short)
    assert long[0].sites == short[0].sites + (100_000 - 100) // 2


def middle_sample(axis, positions):
    """A mode whose margins repeat the middle sample, far from either end."""
    is_inside = (positions >= 0) & (positions < axis.size)
    return [(torch.where(is_inside, positions, axis.size // 2), torch.ones_like(positions))]


def sum_of_ends(axis, positions):
    """A mode whose margins hold the first sample plus twice the last."""
    nearest = positions.clamp(0, axis.size - 1)
    is_outside = (positions != nearest).long()
    first = torch.zeros_like(positions)
    return [(nearest, 1 - is_outside), (first, is_outside), (first + axis.size - 1, 2 * is_outside)]


@pytest.mark.parametrize(
    ("boundary", "margin"),
    [
        (Boundary(middle_sample, only_copies=True), lambda x: x[..., x.shape[-1] // 2]),
        (Boundary(sum_of_ends), lambda x: x[..., 0] + 2 * x[..., -1]),
    ],
    ids=["copies", "sums"],
)
def test_a_new_row_in_the_table_of_modes_is_all_that_the_kernels_need(
    boundary, margin, monkeypatch
):
    mode = boundary.terms.__name__
    monkeypatch.setitem(BOUNDARIES, mode, boundary)
    for size, bank in itertools.product(SIZES, BANKS):
        check_stencils(step(-1, size, mode, *bank))

    def split_last_dim(x, taps):
        padding = margin(x)[..., None].expand(*x.shape[:-1], 2)
        windows = torch.cat([padding, x, padding], -1).unfold(-1, 4, 2)
        return (windows @ taps.reshape(2, 4).T).unbind(-1)

    form = form_of(step(-2, 40, mode), step(-1, 70, mode))
    weights = torch.randn(1, form.width, dtype=torch.float64)
    x = torch.randn(3, 40, 70, dtype=torch.float64, requires_grad=True)
    halves = [half.mT for half in split_last_dim(x.mT, weights[0, :8])]
    quarters = [split_last_dim(half, weights[0, 8:]) for half in halves]
    expected = [quarters[first][second] for second in range(2) for first in range(2)]

    bands = backend.analysis(x.detach(), weights, form)
    close(torch.stack(bands), torch.stack(expected))
    close(backend.synthesis(bands, weights, form), *torch.autograd.grad(expected, x, bands))
