"""Caches that are bounded by bytes, and safe under ``torch.compile`` and the other tracers.

``functools.lru_cache`` is neither. It counts its results, however large they are, and it would keep
a tracer's stand-in for a tensor, or be asked to hash a symbolic size.

| decorator        | its results          | under a tracer                               |
| ---------------- | -------------------- | -------------------------------------------- |
| `bounded_cache`  | hold no new tensors  | as always, but Dynamo follows the function   |
| `eager_cache`    | may hold tensors     | the function becomes part of the graph       |
| `constant_cache` | are plain tuples     | the graph sees only the result               |

All share one budget, that of `cache_store`. A result is measured once, when it comes in, so it must
not grow afterwards. It may be dropped at any time, and one that is too large is not kept.
"""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from torch.compiler import is_dynamo_compiling

from torchwave.runtime.cache_store import clock, entries, forget, hold_if_capturing, keep
from torchwave.runtime.internals import assume_constant_result
from torchwave.runtime.tracing import is_tracing, untraced

P = ParamSpec("P")
T = TypeVar("T")


def bounded_cache(function: Callable[P, T]) -> Callable[P, T]:
    """Keep the results of a function that were used last, as far as the budget allows."""
    return _cached(function, compute=function, steps_aside=is_dynamo_compiling)


def eager_cache(function: Callable[P, T]) -> Callable[P, T]:
    """Keep the results of a function, except while tracing. They may be tensors."""

    def compute(*args: P.args, **kwargs: P.kwargs) -> T:
        with untraced():
            return function(*args, **kwargs)

    return _cached(function, compute=compute, steps_aside=is_tracing)


def constant_when_compiled(function: Callable[P, T]) -> Callable[P, T]:
    """Have ``torch.compile`` call ``function`` while it traces, and keep the result as a constant.

    The function may then do what Dynamo cannot follow, such as NumPy or reading a file. Its
    arguments and its result must be plain Python values.
    """
    assume_constant_result(function)
    return function


def constant_cache(function: Callable[P, T]) -> Callable[P, T]:
    """Have a function from tuples to tuples run once, and outside any traced graph."""
    cached = bounded_cache(function)

    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        return cached(*args, **kwargs)

    call.__doc__ = function.__doc__
    return constant_when_compiled(call)


def as_tuples(item: Any) -> Any:
    """Turn nested lists into nested tuples, as a constant of a graph or of a pytree must be."""
    if isinstance(item, list):
        return tuple(map(as_tuples, item))
    return item


def _cached(
    function: Callable[P, T], *, compute: Callable[P, T], steps_aside: Callable[[], bool]
) -> Callable[P, T]:
    """Look a call up in the store, and ``compute`` its result if it is not there."""

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        if steps_aside():
            return function(*args, **kwargs)

        key: tuple[Any, ...] = (compute, args)
        if kwargs:
            key += tuple(kwargs.items())

        entry = entries.get(key)
        if entry is None:
            entry = keep(key, compute(*args, **kwargs))

        entry.last_used = next(clock)
        if entry.on_gpu:
            hold_if_capturing(entry)
        return entry.result  # type: ignore[no-any-return]

    call.cache_clear = functools.partial(forget, compute)  # type: ignore[attr-defined]
    return call
