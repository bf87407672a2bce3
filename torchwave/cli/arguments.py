"""The arguments that commands share: a wavelet, a device, and where to write."""

import os
from collections.abc import Iterable
from pathlib import Path

import torch

from torchwave.banks.filter_bank import FilterBank
from torchwave.catalog.names import standard_name
from torchwave.catalog.resolve import wavelet
from torchwave.cli.failures import Failure, blame


def find_bank(name: str) -> FilterBank:
    """The bank in the file of this name, or else the wavelet of this name."""
    # What looks like a path is read as one, so that a mistyped one is reported as a missing file.
    # A name such as "cdf9/7" only looks like one.
    path = Path(name)
    has_folder = path.name != name and standard_name(name) == name.lower()
    if path.is_file() or name.lower().endswith(".json") or has_folder:
        with blame(name):
            return FilterBank.load(name)

    return wavelet(name)


def find_device(name: str) -> torch.device:
    """The device of this name, provided that this machine can make a tensor on it."""
    with blame(f"device {name}"):
        return torch.zeros((), device=name).device


def check_output(output: Path, inputs: Iterable[Path | str | None], *, force: bool) -> None:
    """Refuse, before any work, an output that could not be written or would destroy something.

    ``inputs`` are all the arguments that may name a file to be read.
    """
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
    if not os.access(output, os.W_OK):
        raise Failure(f"{output}: it is read-only")
