"""A program written for an earlier release finds every name and argument that it used."""

import inspect
import json
import pkgutil

import pytest

from tests.signals import DATA
from tests.stored.interface import parameters

RELEASED = [
    pytest.param(name, entry, id=f"{record.stem} {name}")
    for record in sorted(DATA.glob("interface_*.json"))
    for name, entry in json.loads(record.read_text()).items()
]


def assert_takes(function, released):
    """Assert that any call that suited the ``released`` parameters means the same today."""
    present = parameters(function)
    positional = [item for item in released if item[1].startswith("POSITIONAL")]
    assert present[: len(positional)] == positional
    assert [item for item in released if item not in present] == []

    added = [item for item in present if item not in released]
    assert all(default is not None or kind.startswith("VAR") for _, kind, default in added)


@pytest.mark.parametrize(("name", "entry"), RELEASED)
def test_a_released_name_is_called_and_unpickled_as_it_was(name, entry):
    item = pkgutil.resolve_name(name)
    if not entry:
        return  # A constant or a package, which only has to be there.

    # A pickled model or `functools.partial` names a function by the module that defined it.
    if "pickled as" in entry:
        assert pkgutil.resolve_name(entry["pickled as"]) is item
    if inspect.isclass(item):
        assert f"{item.__module__}:{item.__qualname__}" == entry["pickled as"]

    assert_takes(item, entry["call"])
    for member, released in entry.get("members", {}).items():
        assert hasattr(item, member)
        if released is not None:
            assert_takes(getattr(item, member), released)
