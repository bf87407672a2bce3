"""A script in which pairs of real ranks, with a short timeout, are slow, fail and die.

It forks the ranks itself, as ``torchrun`` would end the second rank once the first has died. Each
rank writes how it fared to ``<case>.<rank>`` in the folder that the script is given.
"""

import datetime
import multiprocessing
import os
import sys
import time
from pathlib import Path

import torch
import torch.distributed as dist

import torchwave as tw

TIMEOUT = 3  # In seconds.


class Signals:
    """Eight signals, and something that happens when rank 1 loads the last."""

    def __init__(self, event):
        self.event = event

    def __len__(self):
        return 8

    def __getitem__(self, index):
        if index == 7 and dist.get_rank() == 1:
            self.event()
        return torch.full((4,), float(index))


def run(folder, event):
    tw.transform_dataset(Signals(event), torch.neg, folder, shard_size=1, progress=False)
    return f"{len(tw.ShardDataset(folder))} items"


def dawdle():
    time.sleep(1.5 * TIMEOUT)


def slow(folder):
    return run(folder, dawdle)


def dying(folder):
    return run(folder, lambda: os._exit(0))


def failing_once(folder):
    try:
        return run(folder, lambda: 1 / 0)
    except ValueError as error:
        return f"{error}; then {run(folder, lambda: None)}"


class Loader:
    """One batch, with which rank 1 is slow in the first pass over all the data."""

    passes = 0

    def __len__(self):
        return 1

    def __iter__(self):
        self.passes += 1
        if self.passes == 2 and dist.get_rank() == 1:
            dawdle()
        yield torch.arange(16.0)[None] ** (1 + dist.get_rank())


def slow_fit(folder):
    with tw.use_backend("conv"):
        result = tw.fit(tw.nn.LatticeBank(4), Loader(), level=1, steps=0, starts=1, progress=False)
    return f"loss {result.loss}"


def be_rank(case, rank, folder, meeting):
    # Only the waiting under test is to be short, and not that for a process to start.
    meeting.wait()
    dist.init_process_group(
        "gloo",
        init_method=(folder / f"{case.__name__}.store").as_uri(),
        rank=rank,
        world_size=2,
        timeout=datetime.timedelta(seconds=TIMEOUT),
    )
    try:
        outcome = case(folder / case.__name__)
    except Exception as error:
        outcome = f"{type(error).__name__}: {error}"
    (folder / f"{case.__name__}.{rank}").write_text(outcome)


def main(folder):
    # Whatever is imported or computed at the first call would count against the timeout.
    with tw.use_backend("conv"):
        tw.fit(tw.nn.LatticeBank(4), torch.randn(1, 16), steps=0, starts=1, progress=False)

    forking = multiprocessing.get_context("fork")
    processes = []
    for case in (slow, dying, failing_once, slow_fit):
        meeting = forking.Barrier(2)
        for rank in range(2):
            process = forking.Process(target=be_rank, args=(case, rank, folder, meeting))
            process.daemon = True
            process.start()
            processes.append(process)

    for process in processes:
        process.join(60)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
