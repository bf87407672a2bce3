"""A pytest plugin that marks tests by rule, orders them, and can thin out their variants.

The rules look at a test's file and code, so there is no list of tests to keep up to date:

- ``slow``: the test starts a process or runs an example, through a function of ``LAUNCHERS``.
- ``compilers``: its file has "compile" in its name, or it is a slow test of the Triton back end.

A test can also carry either mark itself. A variant is one set of a test function's parameters.
"""

import collections
import math
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
NEED_TRITON = [ROOT / folder / "engine" / "gpu" for folder in ("tests", "torchwave")]

# The names of the functions in `tests.signals` that run a whole program.
LAUNCHERS = {"python", "torchrun", "run_example"}


def pytest_addoption(parser):
    parser.addoption(
        "--variants", type=int, help="run at most so many variants of each test function"
    )


class FolderWithoutTriton(pytest.Dir):
    """A folder that is reported as skipped, as its modules cannot even be imported."""

    def collect(self):
        pytest.skip("Triton exists for Linux only")


@pytest.hookimpl(tryfirst=True)
def pytest_collect_directory(path, parent):
    if sys.platform != "linux" and path in NEED_TRITON:
        return FolderWithoutTriton.from_parent(parent, path=path)
    return None


def pytest_itemcollected(item):
    if not isinstance(item, pytest.Function):
        return

    is_slow = not LAUNCHERS.isdisjoint(item.function.__code__.co_names)
    if is_slow:
        item.add_marker("slow")
    if "compile" in item.path.name or (is_slow and item.path.parent in NEED_TRITON):
        item.add_marker("compilers")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    limit = config.getoption("variants")
    if limit is not None:
        kept = spread_variants(items, limit)
        config.hook.pytest_deselected(items=[item for item in items if item not in kept])
        items[:] = [item for item in items if item in kept]

    # With the slow tests first, a run does not end with one worker busy and the others idle.
    items.sort(key=lambda item: item.get_closest_marker("slow") is None)


def spread_variants(items, limit):
    """A set of at most ``limit`` variants of each test function, from all over its range."""
    functions = collections.defaultdict(list)
    for item in items:
        functions[item.nodeid.partition("[")[0]].append(item)

    kept = set()
    for variants in functions.values():
        # Variants are a grid of parameters. A step that shares a factor with their number could
        # stay in one column, and so on one back end or in one mode.
        step = math.ceil(len(variants) / limit)
        while math.gcd(step, len(variants)) > 1:
            step += 1
        kept.update(variants[i * step % len(variants)] for i in range(limit))
    return kept
