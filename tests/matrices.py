"""Published wavelet matrices, and facts about banks worked out from their definitions."""

import json

import numpy as np
import torch

import torchwave as tw
from tests.signals import DATA, close, noise

_PUBLISHED = json.loads((DATA / "published_matrices.json").read_text())


def published(key):
    """A table's values, and the tolerance of its digits."""
    return _PUBLISHED[key]["values"], _PUBLISHED[key]["tolerance"]


def near(actual, expected, tolerance=1e-14):
    """Assert equal shapes and a small absolute error. A bank stands for its taps."""
    actual, expected = (np.asarray(getattr(x, "analysis", x)) for x in (actual, expected))
    assert actual.shape == expected.shape
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)


def unit_rows(rows):
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def moments(bank, count):
    """Each band's inner products with the Chebyshev polynomials of degree below ``count``."""
    t = np.linspace(-1, 1, bank.length)
    return bank.analysis.numpy() @ np.polynomial.chebyshev.chebvander(t, count - 1)


def degree(bank):
    return round(sum(j * block.square().sum().item() for j, block in enumerate(bank.polyphase())))


def assert_orthogonal(bank, tolerance=1e-14):
    taps = bank.analysis.numpy()
    for shift in range(0, bank.length, bank.stride):
        products = taps[:, shift:] @ taps[:, : bank.length - shift].T
        near(products, np.eye(bank.bands) * (shift == 0), tolerance)


def assert_transforms(bank):
    """The bank inverts itself, and keeps the energy where the mode does."""
    with tw.use_backend("conv"):
        for mode, size in [("symmetric", 41), ("interval", 7), ("interval", 3 * bank.length + 5)]:
            x = noise(2, size)
            c = tw.dwt(x, bank, level=2, mode=mode)
            close(tw.idwt(c, bank), x)
            if mode == "interval":
                close(torch.linalg.norm(c.flatten()), x.norm())
