"""The command ``learn``, which runs `torchwave.fit` on patches of files and saves the bank."""

import sys
from pathlib import Path
from typing import Any

import torch

from torchwave.cli.arguments import check_output, find_device
from torchwave.cli.patches import collect_patches
from torchwave.cli.sources import find_sources
from torchwave.cli.tables.options import TableOptions
from torchwave.fitting.fit import fit
from torchwave.nn import HouseholderBank, LatticeBank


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
    table_options: TableOptions,
) -> None:
    """Learn the orthogonal bank in which some files are sparsest."""
    files = find_sources(sources)
    check_output(output, [file.path for file in files], force=force)
    work_device = find_device(device)

    if length is None:
        length = 4 * bands
    bank = LatticeBank(length) if bands == 2 else HouseholderBank(bands, length)

    generator = torch.Generator().manual_seed(seed)
    patches_by_file = collect_patches(files, dims, table_options, length, generator)
    patches = torch.cat(patches_by_file).to(work_device)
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
    print(f"{len(patches)} patches of {list(patches.shape[1:])}, from {len(patches_by_file)} files")
    print(f"the loss went from {result.initial_loss:.4g} to {result.loss:.4g}")
