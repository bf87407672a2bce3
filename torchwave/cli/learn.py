"""The command ``learn``, which runs `torchwave.fit` on some files and saves the bank.

The files may be many, large and of different sizes. So the bank learns from *patches*: small blocks
of one size, cut from them at random.
"""

import collections
import math
import statistics
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchwave.cli import media
from torchwave.cli.arguments import check_output, find_device
from torchwave.cli.failures import Failure, blame, print_note
from torchwave.fitting.fit import fit
from torchwave.nn import HouseholderBank, LatticeBank
from torchwave.pixels import to_floating

_PATCH_SIDE_BY_DIMS = {1: 1024, 2: 64, 3: 16}
_TOTAL_SAMPLES = 2**21  # In all patches together.
_MOST_FILES = 4096


def run_learn(
    *,
    sources: list[Path],
    output: Path,
    force: bool,
    bands: int,
    length: int | None,
    level: int | None,
    loss: Any,
    steps: int,
    seed: int,
    dims: int | None,
    device: str,
) -> None:
    """Learn the orthogonal bank in which some files are sparsest."""
    files = _find_files(sources)
    check_output(output, files, force=force)
    work_device = find_device(device)

    if length is None:
        length = 4 * bands
    bank = LatticeBank(length) if bands == 2 else HouseholderBank(bands, length)

    generator = torch.Generator().manual_seed(seed)
    patches = _collect_patches(files, dims, length, generator).to(work_device)
    result = fit(
        bank.double(),
        patches,
        dim=tuple(range(1, patches.ndim)),
        level=level,
        loss=loss,
        steps=steps,
        seed=seed,
        progress=sys.stderr.isatty(),
    )
    bank().save(output)

    print(f"{output}: {bands} bands of {length} taps")
    print(f"{len(patches)} patches of {list(patches.shape[1:])}, from {len(files)} files")
    print(f"the loss went from {result.initial_loss:.4g} to {result.loss:.4g}")


# Finding files.


def _find_files(sources: Sequence[Path]) -> list[Path]:
    """The files that are named, and those that are found in the folders that are named."""
    files = []
    for source in sources:
        if source.is_dir():
            files += _search_folder(source)
        else:
            files.append(source)
    return files


def _search_folder(folder: Path) -> list[Path]:
    """The files of a folder's commonest kind, at any depth, but for hidden ones."""
    visible = [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file() and not _is_hidden(path.relative_to(folder))
    ]

    kinds = collections.Counter(filter(None, map(media.kind_by_name, visible)))
    if not kinds:
        raise Failure(f"{folder}: it holds no image, sound or .npy file")

    ((kind, count),) = kinds.most_common(1)
    if count < len(visible):
        others = len(visible) - count
        print_note(f"{folder}: took its {count} {kind} files, and left {others} others")
    return [path for path in visible if media.kind_by_name(path) == kind]


def _is_hidden(path: Path) -> bool:
    return any(part.startswith(".") for part in path.parts)


# Cutting patches.


def _collect_patches(
    files: Sequence[Path], dims: int | None, filter_length: int, generator: torch.Generator
) -> Tensor:
    """Random patches ``[count, *sides]``, equally many from each file that is large enough."""
    if len(files) > _MOST_FILES:
        chosen = torch.randperm(len(files), generator=generator)[:_MOST_FILES]
        files = [files[index] for index in chosen]

    samples_per_file = _TOTAL_SAMPLES // len(files)
    patches_by_file = [
        _cut_patches(_read_signals(path, dims), samples_per_file, filter_length, generator)
        for path in files
    ]

    for path, patches in zip(files, patches_by_file, strict=True):
        if patches.ndim != patches_by_file[0].ndim:
            raise Failure(f"{path}: its signals do not have the number of dims of {files[0]}")
    return _crop_and_join(files, patches_by_file)


def _read_signals(path: Path, dims: int | None) -> Tensor:
    """A file as floats ``[signals, *sizes]``. Each channel is a signal, but an alpha is dropped."""
    contents = media.read(path)
    with blame(path):
        x = to_floating(contents.samples)[contents.measured_channels()]
        dim_count = len(contents.signal_dims(dims))
        if x.is_complex() or not x.isfinite().all():
            raise ValueError("its samples must be real and finite")

    return x.reshape(-1, *x.shape[-dim_count:])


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
        _block(signals[signal], corner, sides)
        for signal, corner in zip(chosen_signals.tolist(), corners.tolist(), strict=True)
    ]
    return _standardise(torch.stack(blocks))


def _standardise(patches: Tensor) -> Tensor:
    """Take out each patch's mean, and scale all to a deviation of 1, so that files count alike."""
    patches = patches.double()
    patches -= patches.mean(tuple(range(1, patches.ndim)), keepdim=True)
    deviation = patches.square().mean().sqrt().clamp(min=1e-300)
    return (patches / deviation).float()


def _crop_and_join(files: Sequence[Path], patches_by_file: Sequence[Tensor]) -> Tensor:
    """Join the patches of all files at one size.

    A small file has small patches. The size is the median over the files, so that one icon among
    photographs is left out and does not shrink them all.
    """
    shapes = [patches.shape[1:] for patches in patches_by_file]
    sides = [statistics.median_low(sizes) for sizes in zip(*shapes, strict=True)]

    kept = []
    for path, patches in zip(files, patches_by_file, strict=True):
        if all(size >= side for size, side in zip(patches.shape[1:], sides, strict=True)):
            kept.append(_block(patches, [0] * len(sides), sides))
        else:
            print_note(f"{path}: left out, as it is smaller than a patch of {sides}")

    if not kept or min(sides) < 2:
        raise Failure(f"{files[0]}: the files are too small to share a patch")
    return torch.cat(kept)


def _block(x: Tensor, corner: Sequence[int], sides: Sequence[int]) -> Tensor:
    """The part of ``x`` that starts at ``corner`` and has these sides, along its last dims."""
    for dim in range(-len(sides), 0):
        x = x.narrow(dim, corner[dim], sides[dim])
    return x
