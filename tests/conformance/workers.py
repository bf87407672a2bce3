"""A script: every case in ``DataLoader`` workers, by each start method in its arguments."""

import sys

import torch

from tests.conformance.cases import CASES, build
from tests.signals import close


class Transformed(torch.utils.data.Dataset):
    def __init__(self):
        self.x = torch.randn(8, 2, 100, 130, dtype=torch.float64)
        self.models = [build(name, device="cpu").requires_grad_(False) for name in CASES]

    def __len__(self):
        return len(self.models)

    def __getitem__(self, index):
        return self.models[index](self.x)


if __name__ == "__main__":
    torch.set_num_threads(2)
    data = Transformed()
    expected = [data[index] for index in range(len(data))]
    for method in sys.argv[1:]:
        loader = torch.utils.data.DataLoader(
            data, None, num_workers=1, multiprocessing_context=method, timeout=100
        )
        for ours, right in zip(loader, expected, strict=True):
            close(ours, right)
        print(method)
