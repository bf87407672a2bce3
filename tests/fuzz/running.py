"""Running a fuzz target under atheris, which the ordinary tests do not need."""

import sys
import tempfile
import types
from pathlib import Path


def fuzz(check, seeds, *packages, limits=(), **options):
    """Call ``check`` on mutations of ``seeds``, guided by the branches taken in these packages.

    The command line is libFuzzer's. An input on which ``check`` raises is saved as ``crash-*``.
    The ``limits`` are defaults for that command line. The ``options``, such as ``custom_mutator``,
    are those of ``atheris.Setup``.
    """
    import atheris

    # A first run loads what is imported only when it is needed.
    for seed in seeds:
        check(seed)
    for function in _functions_in(packages):
        atheris.instrument_func(function)

    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds):
            Path(corpus, str(number)).write_bytes(seed)
        arguments = [sys.argv[0], "-timeout=20", *limits, *sys.argv[1:], corpus]
        atheris.Setup(arguments, check, **options)
        atheris.Fuzz()


def _functions_in(packages):
    """The functions and methods that are defined in the loaded modules of these packages."""
    functions = set()
    for name, module in list(sys.modules.items()):
        if name.startswith(packages):
            items = list(vars(module).values())
            members = [m for item in items if isinstance(item, type) for m in vars(item).values()]
            members = [getattr(member, "__func__", member) for member in members]
            functions |= {
                item
                for item in items + members
                if isinstance(item, types.FunctionType) and item.__module__ == name
            }
    return functions
