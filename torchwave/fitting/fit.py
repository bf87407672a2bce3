"""Learning the bank in which some data is sparsest, or designing one without data."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, Literal

import torch
from torch import Tensor

from torchwave.fitting.multistart import Search
from torchwave.fitting.problem import Problem, design_problem, sparsity_problem
from torchwave.fitting.search_space import SearchSpace
from torchwave.fitting.sparsity import MEASURE_NAMES
from torchwave.fitting.starts import Starts
from torchwave.functional.arguments import Dims, Modes
from torchwave.properties.stopband import DEFAULT_TRANSITION
from torchwave.runtime.checks import MAX_LEVELS, as_integer, as_real, did_you_mean
from torchwave.runtime.distributed import Ranks, rank_and_world_size

# The default number of starts is limited by work: in one step, all of them together may transform
# this many samples.
_SCOUTING_ELEMENTS = 2**21
_FEWEST_STARTS = 8
_MOST_STARTS = 128
_MOST_STARTS_FOR_A_FUNCTION = 32  # A user's loss is called once for each start.


@dataclasses.dataclass(frozen=True)
class FitResult:
    """What `fit` did. The learned filters are in the bank that it was given.

    Args:
        loss: The loss of the bank as it is now, over all the data.
        initial_loss: That of the bank as it was before.
        history: For each step, the least loss of any start on that step's batch. While starts
            compete it is measured on small batches and at first on one level, so it may jump.

    Examples:
        >>> result = tw.fit(tw.nn.LatticeBank(4), torch.randn(8, 64), steps=6, progress=False)
        >>> result.loss <= result.initial_loss, len(result.history)
        (True, 6)
    """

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
    transition: float = DEFAULT_TRANSITION,
    steps: int = 300,
    starts: int | None = None,
    lr: float = 0.1,
    batch_size: int | None = None,
    channel_dim: int = 1,
    seed: int | None = None,
    progress: bool = True,
) -> FitResult:
    """Train a learnable bank in place, so that a few coefficients hold most of ``data``.

    Such a *sparse* transform is what compresses and denoises well. Without data, this designs the
    bank for a loss on the bank itself, such as ``"stopband"``.

    The loss has many local minima. So many starts descend at once and the best one is refined. The
    bank never ends worse on the data than it began, or than the well-known banks that its family
    lists, such as db4 for a lattice of 8 taps. After any error it is as it was. Under
    ``torch.distributed`` all ranks end with the same bank.

    Args:
        bank: A `nn.LearnableBank`, or any other module whose call returns a `FilterBank`. Unless it
            can draw random starts, its parameters descend from where they are, as the only start.
        data: A tensor, a ``Dataset`` or a ``DataLoader``; labels after the signals are ignored.
            The work is done on the bank's device, or on the data's if the bank is on the CPU.
        level: The number of scales, at least 1. The default is that of `dwt`.
        dim: The dims to transform, of the tensor or of a batch.
        mode: The boundary mode. The default is ``interval``, or for a multiwavelet
            ``periodization``.
        loss: ``"l1"``, ``"entropy"``, ``"topk"``, or a function from a batch's `Coefficients` to
            the mean of its samples' losses. Without data: ``"stopband"``, which is
            `stopband_energy`, or a function from a `FilterBank` to its loss.
        keep: The share of each signal's coefficients that ``"topk"`` keeps.
        transition: For ``"stopband"``, how far beyond its own range of frequencies a filter may
            reach for free, in units of that range's width.
        steps: The steps of Adam, half of which go to choosing among the starts. For
            ``"stopband"`` the other half are L-BFGS's, which stops once it has converged.
        starts: The number of starts, the bank's own and the well-known ones first. By default up
            to 128, and fewer for large samples. The best one is kept even with ``steps=0``.
        lr: The highest learning rate; for an orthogonal family, in radians.
        batch_size: Samples in a step, for a tensor or a dataset. By default it suits their size.
        channel_dim: The dim of the data's channels, for a bank that has channels.
        seed: Fixes the starts and the batches. By default it is drawn from PyTorch's generator.
        progress: Shows a progress bar.

    Returns:
        A `FitResult`, with the loss before and after.

    Raises:
        TypeError: If ``bank`` has nothing to learn, or ``data`` is of none of the types above.
        ValueError: If the loss is unknown or does not suit the data, if the data is empty, or if
            the data or the loss is not finite.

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
    _check_loss(loss, data)
    _check_ranges(keep, lr)
    space = SearchSpace(bank, Ranks(_accelerator_in_use(bank, data)))
    if level is not None:
        level = as_integer("level", level, 1, MAX_LEVELS)
    if batch_size is not None:
        batch_size = as_integer("batch_size", batch_size, 1)
    generator = _shared_generator(seed, space.ranks)

    if data is None:
        problem = design_problem(space, loss, transition, generator)
    else:
        problem = sparsity_problem(
            space,
            data,
            loss=loss,
            keep=keep,
            level=level,
            dim=dim,
            mode=mode,
            channel_dim=channel_dim,
            batch_size=batch_size,
            generator=generator,
        )
    start_count = _start_count(starts, space, problem)

    # The search needs gradients, in whatever mode the caller is.
    with torch.inference_mode(False), torch.enable_grad(), _progress_bar(steps, progress) as bar:
        known = space.known_starts(_working_device(space, problem))
        known_losses = _losses_on_all_data(problem, known)

        search = Search(problem.objective, lr, bar)
        found = _search(search, problem, known, start_count, steps, generator)
        losses = torch.cat([known_losses, _losses_on_all_data(problem, [found])])

    # Only now does the bank change. Its own state is the first rival, and so wins any tie.
    rivals = [*known, found]
    space.store(rivals[int(losses.argmin())])
    return FitResult(losses.min().item(), initial_loss=losses[0].item(), history=search.history)


# The steps of `fit`.


def _search(
    search: Search,
    problem: Problem,
    known: list[Starts],
    start_count: int,
    steps: int,
    generator: torch.Generator,
) -> Starts:
    """Scout from many starts if there are to be many, and refine the best one."""
    space = problem.objective.space
    best = known[0]
    if start_count > 1:
        starts = space.many_starts(known, start_count, generator)
        small_batches = problem.batches.endless(problem.scouting_batch_size)
        best = search.scout(starts, known, small_batches, steps // 2)

    remaining_steps = steps - len(search.history)
    best = search.refine(best, problem.batches.endless(problem.batch_size), remaining_steps)

    # The search works in float64, but the result is to be judged as the bank will hold it.
    return space.round(best)


def _losses_on_all_data(problem: Problem, rivals: list[Starts]) -> Tensor:
    return problem.objective.average(rivals, problem.batches.one_pass(problem.batch_size))


def _shared_generator(seed: int | None, ranks: Ranks) -> torch.Generator:
    """A generator that gives every rank the same numbers."""
    if seed is None:
        seed = int(torch.randint(2**62, (), device="cpu"))
    return torch.Generator().manual_seed(ranks.number_from_first(as_integer("seed", seed)))


def _start_count(starts: int | None, space: SearchSpace, problem: Problem) -> int:
    """Check the argument ``starts``, or choose it by the cost of a start."""
    if not space.has_random_states:
        if starts not in (None, 1):
            raise ValueError(
                f"starts must be 1 for a {space.name}, which has no random ones; got {starts}"
            )
        return 1

    if starts is None:
        is_built_in = isinstance(problem.objective.loss, str)
        most = _MOST_STARTS if is_built_in else _MOST_STARTS_FOR_A_FUNCTION
        affordable = _SCOUTING_ELEMENTS // problem.cost_per_start
        starts = min(max(affordable, _FEWEST_STARTS), most)

    # The loaders of the ranks may have batches of different sizes, which would give other defaults.
    return space.ranks.number_from_first(as_integer("starts", starts, 1))


def _accelerator_in_use(bank: Any, data: Any) -> torch.device | None:
    """The device of the bank, or else of a tensor of data, unless both are on the CPU."""
    tensors: list[Tensor] = []
    if isinstance(bank, torch.nn.Module):
        tensors += bank.parameters()
    if isinstance(data, Tensor):
        tensors.append(data)
    return next((x.device for x in tensors if not x.is_cpu), None)


def _working_device(space: SearchSpace, problem: Problem) -> torch.device:
    return problem.batches.example.device if space.device.type == "cpu" else space.device


def _progress_bar(steps: int, is_wanted: bool) -> Any:
    """A bar that only rank 0 shows."""
    from tqdm.auto import tqdm  # Here, to keep it out of the time that `import torchwave` takes.

    rank, _ = rank_and_world_size()
    return tqdm(total=steps, desc="fit", disable=not is_wanted or rank > 0)


# Checks of the arguments.


def _check_loss(loss: Any, data: Any) -> None:
    """Refuse an unknown loss, and one that does not go with the presence or absence of data."""
    names = [*MEASURE_NAMES, "stopband"]
    if not callable(loss) and loss not in names:
        hint = did_you_mean(str(loss), names)
        raise ValueError(f"unknown loss {loss!r}{hint} It may be a function or one of {names}")

    if data is None and loss in MEASURE_NAMES:
        raise ValueError(f"loss={loss!r} needs data; loss='stopband' designs a bank without any")
    if data is not None and loss == "stopband":
        raise ValueError(
            f"loss='stopband' depends on the bank alone, so data must be None; got {data!r:.40}"
        )


def _check_ranges(keep: float, lr: float) -> None:
    if not 0 < as_real("keep", _number_in(keep)) < 1:
        raise ValueError(f"keep must be a share between 0 and 1, got {keep}")
    if not 0 < as_real("lr", _number_in(lr)) < math.inf:
        raise ValueError(f"lr must be positive, got {lr}")


def _number_in(given: Any) -> Any:
    """The number that a tensor or an array of one element holds; anything else as it is."""
    return given.item() if hasattr(given, "item") else given
