"""Agreement among the processes of ``torch.distributed``. Without it there is one rank.

A *collective*, such as a sum over the ranks, gives up after the timeout of the process group, which
for NCCL is ten minutes. So ranks that work apart for longer do not wait for each other in one. They
wait in the group's key-value store, where each shows by a *heartbeat* that it is still alive.
"""

import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor

# The seconds between two heartbeats, or two looks at the store, unless the timeout is very short.
_LONGEST_PAUSE = 0.5
_PAUSES_PER_TIMEOUT = 10
_FIRST_PAUSE = 0.001  # Ranks often finish together, so the first looks come sooner.


def rank_and_world_size() -> tuple[int, int]:
    """This process's rank, and the number of ranks."""
    if _is_in_group():
        return dist.get_rank(), dist.get_world_size()
    return 0, 1


def launched_rank_and_world_size() -> tuple[int, int]:
    """As `rank_and_world_size`, but without a process group it goes by what ``torchrun`` says."""
    if rank_and_world_size()[1] == 1 and "LOCAL_WORLD_SIZE" in os.environ:
        return int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"])
    return rank_and_world_size()


def own_device(kind: str, in_use: torch.device | None = None) -> torch.device:
    """This rank's device of a kind such as ``"cuda"``. The caller may work on one, ``in_use``.

    What the program has chosen comes first, since NCCL hangs if some ranks change their device.
    """
    accelerator = torch.accelerator.current_accelerator()
    is_accelerator = accelerator is not None and accelerator.type == kind
    is_launched = _is_in_group() or "LOCAL_RANK" in os.environ
    if not is_accelerator or not is_launched:
        return torch.device(kind)

    if _is_in_group() and _group().bound_device_id is not None:
        return torch.device(_group().bound_device_id)

    count = torch.accelerator.device_count()
    if count <= 1:
        return torch.device(kind, 0)

    # Every process starts with device 0 as its current one, so only another shows a choice.
    current = torch.accelerator.current_device_index()
    if current != 0:
        return torch.device(kind, current)
    if in_use is not None and in_use.type == kind and in_use.index is not None:
        return in_use

    local_rank = int(os.environ.get("LOCAL_RANK", rank_and_world_size()[0]))
    return torch.device(kind, local_rank % count)


class Ranks:
    """The ranks of the default process group, for one job. All must call its methods alike.

    Args:
        in_use: The device on which this rank does the job, as far as that is known.

    Attributes:
        device: The one device through which all of the job's collectives go.
    """

    def __init__(self, in_use: torch.device | None = None) -> None:
        self.rank, self.world_size = rank_and_world_size()
        self.device = torch.device("cpu")
        if self.world_size > 1 and "cpu" not in _backends():
            self.device = own_device(next(iter(_backends())), in_use)

    def sum(self, x: Tensor) -> Tensor:
        """The sum of ``x`` over all ranks."""
        if self.world_size == 1:
            return x

        # A collective adds up memory, whatever the strides are on each rank.
        shared = x.detach().to(self.device, copy=True, memory_format=torch.contiguous_format)
        dist.all_reduce(shared)
        return shared.to(x.device)

    def from_first(self, x: Tensor) -> Tensor:
        """The ``x`` of rank 0."""
        return self.sum(x if self.rank == 0 else torch.zeros_like(x))

    def number_from_first(self, number: int) -> int:
        """The ``number`` of rank 0."""
        return int(self.from_first(torch.tensor(number, device="cpu")))

    @contextlib.contextmanager
    def working_apart(self) -> Iterator[Callable[[], None]]:
        """Enclose work that may take the ranks very different times. They leave it together.

        If one rank fails or dies, the others raise an error too. They do so at the end, or sooner
        if they now and then call the function that this yields.
        """
        watch = self._start_watch()
        if watch is None:
            yield lambda: None
        else:
            with watch.running():
                yield watch.check
                watch.wait_for_all()

        # Rank 0 may hold the store, so it must not leave while another is still looking there.
        self.sum(torch.zeros((), device="cpu"))

    def _start_watch(self) -> "_Watch | None":
        """Meet the other ranks. There is nothing to watch without them, or without a store."""
        if self.world_size == 1 or "mpi" in _backends().values():
            return None

        # PyTorch's fake group, which is for dry runs, only pretends that there are other ranks,
        # and its store may do nothing at all.
        present = int(self.sum(torch.tensor(1, device="cpu")))
        if present != self.world_size:
            return None

        # Each job has keys of its own. The store counts the jobs, as it may outlive a restart.
        store = _group().get_group_store()
        job = self.number_from_first(store.add("torchwave/jobs", 1) if self.rank == 0 else 0)
        return _Watch(store, f"torchwave/{job}/", self.rank, self.world_size)


class _Watch:
    """What the ranks tell each other through the store while they work apart."""

    def __init__(self, store: Any, prefix: str, rank: int, world_size: int) -> None:
        self._store = dist.PrefixStore(prefix, store)  # type: ignore[attr-defined]
        self._rank = rank
        self._world_size = world_size
        self._timeout: float = store.timeout.total_seconds()
        self._pause = min(self._timeout / _PAUSES_PER_TIMEOUT, _LONGEST_PAUSE)
        self._next_check = 0.0

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Keep up this rank's heartbeat, and tell the others of any error."""
        stop = threading.Event()
        heart = threading.Thread(target=self._beat, args=(stop,), daemon=True)
        heart.start()
        try:
            yield
        except BaseException as error:
            self._report(error)
            raise
        finally:
            stop.set()
            heart.join()

    def check(self) -> None:
        """Raise an error if another rank has failed. Frequent calls cost next to nothing."""
        if time.monotonic() < self._next_check:
            return
        self._next_check = time.monotonic() + self._pause

        if self._store.check(["failure"]):
            kind, _, message = self._store.get("failure").decode().partition(" ")
            if kind == "ValueError":
                raise ValueError(message)
            raise RuntimeError(message)

    def wait_for_all(self) -> None:
        """Say that this rank is done, and wait for the others for as long as they are alive."""
        # Each rank listens only to the next, so that the store's load grows slowly with the ranks.
        neighbour = (self._rank + 1) % self._world_size
        last_beats = -1
        last_heard = time.monotonic()
        pause = _FIRST_PAUSE

        done = self._store.add("done", 1)
        while done < self._world_size:
            self.check()
            beats = self._store.add(f"beats/{neighbour}", 0)
            if beats != last_beats:
                last_beats = beats
                last_heard = time.monotonic()
            elif time.monotonic() - last_heard > self._timeout:
                raise RuntimeError(
                    f"rank {neighbour} has given no sign of life for {self._timeout:g} s, the "
                    "timeout of the process group's store"
                )

            time.sleep(pause)
            pause = min(2 * pause, self._pause)
            done = self._store.add("done", 0)

    def _beat(self, stop: threading.Event) -> None:
        # If the store is gone, the main thread finds that out by itself, and raises the error.
        with contextlib.suppress(RuntimeError):
            while not stop.wait(self._pause):
                self._store.add(f"beats/{self._rank}", 1)

    def _report(self, error: BaseException) -> None:
        """Leave the error for the others, unless one is there: the first is the cause."""
        # A program that catches the `ValueError` of bad input should get one on every rank.
        kind = "ValueError" if isinstance(error, ValueError) else "RuntimeError"
        report = f"{kind} rank {self._rank} stopped with {type(error).__name__}: {error!s:.2000}"
        with contextlib.suppress(RuntimeError):
            self._store.compare_set("failure", "", report.encode(errors="replace").decode())


def _is_in_group() -> bool:
    return dist.is_available() and dist.is_initialized()


def _group() -> Any:
    return dist.group.WORLD


def _backends() -> dict[str, str]:
    """The group's back end for each kind of device, such as ``{"cuda": "nccl"}``.

    ``get_backend`` would only repeat the argument of ``init_process_group``, or say "undefined".
    """
    pairs = [pair.split(":") for pair in dist.get_backend_config().split(",")]
    return {kind.strip(): backend.strip() for kind, backend in pairs}
