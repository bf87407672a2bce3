"""Count the launches and the bytes of a transform on the triton and conv back ends. No GPU needed.

Both back ends run on meta tensors. A PyTorch operator that is not a view or an allocation counts as
one launch, and every launch as reading or writing each element of its tensors once.
"""

import argparse
import math
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any
from unittest import mock

import torch
from timing import header, row
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves
from workloads import OTHERS, WORKLOADS, Workload

import torchwave as tw
from torchwave.engine import conv
from torchwave.engine.gpu import backend, kernels
from torchwave.engine.gpu.geometry import Step

aten = torch.ops.aten
FREE = {aten.new_empty.default, aten._unsafe_view.default}
PROGRAMS = 108 * backend._PROGRAMS_PER_PROCESSOR  # An A100 has 108 processors.


class Count(TorchDispatchMode):
    """Launches, the bytes of their tensors, and the bytes that pass through strip buffers."""

    launches = moved = buffered = 0

    def __torch_dispatch__(
        self, operator: Any, types: Any, arguments: Sequence[Any] = (), keywords: Any = None
    ) -> Any:
        result = operator(*arguments, **keywords or {})
        if operator is aten.index_select.default:  # It reads only what it selects.
            self.add(arguments[2], result, result)
        elif not operator.is_view and operator not in FREE:
            self.add(*[x for x in tree_leaves([arguments, result]) if isinstance(x, Tensor)])
        return result

    def launch(self, kernel: Any, programs: int, *arguments: Any) -> None:
        given = dict(zip(kernel.arg_names, arguments, strict=True))
        self.add(given["signal"], *set(given["bands"]), given["weights"])
        if given["buffers"] is not None:
            first, second = (
                Step(*[n >> 2 for n in given[key]]) for key in ("numbers", "more_numbers")
            )
            bands = (first if kernel is kernels.analysis else second).bands
            self.buffered += 2 * given["rows"] * first.inner * bands * given["buffers"].itemsize

    def add(self, *tensors: Tensor) -> None:
        self.launches += 1
        for x in tensors:
            distinct = [size for size, stride in zip(x.shape, x.stride(), strict=True) if stride]
            self.moved += math.prod(distinct) * x.itemsize


def measures(work: Workload) -> dict[str, Callable[[ModuleType], object]]:
    """What the public functions ask of a back end."""
    item = torch.zeros(work.shape[2:])
    with (
        tw.use_backend("conv"),
        mock.patch.object(conv, "analysis", wraps=conv.analysis) as analysis,
        mock.patch.object(conv, "synthesis", wraps=conv.synthesis) as synthesis,
    ):
        tw.idwt(tw.dwt(item, work.wavelet, level=work.level, dim=work.dims), work.wavelet)
    ((_, taps, form),), ((_, duals, inverse),) = (
        [call.args for call in spy.call_args_list] for spy in (analysis, synthesis)
    )
    x, taps, duals = torch.empty(work.shape, device="meta"), taps.to("meta"), duals.to("meta")
    bands = [x.new_empty(shape) for shape in form.band_shapes(x.shape)]
    return {
        "forward": lambda module: module.analysis(x, taps, form),
        "inverse": lambda module: module.synthesis(bands, duals, inverse),
        "backward": lambda module: module.synthesis(bands, taps, form),
    }


def counted(measure: Callable[[ModuleType], object], module: ModuleType) -> Count:
    with (
        Count() as count,
        mock.patch.multiple(backend, launch=count.launch, _programs=lambda device: PROGRAMS),
    ):
        measure(module)
    return count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--others", action="store_true", help="use a second set of sizes")
    found = {work: measures(work) for work in (OTHERS if parser.parse_args().others else WORKLOADS)}
    for name in ("forward", "inverse", "backward"):
        columns = "triton launches", "conv launches", "triton MB", "buffer MB", "conv MB"
        header(name, "workload, levels", *columns)
        for work, calls in found.items():
            ours, theirs = counted(calls[name], backend), counted(calls[name], conv)
            sizes = [
                f"{float(f'{n / 1e6:.3g}'):g}" for n in (ours.moved, ours.buffered, theirs.moved)
            ]
            row(work, ours.launches, theirs.launches, *sizes)


if __name__ == "__main__":
    main()
