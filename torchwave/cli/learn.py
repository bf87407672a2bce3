"""The command ``learn``."""

import collections
import math
import statistics
import sys
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchwave.cli import media
from torchwave.cli.arguments import check_output, device_from
from torchwave.cli.failures import Failure, about, note
from torchwave.fitting.fit import fit
from torchwave.nn import HouseholderBank, LatticeBank
from torchwave.pixels import color_count, to_floating

_SIDES = {1: 1024, 2: 64, 3: 16}  # Of a patch, by its number of dims.
_SAMPLES = 2**21  # In all patches together.


def learn(
    sources: list[Path],
    output: Path,
    force: bool,
    bands: int,
    length: int | None,
    dims: int | None,
    device: str,
    seed: int,
    **options: Any,
) -> None:
    """Learn the orthogonal bank in which some files are sparsest."""
    files = _files(sources)
    check_output(output, files, force)
    length, place = 4 * bands if length is None else length, device_from(device)
    bank = LatticeBank(length) if bands == 2 else HouseholderBank(bands, length)
    patches = _patches(files, dims, length, torch.Generator().manual_seed(seed)).to(place)
    dim, shown = tuple(range(1, patches.ndim)), sys.stderr.isatty()
    result = fit(bank.double(), patches, dim=dim, seed=seed, progress=shown, **options)
    bank().save(output)
    print(f"{output}: {bands} bands of {length} taps")
    print(f"{len(patches)} patches of {list(patches.shape[1:])}, from {len(files)} files")
    print(f"the loss went from {result.initial_loss:.4g} to {result.loss:.4g}")


def _files(sources: list[Path]) -> list[Path]:
    """The files named, and in each folder those of its commonest kind that are not hidden."""
    files = []
    for source in sources:
        if not source.is_dir():
            files.append(source)
            continue
        found = [
            path
            for path in sorted(source.rglob("*"))
            if path.is_file() and not any(p.startswith(".") for p in path.relative_to(source).parts)
        ]
        kinds = collections.Counter(filter(None, map(media.kind_by_name, found)))
        if not kinds:
            raise Failure(f"{source}: it holds no image, sound or .npy file")
        ((kind, count),) = kinds.most_common(1)
        files += [path for path in found if media.kind_by_name(path) == kind]
        if count < len(found):
            note(f"{source}: took its {count} {kind} files, and left {len(found) - count} others")
    return files


def _patches(
    files: list[Path], dims: int | None, length: int, generator: torch.Generator
) -> Tensor:
    """Random patches of one size, equally many from each file if it has them."""
    if len(files) > 4096:
        files = [files[i] for i in torch.randperm(len(files), generator=generator)[:4096]]
    cut = [(path, _cut(path, dims, length, len(files), generator)) for path in files]
    for path, patches in cut:
        if patches.ndim != cut[0][1].ndim:
            raise Failure(f"{path}: its signals do not have the number of dims of {files[0]}")
    shapes = [patches.shape[1:] for _, patches in cut]
    sides = [statistics.median_low(along) for along in zip(*shapes, strict=True)]
    kept = []
    for path, patches in cut:
        if all(n >= side for n, side in zip(patches.shape[1:], sides, strict=True)):
            kept.append(patches[(slice(None), *map(slice, sides))])
        else:
            note(f"{path}: left out, as it is smaller than a patch of {sides}")
    if not kept or min(sides) < 2:
        raise Failure(f"{files[0]}: the files are too small to share a patch")
    return torch.cat(kept)


def _cut(
    path: Path, dims: int | None, length: int, files: int, generator: torch.Generator
) -> Tensor:
    """One file's patches. They have no mean, and are in units of the file's own deviation."""
    found = media.read(path)
    with about(path):
        x, count = to_floating(found.samples), len(found.dims(dims))
        x = x[: color_count(x)] if found.kind == "image" else x
        if x.is_complex() or not x.isfinite().all():
            raise ValueError("its samples must be real and finite")
    x = x.reshape(-1, *x.shape[-count:])
    sides = [min(n, max(_SIDES[count], 2 * length)) for n in x.shape[1:]]
    wanted = max(min(_SAMPLES // files, x.numel()) // math.prod(sides), 1)
    spans = zip(x.shape, [1, *sides], strict=True)
    starts = [torch.randint(n - side + 1, (wanted,), generator=generator) for n, side in spans]
    blocks = [
        x[(signal, *[slice(a, a + side) for a, side in zip(corner, sides, strict=True)])]
        for signal, *corner in torch.stack(starts, 1).tolist()
    ]
    patches = torch.stack(blocks).double()
    patches -= patches.mean(tuple(range(1, count + 1)), keepdim=True)
    return (patches / patches.square().mean().sqrt().clamp(min=1e-300)).float()
