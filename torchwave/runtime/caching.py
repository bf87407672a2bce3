"""Caches that are safe under ``torch.compile`` and the other tracers.

``functools.lru_cache`` alone is not: it would keep a tracer's stand-in for a tensor, or be asked
to hash a symbolic size. There are two ways round that. `eager_cache` steps aside while tracing, so
that the function becomes part of the graph. `constant_cache` runs the function outside the graph,
which then sees only its result.
"""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from torchwave.runtime.internals import assume_constant_result
from torchwave.runtime.tracing import is_tracing, untraced

P = ParamSpec("P")
T = TypeVar("T")


def eager_cache(size: int) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Keep the last ``size`` results of a function, except while tracing. They may be tensors."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @functools.lru_cache(size)
        def cached(*args: Any, **kwargs: Any) -> T:
            with untraced():
                return function(*args, **kwargs)

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            if is_tracing():
                return function(*args, **kwargs)
            return cached(*args, **kwargs)  # type: ignore[arg-type]

        return call

    return decorate


def constant_when_compiled(function: Callable[P, T]) -> Callable[P, T]:
    """Have ``torch.compile`` call ``function`` while it traces, and keep the result as a constant.

    The function may then do what Dynamo cannot follow, such as NumPy or reading a file. Its
    arguments and its result must be plain Python values.
    """
    assume_constant_result(function)
    return function


def constant_cache(function: Callable[P, T]) -> Callable[P, T]:
    """Have a function from tuples to tuples run once, and outside any traced graph."""
    cached = functools.lru_cache(128)(function)

    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        return cached(*args, **kwargs)  # type: ignore[arg-type]

    call.__doc__ = function.__doc__
    return constant_when_compiled(call)


def as_tuples(item: Any) -> Any:
    """Turn nested lists into nested tuples, as a constant of a graph or of a pytree must be."""
    if isinstance(item, list):
        return tuple(map(as_tuples, item))
    return item
