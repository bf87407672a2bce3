"""The arguments that commands share: a device, and where to write."""

import os
from collections.abc import Iterable
from pathlib import Path

import torch

from torchwave.cli.failures import Failure, blame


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
