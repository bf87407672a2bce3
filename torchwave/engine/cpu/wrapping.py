"""Arithmetic on int64 modulo 2^64. With Numba's own operators, a signed overflow is undefined."""

from typing import Any

from numba import types
from numba.extending import intrinsic


def _instruction(name: str) -> Any:
    def typed(context: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, name)(*arguments)

        return types.int64(types.int64, types.int64), emit

    return intrinsic(typed)


plus, minus, times = map(_instruction, ("add", "sub", "mul"))
