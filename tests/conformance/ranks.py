"""A script for torchrun: train under DistributedDataParallel and with `fit`; save the taps."""

import sys

import torch
import torch.distributed as dist

import torchwave as tw
from tests.conformance.cases import build


def trained(rank=0, ranks=1):
    generator = torch.Generator().manual_seed(0)
    x = torch.randn(7, 2, 11, 30, dtype=torch.float64, generator=generator).cumsum(-1) / 4
    found = {}
    for name in ("LatticeBank", "HouseholderBank", "learning on the interval"):
        model = build(name, device="cpu")
        parallel = torch.nn.parallel.DistributedDataParallel(model) if ranks > 1 else model
        optimiser = torch.optim.Adam(model.parameters(), lr=0.05)
        for _ in range(4):
            optimiser.zero_grad()
            parallel(x[:6][rank::ranks]).square().mean().backward()
            optimiser.step()
        found[name] = model.down.wavelet().analysis.detach()
    # Seven samples do not divide evenly, and one sample leaves a rank with nothing.
    for name, data in {"fit": x, "fit on one sample": x[:1]}.items():
        torch.manual_seed(rank)
        bank = tw.nn.LatticeBank(6, dtype=torch.float64).randomize()
        tw.fit(bank, data, level=2, loss="entropy", steps=24, starts=6, progress=False)
        found[name] = bank().analysis.detach()

    banks = levels(rank)
    tw.fit(banks, x[:5], validation=x[6:], level=2, steps=8, starts=2, progress=False)
    found["fit on levels"] = torch.nn.utils.parameters_to_vector(banks.parameters()).detach()

    # Each rank cuts crops of its own, so these have no single process to be compared with.
    if ranks > 1:
        banks = levels(rank)
        tw.fit(banks, x[:1], loss="smooth", crop=16, batch_size=3, steps=8, progress=False)
        found["fit on crops"] = torch.nn.utils.parameters_to_vector(banks.parameters()).detach()
    return found


def levels(rank):
    """Banks that begin differently on each rank."""
    torch.manual_seed(rank)
    lattice = tw.nn.LatticeBank(4, dtype=torch.float64).randomize()
    return tw.nn.PerLevel(lattice, tw.nn.LiftingBank(dtype=torch.float64))


if __name__ == "__main__":
    dist.init_process_group("gloo")
    torch.save(
        trained(dist.get_rank(), dist.get_world_size()), f"{sys.argv[1]}/{dist.get_rank()}.pt"
    )
    dist.destroy_process_group()
