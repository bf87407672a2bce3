import json
import re

import numpy as np
import pytest
import torch
from scipy.optimize import linprog

import torchwave as tw
from tests.signals import DATA, DEVICE, close, noise, run_example
from torchwave import pursuit

SOLVERS = [
    pursuit.method_of_frames,
    pursuit.matching_pursuit,
    pursuit.orthogonal_matching_pursuit,
    pursuit.basis_pursuit,
]
FOUR = torch.tensor([[1.0, 0, 1, 1], [0, 1, 1, -1]])
DICTIONARIES = {
    "wavelets": lambda: pursuit.wavelets((9, 6), "db2", level=2),
    "biorthogonal": lambda: pursuit.wavelets((7, 10), ("bior2.2", "bior4.4"), level=2),
    "wrapped": lambda: pursuit.wavelets(211, "bior2.2", level=2, mode="periodization"),
    "extended": lambda: pursuit.wavelets(90, "db2", level=2, mode="smooth"),
    "learned": lambda: pursuit.wavelets(20, tw.nn.HouseholderBank(3, 6).randomize(), level=1),
    "packets": lambda: pursuit.packets(21, "db2", ["a", "da", "dd"]),
    "undecimated": lambda: pursuit.undecimated((5, 7), "bior2.2", level=2),
    "union": lambda: pursuit.local_cosines((6, 8), 3, basis="sine") + pursuit.impulses((6, 8)),
    "matrix": lambda: pursuit.matrix(noise(3, 4, 30)),
}


def dense(dictionary):
    """The atoms as rows."""
    return dictionary.synthesis(
        torch.eye(len(dictionary), dtype=torch.float64, device=DEVICE)
    ).flatten(1)


@pytest.mark.parametrize("name", DICTIONARIES)
def test_the_operators_bounds_and_least_solution_are_those_of_the_matrix(name):
    dictionary = DICTIONARIES[name]()
    atoms, x = dense(dictionary), noise(2, *dictionary.shape)
    norms = atoms.norm(dim=1)
    close(norms[norms > 0], torch.ones_like(norms)[norms > 0])
    close(dictionary.analysis(x), x.flatten(1) @ atoms.T)
    lower, upper, converged = pursuit.frame_bounds(dictionary, tolerance=1e-7)
    assert converged
    close([lower, upper], torch.linalg.eigvalsh(atoms.T @ atoms)[[0, -1]], 1e-7)
    found = pursuit.method_of_frames(x, dictionary, tolerance=1e-12)
    assert found.converged.all()
    close(found.coefficients, x.flatten(1) @ atoms.pinverse(), 1e-9)


def test_the_published_overcomplete_examples():
    tables = json.loads((DATA / "published_two_band.json").read_text())
    for key, y in (("overcomplete_example_1", [1, 0]), ("overcomplete_example_2", [5, 1])):
        x = torch.tensor(y, dtype=torch.float64) / np.hypot(*y)
        for name, expected in tables[key]["values"].items():
            used = torch.tensor([name == "minimum_norm" or str(k) in name for k in range(4)])
            found = pursuit.method_of_frames(x, pursuit.matrix(FOUR * used))
            close(found.coefficients, expected, tables[key]["tolerance"][name])
    found = pursuit.matching_pursuit(x, pursuit.matrix(FOUR))
    assert (found.steps, bool(found.converged)) == (2, True)
    close(found.coefficients, [0.980581, 0.196116, 0, 0], 1e-6)
    close(
        pursuit.basis_pursuit(x, pursuit.matrix(FOUR)).coefficients,
        [0.784465, 0, 0.277350, 0],
        1e-6,
    )


@pytest.mark.parametrize("solve", SOLVERS[1:])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_any_three_spikes_and_tones_are_recovered(solve, dtype):
    dictionary = pursuit.impulses(64) + pursuit.local_cosines(64, 64)
    truth = noise(2, 3, 128, dtype=dtype)
    truth = truth * (truth.abs() >= truth.abs().topk(3).values[..., -1:])
    truth[0, 0], truth[1] = 0, 1e20 * truth[1]
    found = solve(dictionary.synthesis(truth), dictionary)
    assert found.converged.tolist() == [[True] * 3] * 2
    for i in range(2):
        close(found.coefficients[i], truth[i], 1e-4 if dtype == torch.float32 else 1e-8)


def test_greedy_steps_keep_their_invariants():
    dictionary, x = pursuit.matrix(noise(10, 25)), noise(4, 10)
    lower = pursuit.frame_bounds(dictionary).lower
    plain, fitted = (solve(x, dictionary, steps=6) for solve in SOLVERS[1:3])
    assert not plain.converged.any()
    assert (plain.residual.norm(dim=1) <= (1 - lower / 25) ** 3 * x.norm(dim=1)).all()
    assert fitted.coefficients.count_nonzero(1).tolist() == [6] * 4
    assert (dictionary.analysis(fitted.residual) * fitted.coefficients).abs().max() < 1e-12
    assert pursuit.orthogonal_matching_pursuit(x, dictionary).converged.all()


def test_basis_pursuit_meets_the_linear_programme():
    dictionary = pursuit.undecimated(8, "haar", level=1) + pursuit.matrix(noise(8, 4))
    atoms, x = dense(dictionary).cpu().numpy(), noise(8)
    found = pursuit.basis_pursuit(x, dictionary, tolerance=1e-6)
    best = linprog(np.ones(40), A_eq=np.r_[atoms, -atoms].T, b_eq=x.tolist())
    assert found.converged
    close(found.coefficients.abs().sum(), best.fun, 1e-5)
    assert not pursuit.basis_pursuit(x, dictionary, steps=3).converged


def test_with_noise_it_meets_the_conditions_of_optimality():
    dictionary = pursuit.undecimated(40, "db2", level=2) + pursuit.impulses(40)
    penalty = torch.tensor([0.5, 1.5], device=DEVICE)
    found = pursuit.basis_pursuit(noise(2, 40), dictionary, penalty=penalty)
    assert found.converged.all()
    slopes, used = dictionary.analysis(found.residual) / penalty[:, None], found.coefficients != 0
    assert slopes.abs().max() < 1 + 1e-7
    close(slopes[used], found.coefficients[used].sign(), 1e-7)


@pytest.mark.parametrize("solve", SOLVERS)
def test_atoms_that_do_not_span_leave_a_residual(solve):
    dictionary = pursuit.matrix(torch.tensor([[1.0, 2, 0], [0, 0, 0]]))
    found = solve(torch.tensor([3.0, 4.0], dtype=torch.float64), dictionary)
    close(found.residual, [0.0, 4.0], 1e-8)
    assert bool(found.converged) == (solve is pursuit.method_of_frames)
    assert pursuit.frame_bounds(dictionary).lower < 1e-12
    assert solve(torch.zeros(0, 2), dictionary).coefficients.shape == (0, 3)


def test_the_example_separates_tones_from_clicks(tmp_path):
    lines = run_example("tones_and_clicks.py", "--out", tmp_path).splitlines()
    worst = [min(map(float, re.findall(r"(\S+) dB", line))) for line in lines]
    assert worst[0] < 6 < 20 < min(worst[1:])


def test_wrong_arguments():
    with pytest.raises(ValueError, match="one shape"):
        pursuit.impulses(3) + pursuit.impulses(4)
    with pytest.raises(ValueError, match=r"must end in \[4\]"):
        pursuit.matching_pursuit(noise(4, 3), pursuit.impulses(4))
    with pytest.raises(ValueError, match="finite"):
        pursuit.basis_pursuit(noise(4) / 0, pursuit.impulses(4))
    with pytest.raises(TypeError, match=r"pursuit\.matrix"):
        pursuit.method_of_frames(noise(2), FOUR)
    with pytest.raises(ValueError, match="orthogonal"):
        pursuit.packets(16, "bior2.2", 2)
