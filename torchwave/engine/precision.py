"""When a transform of 16-bit floats has to run in float32 from start to end.

The kernels sum in float32, but store the result of every step in the tensor's own type. Each such
rounding is about as large as the input's own, which does no harm in most modes.

But a mode that extrapolates makes the coefficients at the ends far larger than the signal. The next
step extrapolates their rounding errors, and the inverse has to cancel the large values again. In
mode ``smooth``, that makes the error of a result hundreds of times its own rounding.
"""

from collections.abc import Sequence

import torch

from torchwave.engine.boundary import boundary_of
from torchwave.engine.form import Form

HALF_TYPES = (torch.float16, torch.bfloat16)


def extrapolates(modes: Sequence[str]) -> bool:
    """Whether any of these modes can make margins that are larger than the signal."""
    return not all(row.only_copies or row.is_bounded for row in map(boundary_of, modes))


def magnifies_rounding(form: Form, other_modes: Sequence[str] = ()) -> bool:
    """Whether ``form`` has several steps, and one of its modes or of the others `extrapolates`."""
    first_level = form.levels[0]
    if len(form.levels) == 1 and len(first_level) == 1:
        return False
    return extrapolates([*[axis.mode for axis in first_level], *other_modes])
