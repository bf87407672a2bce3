"""Learning the bank in which some data is sparsest, or designing one without data."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, Literal

import torch
from torch import Tensor

from torchwave.fitting.any_module import Parameters
from torchwave.fitting.batches import Batches
from torchwave.fitting.multistart import Search
from torchwave.fitting.objective import Design, Objective, Sparsity
from torchwave.fitting.sparsity import LOSSES
from torchwave.functional.arguments import Dims, Modes, modes_for, negative_dims
from torchwave.functional.results.band_sizes import Sizing
from torchwave.nn.banks.base import AngleBank, State
from torchwave.properties.stopband import TRANSITION
from torchwave.runtime import distributed
from torchwave.runtime.checks import MAX_LEVELS, as_integer, did_you_mean
from torchwave.runtime.devices import widest_float

# Elements in a batch, where the caller names no size: while starts compete, and for the winner.
_SCOUTING_BATCH, _BATCH = 2**12, 2**18
_SCOUTING_WORK = 2**21  # Elements in a batch, times the starts that share it.
_DESIGN_COST = 16  # A tap of a design takes about as long as so many elements.
_EDGELESS = 16  # In a signal so many filters long, the edges may wait for the last steps.


@dataclasses.dataclass(frozen=True)
class FitResult:
    """What `fit` did. Its two losses are over all the data, and the history over single batches."""

    loss: float
    initial_loss: float
    history: list[float]


def fit(
    bank: torch.nn.Module,
    data: Any = None,
    *,
    level: int | None = None,
    dim: Dims = -1,
    mode: Modes | None = None,
    loss: Literal["l1", "entropy", "topk", "stopband"] | Callable[[Any], Tensor] = "l1",
    keep: float = 0.05,
    transition: float = TRANSITION,
    steps: int = 300,
    starts: int | None = None,
    lr: float = 0.1,
    batch_size: int | None = None,
    channel_dim: int = 1,
    seed: int | None = None,
    progress: bool = True,
) -> FitResult:
    """Update a learnable bank so that the transform of ``data`` is as sparse as it can find.

    Without data, it designs the bank for a loss on the bank itself, such as ``"stopband"``.

    The loss has many local minima. So many starts descend at once and the best one is refined. The
    bank never ends worse on the data than it began, or than the catalog's banks of its size. After
    any error it is as it was. Under ``torch.distributed`` all ranks end with the same bank.

    Args:
        bank: An orthogonal learnable bank of `nn`; or any other module whose call returns a
            `FilterBank`, whose parameters then descend from where they are, as the only start.
        data: A tensor, a ``Dataset`` or a ``DataLoader``; labels after the signals are ignored.
            The work is done on the bank's device, or on the data's if the bank is on the CPU.
        level: As for `dwt`.
        dim: As for `dwt`, of the tensor or of a batch.
        mode: As for `dwt`. The default is ``interval``, or for a multiwavelet ``periodization``.
        loss: ``"l1"``, ``"entropy"``, ``"topk"``, or a function from a batch's `Coefficients` to
            the mean of its samples' losses. Without data: ``"stopband"``, which is
            `stopband_energy`, or a function from a `FilterBank` to its loss.
        keep: The share of each signal's coefficients that ``"topk"`` keeps.
        transition: As for `stopband_energy`.
        steps: The steps of Adam, half of which go to choosing among the starts. For
            ``"stopband"`` the other half are L-BFGS's, which stops once it has converged.
        starts: How many, the bank's own and the catalog's first. By default up to 128, and fewer
            for large samples.
        lr: The highest learning rate, in radians.
        batch_size: Samples in a step, for a tensor or a dataset. By default it suits their size.
        channel_dim: As for `dwt`.
        seed: Fixes the starts and the batches. By default it is drawn from PyTorch's generator.
        progress: Shows a progress bar.

    Examples:
        >>> bank, x = tw.nn.LatticeBank(4), torch.randn(8, 16).repeat_interleave(4, -1)
        >>> result = tw.fit(bank, x, level=2, steps=20, seed=0, progress=False)
        >>> result.loss < 0.7 * result.initial_loss
        True
        >>> bank = tw.nn.CosineModulatedBank(bands=4, length=16)
        >>> result = tw.fit(bank, loss="stopband", steps=40, seed=0, progress=False)
        >>> result.loss < 0.7 * result.initial_loss
        True
    """
    steps = as_integer("steps", steps, 0)
    _check(data, loss, keep, lr)
    bank = _learnable(bank, starts)
    level = None if level is None else as_integer("level", level, 1, MAX_LEVELS)
    batch_size = None if batch_size is None else as_integer("batch_size", batch_size, 1)
    seed = int(torch.randint(2**62, (), device="cpu")) if seed is None else as_integer("seed", seed)
    generator = torch.Generator().manual_seed(
        int(distributed.from_first_rank(torch.tensor(seed, device="cpu")))
    )
    objective: Objective
    if data is None:
        objective = Design(bank, loss, transition)
        batches = Batches([torch.zeros(1, 1, device="cpu")], None, generator)
        small, large, held = 1, 1, _DESIGN_COST * (bank.channels or 1) * bank.bands * bank.length
    else:
        batches, dims, channel = _signals(bank, data, dim, channel_dim, batch_size, generator)
        usual = "interval" if getattr(bank, "multiplicity", 1) == 1 else "periodization"
        modes = modes_for(usual if mode is None else mode, len(dims))
        shortest = min(batches.example.shape[d] for d in dims)
        level = level or Sizing(bank.bands, bank.stride, bank.length, modes[0]).deepest(shortest)
        edgeless = shortest >= _EDGELESS * bank.length and not isinstance(bank, Parameters)
        objective = Sparsity(bank, loss, level, dims, modes, channel, keep, edgeless)
        sample = batches.example[0].numel()
        small, large = (batch_size or max(n // sample, 1) for n in (_SCOUTING_BATCH, _BATCH))
        held = small * sample if batches.indexed else batches.example.numel()
    if starts is None:
        starts = min(max(_SCOUTING_WORK // held, 8), 128 if isinstance(loss, str) else 32)
    starts = 1 if isinstance(bank, Parameters) else as_integer("starts", starts, 1)
    starts = int(distributed.from_first_rank(torch.tensor(starts, device="cpu")))
    device = batches.example.device if bank.angles.is_cpu else bank.angles.device

    from tqdm.auto import tqdm

    hidden = not progress or distributed.rank_and_world_size()[0] > 0
    with (
        torch.inference_mode(False),
        torch.enable_grad(),
        tqdm(total=steps, desc="fit", disable=hidden) as bar,
    ):
        known = _known(bank, device)
        losses = objective.average(known, batches.whole(large))
        search = Search(objective, lr, bar)
        found = known[0]
        if starts > 1:
            many = _starts(bank, known, starts, generator)
            found = search.scout(many, known, batches.draw(small), steps // 2)
        found = search.refine(found, batches.draw(large), steps - len(search.history))
        # The bank will hold its angles in its own type.
        found = found._replace(angles=found.angles.to(bank.angles.dtype).to(found.angles.dtype))
        losses = torch.cat([losses, objective.average([found], batches.whole(large))])
    angles, sign, centring = [*known, found][int(losses.argmin())]
    bank._assign(State(angles.view(bank.angles.shape), sign.view(bank.sign.shape), centring))
    return FitResult(losses.min().item(), losses[0].item(), search.history)


def _learnable(bank: Any, starts: int | None) -> AngleBank:
    if isinstance(bank, AngleBank):
        return bank
    if not isinstance(bank, torch.nn.Module):
        raise TypeError(
            f"bank must be a learnable bank, got {bank!r:.80}; nn.LatticeBank.from_bank and "
            "nn.HouseholderBank.from_bank make one"
        )
    if starts not in (None, 1):
        raise ValueError(
            f"starts must be 1 for a {type(bank).__name__}, which has no random ones; got {starts}"
        )
    with torch.inference_mode(False):
        return Parameters(bank)


def _check(data: Any, loss: Any, keep: float, lr: float) -> None:
    names = [*LOSSES, "stopband"]
    if not callable(loss) and loss not in names:
        hint = did_you_mean(str(loss), names)
        raise ValueError(f"unknown loss {loss!r}{hint} It may be a function or one of {names}")
    if data is None and loss in list(LOSSES):
        raise ValueError(f"loss={loss!r} needs data; loss='stopband' designs a bank without any")
    if data is not None and loss == "stopband":
        raise ValueError(
            f"loss='stopband' depends on the bank alone, so data must be None; got {data!r:.40}"
        )
    if not 0 < keep < 1:
        raise ValueError(f"keep must be a share between 0 and 1, got {keep}")
    if not 0 < lr < math.inf:
        raise ValueError(f"lr must be positive, got {lr}")


def _signals(
    bank: AngleBank,
    data: Any,
    dim: Dims,
    channel_dim: int,
    batch_size: int | None,
    generator: torch.Generator,
) -> tuple[Batches, tuple[int, ...], int | None]:
    """The batches, their transformed dims, and the dim of the bank's channels."""
    batches = None if isinstance(data, Tensor) else Batches(data, batch_size, generator)
    example = data if batches is None else batches.example
    dims, channel = negative_dims(dim, example.ndim), None
    if bank.channels is not None:
        (channel,) = negative_dims(channel_dim, example.ndim, "channel_dim")
        if channel in dims or example.shape[channel] != bank.channels:
            raise ValueError(
                f"the bank's {bank.channels} channels must lie along channel_dim={channel_dim}, "
                f"outside dim={dim}; the data has shape {list(example.shape)}"
            )
    single = -example.ndim in (*dims, channel)
    if batches is None:
        return Batches(data[None] if single else data, batch_size, generator), dims, channel
    if single:
        raise ValueError(
            f"dim 0 of a batch counts its samples; got dim={dim} for shape {list(example.shape)}"
        )
    return batches, dims, channel


def _known(bank: AngleBank, device: torch.device) -> list[State]:
    """The bank's own state, as rank 0 has it, and then the catalog's."""
    own, shape = bank._state(), (1, bank.channels or 1)
    signs = bank.sign.shape[bank.angles.ndim - 1 :]
    centring = int(distributed.from_first_rank(torch.tensor(own.centring, device="cpu")))
    own = State(
        distributed.from_first_rank(own.angles), distributed.from_first_rank(own.sign), centring
    )
    return [
        State(
            angles.to(device, bank.angles.dtype)
            .to(widest_float(device))
            .expand(*shape, -1)
            .clone(),
            sign.to(device, torch.int64).expand(*shape, *signs).clone(),
            centring,
        )
        for angles, sign, centring in [own, *bank._catalog()]
    ]


def _starts(bank: AngleBank, known: list[State], count: int, generator: torch.Generator) -> State:
    """The known states and then random ones, as one."""
    first = known[0]
    drawn = bank._random((max(count - len(known), 0), *first.angles.shape[1:]), generator)
    angles = torch.cat([*(state.angles for state in known), drawn.to(first.angles)])
    shape = (len(drawn), *first.sign.shape[1:])
    signs = bank._random_sign(shape, generator)
    signs = first.sign.expand(shape) if signs is None else signs.to(first.sign)
    sign = torch.cat([*(state.sign for state in known), signs])
    return State(angles[:count], sign[:count], 0)
