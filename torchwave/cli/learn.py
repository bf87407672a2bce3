"""The command ``learn``, which runs `torchwave.learn_transform` or `torchwave.fit` on files."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchwave.banks import file as bank_file
from torchwave.banks.filter_bank import FilterBank
from torchwave.cli.arguments import check_output, find_device
from torchwave.cli.failures import Failure, print_note
from torchwave.cli.patches import collect_patches
from torchwave.cli.sources import find_sources
from torchwave.cli.stretches import Stretches
from torchwave.cli.tables.options import TableOptions
from torchwave.fitting.fit import fit
from torchwave.learning.sample import take_sample
from torchwave.learning.transform.learn import learn_transform
from torchwave.nn import HouseholderBank, LatticeBank, LearnedTransform
from torchwave.runtime.atomic_write import write_atomically


def run_learn(
    *,
    sources: list[Path],
    output: Path,
    force: bool,
    keep: float | None,
    orthogonal: bool,
    bands: int | None,
    length: int | None,
    level: int | None,
    loss: Any,
    steps: int | None,
    seed: int,
    dims: int | None,
    device: str,
    table_options: TableOptions,
) -> None:
    """Learn the transform in which some files are sparsest."""
    wants_search = all(option is None for option in (bands, length, level, loss, steps))
    if keep is not None and not wants_search:
        raise Failure(
            "--keep is for the search, which is turned off by --bands, --length, --level, --loss "
            "and --steps"
        )

    files = find_sources(sources)
    check_output(output, [file.path for file in files], force=force)
    work_device = find_device(device)

    bands = 2 if bands is None else bands
    length = 4 * bands if length is None else length
    bank = LatticeBank(length) if bands == 2 else HouseholderBank(bands, length)

    generator = torch.Generator().manual_seed(seed)
    stretches = Stretches(len(files), seed)
    on_read = stretches.offer if wants_search else None
    used_files = collect_patches(files, dims, table_options, length, generator, on_read)
    patches = torch.cat([own_patches for _, own_patches in used_files]).to(work_device)

    # After a search too, the file has this bank, for programs that read it with `FilterBank.load`.
    result = fit(
        bank.double(),
        patches,
        dim=tuple(range(1, patches.ndim)),
        level=level,
        loss=loss or "l1",
        steps=300 if steps is None else steps,
        seed=seed,
        progress=sys.stderr.isatty(),
    )

    if wants_search:
        batches = stretches.batches({path for path, _ in used_files})
        signal_dims = tuple(range(1 - patches.ndim, 0))
        transform = _search(batches, signal_dims, keep, seed, work_device, orthogonal=orthogonal)
        if transform is not None:
            _save_with_single_bank(output, transform, bank())
            print(transform.report, end="\n\n")
            print(f"{output}: for {len(signal_dims)}-D signals, from {len(batches)} files")
            return

    bank().save(output)
    print(f"{output}: {bands} bands of {length} taps")
    print(f"{len(patches)} patches of {list(patches.shape[1:])}, from {len(used_files)} files")
    print(f"the loss went from {result.initial_loss:.4g} to {result.loss:.4g}")


def _search(
    batches: list[Tensor],
    dims: tuple[int, ...],
    keep: float | None,
    seed: int,
    device: torch.device,
    *,
    orthogonal: bool,
) -> LearnedTransform | None:
    """The best transform for these stretches; or ``None``, if they cannot support a search."""
    options: dict[str, Any] = {} if keep is None else {"keep": keep}
    try:
        take_sample("the input", batches, dim=dims, channel_dim=1, seed=seed)
    except ValueError as error:
        print_note(f"{error}. So there was no search, and the file has one orthogonal bank")
        return None

    return learn_transform(
        batches,
        dim=dims,
        orthogonal=orthogonal,
        device=device,
        seed=seed,
        progress=sys.stderr.isatty(),
        **options,
    )


def _save_with_single_bank(path: Path, transform: LearnedTransform, bank: FilterBank) -> None:
    """Write the transform's file, with the bank's own file as one more entry."""
    with tempfile.TemporaryDirectory() as folder:
        transform.save(Path(folder, "transform.json"))
        entries = json.loads(Path(folder, "transform.json").read_bytes())

    entries[bank_file.SINGLE_BANK] = bank_file.file_entries(bank)
    write_atomically(path, bank_file.as_lines(entries).encode())
