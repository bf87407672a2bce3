"""The progress bar of a long job."""

from typing import Any

from torchwave.runtime.distributed import rank_and_world_size


def progress_bar(title: str, *, is_wanted: bool, total: int | None = None) -> Any:
    """A ``tqdm`` bar that only rank 0 shows."""
    from tqdm.auto import tqdm  # Here, to keep it out of the time that `import torchwave` takes.

    rank, _ = rank_and_world_size()
    return tqdm(total=total, desc=title, disable=not is_wanted or rank > 0)
