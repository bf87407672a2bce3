"""Arithmetic on int64 modulo 2^64, as PyTorch does it, for compiled code.

With Numba's own operators a signed overflow is undefined, and LLVM may assume that there is none.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic


def _wrapping_operator(instruction: str) -> Any:
    """An intrinsic that is one LLVM instruction, without the flag that rules out overflow."""

    def operator(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args)

        return types.int64(types.int64, types.int64), emit

    return intrinsic(operator)


plus = _wrapping_operator("add")
minus = _wrapping_operator("sub")
times = _wrapping_operator("mul")
