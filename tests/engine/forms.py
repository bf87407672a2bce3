"""Steps and forms for testing a back end directly, with any weights and no wavelet."""

import math

from torchwave.engine.boundary import BOUNDARIES
from torchwave.engine.form import Axis, Form

# Every mode that a step can have. Users cannot ask for the last, which serves an inverse.
MODES = [*BOUNDARIES, "wrap"]


def step(dim, size, mode, bands=2, stride=2, length=4, centring=0):
    """A step along ``dim``, with as many coefficients as a transform in this mode would have."""
    geometry = {"dim": dim, "size": size, "bands": bands, "stride": stride, "length": length}
    if mode not in ("periodization", "wrap", "interval"):
        coefficients = (size + length - 1) // stride
        return Axis(**geometry, coefficients=coefficients, offset=length - stride, mode=mode)

    offset = (length - stride) // 2
    axis = Axis(**geometry, coefficients=math.ceil(size / stride), offset=offset, mode=mode)
    first = math.ceil(offset / stride) + 1
    last = (size + offset - length) // stride
    if mode != "interval" or last <= first:
        return axis
    return axis._replace(first=first, last=last, centring=centring)


def form_of(*steps, channel=None):
    """One level, in which every step has weights of its own."""
    axes = []
    width = 0
    for axis in steps:
        axes.append(axis._replace(taps=width, edges=width + axis.bands * axis.length))
        width = axes[-1].edges
        if axis.mode == "interval":
            width += math.prod(axis.left) + math.prod(axis.right)
    return Form(levels=(tuple(axes),), width=width, channel=channel)
