"""A run for other processes: it logs each item that it loads, and can be killed at one."""

import os
import signal
import sys
import time
from pathlib import Path

import torch

import torchwave as tw

LAYER = tw.nn.DWT("db2", level=1)

# Windows has no SIGKILL, but there SIGTERM ends a process just as abruptly.
KILL = signal.SIGTERM if sys.platform == "win32" else signal.SIGKILL


class Logged(torch.utils.data.Dataset):
    def __init__(self, log):
        self.log = log

    def __len__(self):
        return 23

    def __getitem__(self, index):
        if str(index) == os.environ.get("KILLED_AT"):
            os.kill(os.getpid(), KILL)
        if index > 0 and "RANK" in os.environ:
            self.wait_for_both_ranks()
        with open(self.log, "a") as file:
            print(os.environ.get("RANK", 0), index, file=file)
        return torch.arange(10.0) * index, index

    def wait_for_both_ranks(self):
        """A rank that came after the other's first shard would load some items to check them."""
        self.log.with_name(f"started {os.environ['RANK']}").touch()
        while len(list(self.log.parent.glob("started *"))) < 2:
            time.sleep(0.01)


def run(folder):
    data = Logged(folder / "log")
    tw.transform_dataset(data, LAYER, folder / "shards", batch_size=2, shard_size=5, progress=False)


if __name__ == "__main__":
    if "grouped" in sys.argv:
        torch.distributed.init_process_group("gloo")
    run(Path(sys.argv[1]))
    if "grouped" in sys.argv:
        assert len(tw.ShardDataset(Path(sys.argv[1]) / "shards")) == 23
        torch.distributed.destroy_process_group()
