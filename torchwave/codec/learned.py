"""A `LearnedTransform` as the wavelet of a stream: its banks, level, mode and rotations.

The transform's scaling of its bands needs no counterpart, as `quantiser` weights every step anyway.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
import torch

from torchwave.banks.polyphase import Array
from torchwave.codec.draft import Draft, make_draft
from torchwave.codec.layout import Layout
from torchwave.nn.learned.transform import LearnedTransform
from torchwave.runtime.checks import warn
from torchwave.runtime.tracing import to_numpy


def draft_of_transform(
    tensor: Layout,
    dims: Sequence[int],
    transform: LearnedTransform,
    level: int | None,
    *,
    lossless: bool,
) -> Draft:
    """As `make_draft`, for a transform in place of a wavelet."""
    if len(dims) != len(transform.dim):
        raise ValueError(
            f"this LearnedTransform is for signals of {len(transform.dim)} dims, but dim names "
            f"{len(dims)}"
        )

    draft = make_draft(
        tensor,
        dims,
        transform.wavelet,
        transform.level if level is None else level,
        lossless=lossless,
        mode=transform.mode,
    )
    if transform.rotation is None:
        return draft

    if lossless:
        warn(
            "a rotation of the channels cannot be lossless, so this stream has only the banks of "
            "the transform; give a step or a size to use all of it"
        )
        return draft

    channel_dim = _channel_dim(tensor, transform, transform.rotation.channels)
    with torch.no_grad():
        matrices = to_numpy(transform.rotation.matrices())
    return dataclasses.replace(
        draft,
        tensor=tensor._replace(color_dim=channel_dim),
        rotations=_for_levels(matrices, len(draft.places)),
        format_1=None,
    )


def _channel_dim(tensor: Layout, transform: LearnedTransform, channels: int) -> int:
    """The transform's dim of channels; or, with its dims moved, the only dim that could be that."""
    ndim = len(tensor.shape)
    fitting = [
        d for d, size in enumerate(tensor.shape) if size == channels and d not in tensor.dims
    ]

    for dim in fitting:
        if transform.channel_dim in (dim, dim - ndim) or len(fitting) == 1:
            return dim
    raise ValueError(
        f"this LearnedTransform rotates {channels} channels, which must lie along "
        f"channel_dim={transform.channel_dim}; got shape {list(tensor.shape)}. Its .wavelet has "
        "the banks alone"
    )


def _for_levels(matrices: Array, levels: int) -> list[Array]:
    """The matrices for so many levels. That of the approximation serves any further ones too."""
    if not np.isfinite(matrices).all():
        raise ValueError("the rotation of this LearnedTransform holds NaN or infinity")

    *of_levels, of_approx = matrices
    return [*of_levels[:levels], *[of_approx] * max(levels - len(of_levels), 0), of_approx]
