"""Local trigonometric bases, against their atoms; and the search, against trying everything."""

import itertools

import numpy as np
import pytest
import scipy.fft
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import torchwave as tw
from tests.signals import DEVICE, close, noise


def rising(u, radius, order):
    t = np.clip(u / radius, -1, 1) if radius else np.sign(u)
    for _ in range(order):
        t = np.sin(np.pi / 2 * t)
    return np.sin(np.pi / 4 * (1 + t))


def atoms(lengths, radii, polarities, order):
    """``[coefficients, samples]``: a cosine or sine that runs on past its segment, times a bell."""
    rows, radii, start = [], [0, *radii, 0], 0
    for i, length in enumerate(lengths):
        u, (left, right) = np.arange(sum(lengths)) + 0.5 - start, polarities[i : i + 2]
        bell = rising(u, radii[i], order) * rising(length - u, radii[i + 1], order)
        for nu in np.arange(length) + (0.5 if left == right else 0 if left == 1 else 1):
            wave = (np.cos if left == 1 else np.sin)(np.pi * nu * u / length)
            rows.append(np.sqrt((1 if nu in (0, length) else 2) / length) * bell * wave)
        start += length
    return torch.from_numpy(np.stack(rows)).to(DEVICE)


@st.composite
def bases(draw):
    lengths = draw(st.lists(st.sampled_from([1, 2, 3, 6, 7, 131, 140]), min_size=1, max_size=6))
    radii = [0]
    for before, after in itertools.pairwise(lengths):
        radii.append(draw(st.integers(0, min(before - radii[-1], after))))
    polarities = [draw(st.sampled_from([1, -1])) for _ in range(len(lengths) + 1)]
    return lengths, radii[1:], polarities, draw(st.integers(0, 3))


@settings(max_examples=60)
@given(bases())
def test_the_transform_is_the_orthogonal_matrix_of_its_atoms(basis):
    lengths, radii, polarities, order = basis
    matrix, x = atoms(*basis), noise(2, sum(lengths))
    close(matrix @ matrix.T, torch.eye(len(matrix)).double())
    close(tw.lct(x, lengths, radii, basis=polarities, order=order), x @ matrix.T)
    close(tw.ilct(x, lengths, radii, basis=polarities, order=order), x @ matrix)


@pytest.mark.parametrize(
    ("basis", "polarities"),
    [("cosine", [1, 1, 1, 1]), ("sine", [-1, -1, -1, -1]), ("alternating", [1, -1, 1, -1])],
)
def test_named_bases_and_default_radii(basis, polarities):
    x = noise(29)
    close(tw.lct(x, [5, 16, 8], basis=basis), atoms([5, 16, 8], [2, 4], polarities, 1) @ x)
    close(tw.lct(x, 8, basis=basis), atoms([8, 8, 13], [4, 4], polarities, 1) @ x)


def test_without_overlap_it_is_a_block_transform():
    x = noise(4, 8)
    expected = scipy.fft.dct(x.numpy(force=True), 4, norm="ortho")
    close(tw.lct(x.flatten(), 8, 0), expected.ravel())
    close(tw.lct(x, 100), expected)


def test_several_dims_are_transformed_in_turn():
    x = noise(9, 3, 14)
    down, along = atoms([4, 5], [2], [1] * 3, 1), atoms([4, 4, 6], [2, 2], [1] * 4, 1)
    c = tw.lct(x, 4, dim=(0, 2))
    close(c, torch.einsum("ai,ibj,cj->abc", down, x, along))
    close(tw.ilct(c, 4, dim=(0, 2)), x)


def test_types_and_an_empty_batch():
    matrix = atoms([6, 6], [3], [1] * 3, 1).to(torch.complex128)
    for dtype in (torch.float16, torch.bfloat16, torch.float32, torch.complex64):
        x = noise(12, dtype=dtype)
        close(tw.lct(x, 6), matrix @ x.to(matrix), 3 * torch.finfo(dtype).eps, dtype=dtype)
    pixels = torch.arange(200, 212, dtype=torch.uint8, device=DEVICE)
    close(tw.lct(pixels, np.array([6, 6])), matrix @ pixels.to(matrix), 1e-6, dtype=torch.float32)
    assert tw.ilct(noise(0, 400), [150, 100, 150]).shape == (0, 400)


def test_a_nan_reaches_only_the_segments_whose_bells_touch_it():
    x = noise(2, 40)
    x[0, 15] = x[1, 19] = torch.nan
    reached = tw.lct(x, 10, 2).isnan().view(2, 4, 10).any(-1)
    assert reached.tolist() == [[False, True, False, False], [False, True, True, False]]


@pytest.mark.parametrize("transform", [tw.lct, tw.ilct])
def test_gradients(transform):
    x = noise(2, 13, grad=True)
    assert torch.autograd.gradcheck(lambda x: transform(x, [4, 5, 4], basis="alternating"), x)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"segments": [8, 9]}, ValueError, "add up to the 16 samples, got a sum of 17"),
        ({"segments": [16, 0]}, ValueError, "at least 1, got 0"),
        ({"segments": 4.0}, TypeError, "segments must be an integer"),
        ({"radius": 3}, ValueError, "segment 1 has 4 samples, too few for radius 3"),
        ({"radius": -1}, ValueError, "radius must be at least 0"),
        ({"radius": [1, 1]}, ValueError, "each of the 3 cuts"),
        ({"basis": "cos"}, ValueError, "did you mean 'cosine'"),
        ({"basis": [1, 0, 1, 1, 1]}, ValueError, "1 or -1 for each of the 5 cuts"),
        ({"order": -1}, ValueError, "order must be from 0"),
        ({"x": torch.ones(2, 0)}, ValueError, "no samples"),
    ],
)
def test_wrong_arguments(options, error, message):
    with pytest.raises(error, match=message):
        tw.lct(**{"x": noise(16), "segments": 4, **options})


def entropy(c):
    shares = c.abs().square() / c.abs().square().sum(-1, keepdim=True)
    return -shares * shares.log()


COSTS = [
    ({}, entropy),
    ({"cost": "lp", "p": 0.5}, lambda c: c.abs().sqrt()),
    ({"cost": "threshold", "threshold": 0.4}, lambda c: (c.abs() > 0.4).double()),
    ({"cost": "risk", "sigma": 0.3}, lambda c: c.abs().square().clamp(max=0.09)),
    ({"cost": lambda c: c.abs().log1p()}, lambda c: c.abs().log1p()),
]


def notes(size):
    """Two signals whose pitch changes at different times."""
    n = torch.arange(size).to(noise())
    pitch = torch.stack([0.5 + 2.0 * (n > size // 4), 1.0 + 0.9 * (n > 0.6 * size)])
    return torch.cos(pitch * n) * (1 + 3 * (n // 4 == 5)) + noise(2, size) / 20


def free_cuts(start, stop):
    inner = range(start + 1, stop)
    return [c for count in range(stop - start) for c in itertools.combinations(inner, count)]


def dyadic_cuts(cells, depth=0, node=0):
    start, middle, stop = ((2 * node + i) * cells // 2 ** (depth + 1) for i in range(3))
    if stop - start == 1:
        return [()]
    halves = [dyadic_cuts(cells, depth + 1, 2 * node + i) for i in range(2)]
    return [(), *((*left, middle, *right) for left, right in itertools.product(*halves))]


@pytest.mark.parametrize(("options", "cost"), COSTS)
@pytest.mark.parametrize(
    ("size", "longest", "basis", "radius"),
    [(32, None, "cosine", None), (27, None, "sine", 1), (28, 12, "cosine", 2)],
)
def test_the_searches_find_what_trying_everything_finds(
    options, cost, size, longest, basis, radius
):
    x, cells, shared = notes(size), size // 4, {"basis": basis, "order": 2}

    def total(segments, radius):
        return cost(tw.lct(x, segments, radius, **shared)).sum().item()

    for search, candidates in [("dyadic", dyadic_cuts(cells)), ("free", free_cuts(0, cells))]:
        allowed = [tuple(np.diff([0, *(4 * cut for cut in cuts), size])) for cuts in candidates]
        allowed = [segments for segments in allowed if max(segments) <= (longest or size)]
        found = tw.best_segmentation(
            x, search=search, shortest=4, longest=longest, radius=radius, **shared, **options
        )
        assert found[0] in allowed
        assert found[1] == (radius or 2)
        close(total(*found), min(total(segments, found[1]) for segments in allowed), 1e-7)


@pytest.mark.parametrize(
    ("search", "segments"), [("dyadic", (256, 64, 64, 128)), ("free", (48, 208, 16, 245))]
)
def test_the_search_recovers_the_basis_of_a_sparse_signal(search, segments):
    c = torch.zeros(sum(segments), 1, dtype=torch.complex64, device=DEVICE)
    c[np.cumsum(segments) - np.multiply(segments, [0.2, 0.8, 0.4, 0.6]).astype(int)] = 1 + 1j
    x = tw.ilct(c, segments, 8, dim=0).requires_grad_()
    assert tw.best_segmentation(x, search=search, dim=0) == (segments, 8)


@pytest.mark.parametrize("search", ["dyadic", "free"])
def test_with_nothing_to_gain_the_signal_stays_whole(search):
    for x in (0 * noise(100), noise(0, 100), noise(5)):
        assert tw.best_segmentation(x, search=search)[0] == (x.shape[-1],)
    assert tw.best_segmentation(noise(100), torch.square, search=search)[0] == (100,)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"radius": 9}, "radius must be from 0 to 8"),
        ({"longest": 8}, "longest must be at least 16"),
        ({"search": "greedy"}, "'dyadic' or 'free'"),
        ({"basis": "alternating"}, "'cosine' or 'sine'"),
        ({"cost": "risk"}, "needs a finite sigma"),
        ({"cost": torch.log, "search": "free"}, "cost returned NaN"),
        ({"x": torch.tensor([1, torch.inf])}, "x must be finite"),
        ({"x": torch.ones(2**16), "search": "free"}, "raise shortest, lower longest"),
    ],
)
def test_wrong_arguments_of_the_search(options, message):
    with pytest.raises(ValueError, match=message):
        tw.best_segmentation(**{"x": noise(64), **options})
