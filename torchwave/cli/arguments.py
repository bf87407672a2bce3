"""The arguments that commands share: a wavelet, a device, and where to write."""

from collections.abc import Iterable
from pathlib import Path

import torch

from torchwave.banks.filter_bank import FilterBank
from torchwave.catalog.resolve import wavelet
from torchwave.cli.failures import Failure, about


def bank_from(name: str | None) -> FilterBank | None:
    """The bank in a file, or else that of a name."""
    if name is None:
        return None
    if Path(name).is_file() or name.lower().endswith(".json") or Path(name).name != name:
        with about(name):
            return FilterBank.load(name)
    return wavelet(name)


def device_from(name: str) -> torch.device:
    """A device that this machine has."""
    with about(f"device {name}"):
        return torch.zeros((), device=name).device


def check_output(output: Path, inputs: Iterable[Path | str | None], force: bool) -> None:
    """Refuse, before any work, what could not be written or would destroy something."""
    if not output.resolve().parent.is_dir():
        raise Failure(f"{output}: its folder does not exist")
    if not output.exists():
        return
    if any(given and Path(given).exists() and output.samefile(given) for given in inputs):
        raise Failure(f"{output}: it is an input, and is never overwritten")
    if not output.is_file():
        raise Failure(f"{output}: it is not a regular file")
    if not force:
        raise Failure(f"{output}: it exists; --force replaces it")
