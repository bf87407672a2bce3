"""The few private parts of PyTorch that we need besides those for `tracing`, each behind a name.

A test lists every private name, so that a release of PyTorch which moves one is caught there.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor


def is_view(tensor: Tensor) -> bool:
    """Whether ``tensor`` is a view of another."""
    return tensor._base is not None


def edit_mark(tensor: Tensor) -> tuple[int, int]:
    """A value that changes when ``tensor`` is written to, and that is found without reading it.

    It misses writes through ``.data`` and those to inference tensors, of which no record is kept.
    """
    version = 0 if tensor.is_inference() else tensor._version
    return tensor.data_ptr(), version


def is_lazy(tensor: Tensor) -> bool:
    """Whether the memory of ``tensor`` lacks its values: it is negated, or zero, only by a flag."""
    return tensor.is_neg() or tensor._is_zerotensor()


def assert_on_device(condition: Tensor, message: str) -> None:
    """Assert a boolean tensor without reading it, so that the check can be part of a graph."""
    torch._assert_async(condition, message)


def copy_all(targets: list[Tensor], sources: Sequence[Tensor]) -> None:
    """Copy each source into its target, in one launch."""
    torch._foreach_copy_(targets, list(sources))


def convolve_without_tf32(
    x: Tensor, kernels: Tensor, groups: int, stride: int, dilation: int, transposed: bool
) -> Tensor:
    """A 1-D convolution with no padding, deterministic and with all the digits of float32.

    This is the only spelling that turns TF32 off without touching global state.
    """
    return torch._convolution(
        x,
        kernels,
        bias=None,
        stride=[stride],
        padding=[0],
        dilation=[dilation],
        transposed=transposed,
        output_padding=[0],
        groups=groups,
        benchmark=False,
        deterministic=True,
        cudnn_enabled=True,
        allow_tf32=False,
    )


def cpu_products_keep_float32() -> bool:
    """Whether the user's settings leave a matrix product on the CPU in full float32."""
    return torch._C._get_fp32_precision_getter("mkldnn", "matmul") in ("none", "ieee")


def assume_constant_result(function: Callable[..., Any]) -> None:
    """Do as ``torch.compiler.assume_constant_result``, which takes seconds to import Dynamo."""
    function._dynamo_marked_constant = True  # type: ignore[attr-defined]
