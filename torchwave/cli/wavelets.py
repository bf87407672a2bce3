"""What ``--wavelet`` names: a wavelet, or a file of banks or of something that was learned."""

import contextlib
import json
from collections.abc import Sequence
from pathlib import Path

import torch

from torchwave.banks.filter_bank import FilterBank
from torchwave.catalog.level_sources import entries_of
from torchwave.catalog.names import standard_name
from torchwave.catalog.per_level import dim_sources
from torchwave.catalog.resolve import bank_on, fixed_source, wavelet
from torchwave.cli.failures import Failure, blame, print_note
from torchwave.functional.arguments import per_dim
from torchwave.nn import LearnedDenoiser, LearnedTransform, PerLevel
from torchwave.runtime.checks import MAX_FILE_BYTES

Filters = FilterBank | PerLevel | LearnedTransform | LearnedDenoiser

_CLASS_BY_KIND: dict[str, type[Filters]] = {
    f"torchwave.{each.__name__}": each for each in (PerLevel, LearnedTransform, LearnedDenoiser)
}


def find_filters(name: str) -> Filters:
    """What the file of this name holds, or else the wavelet of this name."""
    # What looks like a path is read as one, so that a mistyped one is reported as a missing file.
    # A name such as "cdf9/7" only looks like one.
    path = Path(name)
    has_folder = path.name != name and standard_name(name) == name.lower()
    if path.is_file() or name.lower().endswith(".json") or has_folder:
        with blame(name):
            return _class_of(path).load(name)

    return wavelet(name)


def check_dims(name: str | None, filters: Filters | None, dims: tuple[int, ...], kind: str) -> None:
    """Refuse the file ``name`` if it was learned for other dims than those of this kind of data."""
    if not isinstance(filters, (LearnedTransform, LearnedDenoiser)):
        return
    if len(filters.dim) == len(dims):
        return

    advice = "learn one from files of this kind"
    if kind == "array":
        advice = "--dims says how many last dims of an array are one signal"
    raise Failure(
        f"{name}: it was learned for {len(filters.dim)}-D signals, and those of this {kind} are "
        f"{len(dims)}-D; {advice}"
    )


def point_at_channels(name: str, transform: LearnedTransform, shape: Sequence[int]) -> None:
    """Tell a transform where its channels lie, in samples of this shape whose signals come last.

    If it rotates channels that the samples do not have, it keeps only its banks.
    """
    if transform.rotation is None:
        return

    channels = transform.rotation.channels
    batch_shape = list(shape[: -len(transform.dim)])
    if channels in batch_shape:
        transform.channel_dim = batch_shape.index(channels) - len(shape)
    else:
        print_note(
            f"{name} rotates {channels} channels, which it cannot do here; only its banks are used"
        )
        transform.rotation = None


def most_bands(filters: PerLevel | LearnedTransform, dim_count: int) -> list[int]:
    """Along each of so many dims, the most bands that any level has."""
    given = filters.wavelet if isinstance(filters, LearnedTransform) else filters
    levels = filters.level if isinstance(filters, LearnedTransform) else None
    sources = dim_sources(per_dim("wavelet", given, dim_count), levels, fixed_source)

    cpu = torch.device("cpu")
    return [max(bank_on(entry, cpu).bands for entry in entries_of(source)) for source in sources]


def _class_of(path: Path) -> type[Filters]:
    """The class that a file names. Any other file is left to `FilterBank`, to say what is wrong."""
    if not path.is_file():  # A pipe can be read only once.
        return FilterBank

    with path.open("rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    with contextlib.suppress(ValueError, RecursionError, LookupError, TypeError):
        return _CLASS_BY_KIND[json.loads(data)["kind"]]
    return FilterBank
