"""The public interface as plain data, for the records of releases in ``tests/data``.

Each release writes a record of its own:

    python -m tests.stored.interface tests/data/interface_2.json
"""

import importlib
import inspect
import json
import sys
from pathlib import Path

PUBLIC_PACKAGES = [
    "torchwave",
    "torchwave.codec",
    "torchwave.compat.ptwt",
    "torchwave.compat.pytorch_wavelets",
    "torchwave.compat.pywt",
    "torchwave.design",
    "torchwave.nn",
    "torchwave.plot",
    "torchwave.properties",
    "torchwave.pursuit",
    "torchwave.vision",
]


def public_objects():
    """Everything in an ``__all__``, by its dotted name."""
    packages = map(importlib.import_module, PUBLIC_PACKAGES)
    return {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in packages
        for name in package.__all__
    }


def is_ours(item):
    return getattr(item, "__module__", "").startswith("torchwave")


def public_members(kind):
    """The names of the methods and properties that a class has from this package."""
    names = {name for base in kind.__mro__ if is_ours(base) for name in vars(base)}
    return sorted(name for name in names if not name.startswith("_"))


def parameters(function):
    """Each public parameter, in order, as ``[name, kind, default]``."""
    return [
        [item.name, item.kind.name, None if item.default is item.empty else repr(item.default)]
        for item in inspect.signature(function).parameters.values()
        if not item.name.startswith("_")
    ]


def describe(item):
    """The name under which pickles find a function or a class, and how it is called."""
    if not (inspect.isfunction(item) or inspect.isclass(item)) or not is_ours(item):
        return {}
    if inspect.isclass(item) and issubclass(item, Warning):
        return {}

    entry = {"call": parameters(item)}
    if "<locals>" not in item.__qualname__:
        entry["pickled as"] = f"{item.__module__}:{item.__qualname__}"
    if inspect.isclass(item):
        members = {name: getattr(item, name) for name in public_members(item)}
        entry["members"] = {
            name: parameters(member) if inspect.isroutine(member) else None
            for name, member in members.items()
        }
    return entry


if __name__ == "__main__":
    lines = [
        f"{json.dumps(name)}: {json.dumps(describe(item))}"
        for name, item in public_objects().items()
    ]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
