"""Running one program on a library and on its adapter, and comparing all that comes of it."""

import copy
import warnings

import numpy as np
import pytest
import torch

# Errors that a library raises on purpose. For any other, ours need only be an error.
DELIBERATE = (ValueError, TypeError)


def outcome(program, library):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = program(library)
        except Exception as error:
            return error, None
    kinds = {warning.category for warning in caught}
    return result, kinds - {RuntimeWarning}


def agree(program, theirs, ours, tolerance=1e-9):
    """Whether it ran. Results, warnings and the kinds of errors must be the same."""
    (expected, warned), (found, warns) = outcome(program, theirs), outcome(program, ours)
    if isinstance(expected, Exception):
        assert isinstance(found, Exception), f"they raise {expected!r}"
        assert isinstance(found, type(expected)) or not isinstance(expected, DELIBERATE), (
            f"they raise {expected!r}, and we {found!r}"
        )
        return False
    if isinstance(found, Exception):
        raise found
    same(found, expected, tolerance)
    assert warns == warned
    return True


def same(found, expected, tolerance=1e-9):
    """Containers, their order, types, shapes and values."""
    if isinstance(expected, (np.ndarray, torch.Tensor)):
        assert (type(found), found.dtype) == (type(expected), expected.dtype)
        found, expected = (
            np.asarray(torch.as_tensor(x).detach()) if torch.is_tensor(x) else x
            for x in (found, expected)
        )
        assert found.shape == expected.shape
        if expected.dtype.kind in "fc":
            tolerance = max(
                tolerance, 200 * np.finfo(expected.dtype).eps if expected.itemsize > 2 else 2e-3
            )
        scale = np.abs(np.nan_to_num(expected * 1.0)).max(initial=1)
        np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * scale)
    elif isinstance(expected, (list, tuple, dict)):
        assert (type(found).__name__, len(found)) == (type(expected).__name__, len(expected))
        if isinstance(expected, dict):
            assert list(found) == list(expected)
        for key in expected if isinstance(expected, dict) else range(len(expected)):
            same(found[key], expected[key], tolerance)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, abs=tolerance)
    else:
        assert found == expected


def calling(name, *args, **kwargs):
    """A program of one call. Each library gets its own copy of the arguments."""

    def program(library):
        return getattr(library, name)(*copy.deepcopy(args), **copy.deepcopy(kwargs))

    program.call = name, args, kwargs
    return program


class Draws:
    """Seeded arguments, of which now and then one is bad."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def one(self, *good, bad=()):
        options = bad if bad and self.rng.random() < 0.06 else good
        return options[self.rng.integers(len(options))]

    def size(self, least, most):
        return int(self.rng.integers(least, most + 1))

    def values(self, shape, dtype="float64"):
        x = 5 * self.rng.standard_normal(shape)
        x = x + 1j * self.rng.standard_normal(shape) if np.dtype(dtype).kind == "c" else x
        return np.asarray(np.abs(x) if np.dtype(dtype).kind == "u" else x).astype(dtype)

    def axes(self, ndim, count):
        chosen = self.rng.permutation(max(ndim, count))[:count].tolist()
        return tuple(axis - ndim * self.one(0, 1) for axis in chosen)


def trials(count, draw, theirs, ours, tolerance=1e-9):
    """Compare so many programs, of which most must run."""
    ran = 0
    for seed in range(count):
        program = draw(Draws(seed))
        try:
            ran += agree(program, theirs, ours, tolerance)
        except Exception as error:
            error.add_note(f"seed {seed}: {getattr(program, 'call', '')!r:.600}")
            raise
    assert ran > count / 2
