"""Cutting *patches* from the files that ``learn`` reads: small blocks of one size, taken at random.

The files may be many, large and of different sizes, and a folder may hold some that are of no use.
"""

import collections
import math
import statistics
from collections.abc import Callable, Sequence
from pathlib import Path

import torch
from torch import Tensor

from torchwave.cli import media
from torchwave.cli.failures import Failure, blame, print_note
from torchwave.cli.gaps import bridge_gaps
from torchwave.cli.sources import Source
from torchwave.cli.tables.options import TableOptions
from torchwave.pixels import to_floating

_PATCH_SIDE_BY_DIMS = {1: 1024, 2: 64, 3: 16}
_TOTAL_SAMPLES = 2**21  # In all patches together.
_MOST_FILES = 4096


def collect_patches(
    sources: Sequence[Source],
    dims: int | None,
    table_options: TableOptions,
    filter_length: int,
    generator: torch.Generator,
    on_read: Callable[[Path, Tensor], None] | None = None,
) -> list[tuple[Path, Tensor]]:
    """Each usable file, and random patches ``[count, *sides]`` of it, all with the same sides.

    ``on_read`` is given each file's signals, ``[channels, count, *sizes]``.
    """
    if len(sources) > _MOST_FILES:
        chosen = torch.randperm(len(sources), generator=generator)[:_MOST_FILES]
        sources = [sources[index] for index in chosen]

    samples_per_file = _TOTAL_SAMPLES // len(sources)
    usable = []
    for source in sources:
        try:
            signals = _read_signals(source.path, dims, table_options)
        except Failure as failure:
            if source.is_named or len(sources) == 1:
                raise
            print_note(f"{failure}; it is left out")
            continue

        patches = _cut_patches(signals.flatten(0, 1), samples_per_file, filter_length, generator)
        usable.append((source, patches))
        if on_read is not None:
            on_read(source.path, signals)

    if not usable:
        raise Failure(f"none of the {len(sources)} files can be used")
    return _crop_to_one_size(_with_usual_dims(usable))


def _read_signals(path: Path, dims: int | None, table_options: TableOptions) -> Tensor:
    """A file as floats ``[channels, count, *sizes]``, without an alpha. An array is 1 channel."""
    contents = media.read(path, table_options)
    with blame(path):
        x = to_floating(contents.samples)[contents.measured_channels()]
        dim_count = len(contents.signal_dims(dims))
        if contents.kind == "table":
            x = bridge_gaps(x)
        if x.is_complex() or not x.isfinite().all():
            raise ValueError("its samples must be real and finite")

    channels = 1 if contents.kind == "array" else len(x)
    return x.reshape(channels, -1, *x.shape[-dim_count:])


def _with_usual_dims(files: Sequence[tuple[Source, Tensor]]) -> list[tuple[Path, Tensor]]:
    """The files whose patches have as many dims as those of the first named file, or of most."""
    named = [patches.ndim for source, patches in files if source.is_named]
    counts = collections.Counter(named[:1] or [patches.ndim for _, patches in files])
    ((usual, _),) = counts.most_common(1)
    example = next(source.path for source, patches in files if patches.ndim == usual)

    kept = []
    for source, patches in files:
        complaint = f"{source.path}: its signals do not have the number of dims of {example}"
        if patches.ndim == usual:
            kept.append((source.path, patches))
        elif source.is_named:
            raise Failure(complaint)
        else:
            print_note(f"{complaint}; it is left out")
    return kept


def _cut_patches(
    signals: Tensor, samples: int, filter_length: int, generator: torch.Generator
) -> Tensor:
    """Random patches ``[count, *sides]`` of one file, with at most about ``samples`` in all."""
    signal_count, *sizes = signals.shape
    full_side = max(_PATCH_SIDE_BY_DIMS[len(sizes)], 2 * filter_length)
    sides = [min(size, full_side) for size in sizes]
    count = max(min(samples, signals.numel()) // math.prod(sides), 1)

    chosen_signals = torch.randint(signal_count, (count,), generator=generator)
    starts = [
        torch.randint(size - side + 1, (count,), generator=generator)
        for size, side in zip(sizes, sides, strict=True)
    ]
    corners = torch.stack(starts, 1)

    blocks = [
        cut_block(signals[signal], corner, sides)
        for signal, corner in zip(chosen_signals.tolist(), corners.tolist(), strict=True)
    ]
    return _standardise(torch.stack(blocks))


def _standardise(patches: Tensor) -> Tensor:
    """Take out each patch's mean, and scale all to a deviation of 1, so that files count alike."""
    patches = patches.double()
    patches -= patches.mean(tuple(range(1, patches.ndim)), keepdim=True)
    deviation = patches.square().mean().sqrt().clamp(min=1e-300)
    return (patches / deviation).float()


def _crop_to_one_size(files: Sequence[tuple[Path, Tensor]]) -> list[tuple[Path, Tensor]]:
    """The files that are large enough, with their patches at one size.

    A small file has small patches. The size is the median over the files, so that one icon among
    photographs is left out and does not shrink them all.
    """
    # A file that is one sample wide could be the lower median of two, and has nothing to teach.
    shapes = [patches.shape[1:] for _, patches in files]
    shapes = [shape for shape in shapes if min(shape) > 1] or shapes
    sides = [statistics.median_low(sizes) for sizes in zip(*shapes, strict=True)]

    kept = []
    for path, patches in files:
        if all(size >= side for size, side in zip(patches.shape[1:], sides, strict=True)):
            kept.append((path, cut_block(patches, [0] * len(sides), sides)))
        else:
            print_note(f"{path}: left out, as it is smaller than a patch of {sides}")

    if not kept or min(sides) < 2:
        first_path, _ = files[0]
        raise Failure(f"{first_path}: the files are too small to share a patch")
    return kept


def cut_block(x: Tensor, corner: Sequence[int], sides: Sequence[int]) -> Tensor:
    """The part of ``x`` that starts at ``corner`` and has these sides, along its last dims."""
    for dim in range(-len(sides), 0):
        x = x.narrow(dim, corner[dim], sides[dim])
    return x
