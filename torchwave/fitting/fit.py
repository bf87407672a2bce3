"""Learning the bank in which some data is sparsest, or designing one without data."""

import dataclasses
import functools
import math
import statistics
from collections.abc import Callable, Sequence
from typing import Any, Literal

import torch
from torch import Tensor

from torchwave.catalog.per_level import PerLevel
from torchwave.fitting.guard import without_harmful
from torchwave.fitting.level_space import LevelSpace
from torchwave.fitting.objective import Loss, Sparsity
from torchwave.fitting.optimisers import Record
from torchwave.fitting.problem import (
    Problem,
    Signals,
    design_problem,
    read_signals,
    sparsity_problem,
)
from torchwave.fitting.search_space import SearchSpace
from torchwave.fitting.sparsity import MEASURE_NAMES
from torchwave.fitting.starts import Starts
from torchwave.fitting.strategy import Effort, best_checkpoint, check_starts, search, step_count
from torchwave.functional.arguments import Dims, Modes, one_or_all
from torchwave.properties.stopband import DEFAULT_TRANSITION
from torchwave.runtime.checks import MAX_LEVELS, as_integer, as_real, did_you_mean
from torchwave.runtime.distributed import Ranks
from torchwave.runtime.progress import progress_bar


@dataclasses.dataclass(frozen=True)
class FitResult:
    """What `fit` did. The learned filters are in the bank that it was given.

    Args:
        loss: The loss of the bank as it is now, over all the data and without crops.
        initial_loss: That of the bank as it was before.
        history: For each step, the least loss of any start on that step's batch. While starts
            compete it is measured on small batches and at first on one level, so it may jump.
        validation_loss: The loss of the bank as it is now on the validation data, if there was any.
        initial_validation_loss: That of the bank as it was before.
        level: The number of scales for which the bank has learned; ``None`` without data.
        mode: The boundary mode in which it has learned; ``None`` without data.

    Examples:
        >>> result = tw.fit(tw.nn.LatticeBank(4), torch.randn(8, 64), steps=6, progress=False)
        >>> result.loss <= result.initial_loss, len(result.history), result.level, result.mode
        (True, 6, 4, 'interval')
    """

    loss: float
    initial_loss: float
    history: list[float]
    validation_loss: float | None = None
    initial_validation_loss: float | None = None
    level: int | None = None
    mode: Modes | None = None


def fit(
    bank: torch.nn.Module,
    data: Any = None,
    *,
    level: int | None = None,
    dim: Dims = -1,
    mode: Modes | None = None,
    loss: Literal["l1", "entropy", "topk", "smooth", "stopband"] | Callable[[Any], Tensor] = "l1",
    keep: float = 0.05,
    transition: float = DEFAULT_TRANSITION,
    crop: int | Sequence[int] | None = None,
    validation: Any = None,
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

    The loss has many local minima. So many starts descend at once, the best one is refined, and its
    best checkpoint is kept. The bank never ends worse than it began, or than the well-known banks
    that its family lists, such as db4 for a lattice of 8 taps. That is judged on ``validation`` if
    it is given, and otherwise on the data. After any error the bank is as it was. Under
    ``torch.distributed`` all ranks end with the same bank.

    Args:
        bank: A `nn.LearnableBank`, or any other module whose call returns a `FilterBank`. Unless it
            can draw random starts, its parameters descend from where they are, as the only start.
            Of a `nn.PerLevel`, all banks learn but the fixed and the frozen ones.
        data: A tensor, a ``Dataset`` or a ``DataLoader``; labels after the signals are ignored.
            The work is done on the bank's device, or on the data's if the bank is on the CPU.
        level: The number of scales, at least 1. The default is that of `dwt` for a crop, or else
            for a signal.
        dim: The dims to transform, of the tensor or of a batch.
        mode: The boundary mode. The default is ``interval`` if the bank can learn in it, and
            otherwise ``periodization``. The result says which it was.
        loss: ``"l1"``, ``"entropy"``, ``"topk"`` or ``"smooth"``. Unless the family is orthogonal,
            these see each coefficient times the norm of its *atom*, the signal that the inverse
            makes of it. Or a function from a batch's `Coefficients`, as `dwt` gives them, to the
            mean of its samples' losses. Without data: ``"stopband"``, which is `stopband_energy`,
            or a function from a `FilterBank` to its loss.
        keep: The share of each signal's coefficients that is to be kept. ``"topk"`` is the error of
            dropping the others, and ``"smooth"`` a form of that which is easier to descend.
        transition: For ``"stopband"``, how far beyond its own range of frequencies a filter may
            reach for free, in units of that range's width.
        crop: Trains on random crops of this size, or of a size for each dim. They make a step on
            long signals cheap, and show the bank every shift. A shorter signal stays whole.
        validation: Data to choose the result by, of any kind that ``data`` may be. It is not
            cropped, and gives no gradient.
        steps: The number of gradients to compute. With many starts, half of them go to choosing
            among those. In a `nn.PerLevel`, each bank that has random starts first gets half as
            many more for itself. ``"stopband"`` stops early once it has converged.
        starts: The number of starts, the bank's own and the well-known ones first. By default up
            to 128, and fewer for large samples. The best one is kept even with ``steps=0``.
        lr: The learning rate with which many starts set out; for an orthogonal family, in radians.
            A single start takes at most a fifth of it, and a `nn.LiftingBank` of many taps less.
        batch_size: Samples or crops in a step, unless a loader's batches have more. By default it
            suits their size.
        channel_dim: The dim of the data's channels, for a bank that has channels.
        seed: Fixes the starts, the batches and the crops. By default it is drawn from PyTorch's
            generator.
        progress: Shows a progress bar.

    Returns:
        A `FitResult`, with the loss before and after.

    Raises:
        TypeError: If ``bank`` has nothing to learn, or some data is of none of the types above.
        ValueError: If the loss is unknown or does not suit the data, if some data is empty, or if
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
    if data is None:
        _refuse_without_data(crop=crop, validation=validation)
    if level is not None:
        level = as_integer("level", level, 1, MAX_LEVELS)
    if batch_size is not None:
        batch_size = as_integer("batch_size", batch_size, 1)

    if isinstance(bank, PerLevel) and data is not None and level is not None:
        bank = bank[:level]  # The banks of deeper levels have nothing to learn from.

    ranks = Ranks(_accelerator_in_use(bank, data))
    space = LevelSpace(bank, ranks) if isinstance(bank, PerLevel) else SearchSpace(bank, ranks)
    check_starts(starts, space)
    generator = _shared_generator(seed, ranks)
    effort = Effort(steps, starts, lr, batch_size, generator)

    # The search needs gradients, in whatever mode the caller is.
    with torch.inference_mode(False), torch.enable_grad():
        if data is None:
            return _design(space, loss, transition, effort, progress=progress)

        read = functools.partial(
            read_signals,
            space=space,
            dim=dim,
            channel_dim=channel_dim,
            batch_size=batch_size,
            generator=generator,
        )
        training = read("data", data)
        held_out = None
        if validation is not None:
            held_out = read("validation", validation)
            _check_same_dims(training, held_out)

        problem = sparsity_problem(
            space,
            training,
            loss=loss,
            keep=keep,
            level=level,
            mode=mode,
            crop=crop,
            batch_size=batch_size,
        )
        with progress_bar("fit", is_wanted=progress, total=step_count(problem, effort)) as bar:
            winner, result = _solve(problem, training, held_out, effort, Record(bar))

    space.store(winner)  # Only now does the bank change.
    return result


# The steps of `fit`.


def _solve(
    problem: Problem,
    training: Signals | None,
    held_out: Signals | None,
    effort: Effort,
    record: Record,
) -> tuple[Starts, FitResult]:
    """Search, and choose among the known banks and what was found."""
    objective = problem.objective
    space = objective.space
    known = space.known_starts(_working_device(space, problem))

    def on_all_data(rivals: list[Starts]) -> list[float]:
        batches = problem.batches.one_pass(1) if training is None else training.one_pass()
        return objective.average(rivals, batches).tolist()

    def on_held_out(rivals: list[Starts]) -> list[float]:
        assert held_out is not None
        return objective.average(rivals, held_out.one_pass(), "validation loss").tolist()

    # The known banks are judged first, so that bad data is found before any long work. The bank's
    # own state is the first of them, and so wins any tie.
    losses = on_all_data(known)
    if held_out is None:
        found = best_checkpoint(problem, known[0], search(problem, known, effort, record))
        losses += on_all_data([found])
        winner = [*known, found][losses.index(min(losses))]
        result = FitResult(min(losses), losses[0], record.history)
    else:
        scores = on_held_out(known)
        checkpoints = search(problem, known, effort, record)
        checkpoints = without_harmful(objective, known[0], checkpoints, held_out.one_pass())
        scores += on_held_out(checkpoints)
        winner = [*known, *checkpoints][scores.index(min(scores))]
        (loss,) = on_all_data([winner])
        result = FitResult(loss, losses[0], record.history, min(scores), scores[0])

    if isinstance(objective, Sparsity):
        mode = one_or_all(objective.modes)
        result = dataclasses.replace(result, level=objective.level, mode=mode)
    return winner, result


def _design(
    space: SearchSpace, loss: Loss, transition: float, effort: Effort, *, progress: bool
) -> FitResult:
    """Fit without data. Nothing then ties the banks of a `PerLevel`, so each is designed alone."""
    spaces = list(space.members.values()) if isinstance(space, LevelSpace) else [space]
    winners = []
    results = []
    with progress_bar("fit", is_wanted=progress, total=len(spaces) * effort.steps) as bar:
        record = Record(bar)
        for each in spaces:
            problem = design_problem(each, loss, transition, effort.generator)
            winner, result = _solve(problem, None, None, effort, record)
            winners.append(winner)
            results.append(result)

    for each, winner in zip(spaces, winners, strict=True):
        each.store(winner)
    return FitResult(
        loss=statistics.fmean(result.loss for result in results),
        initial_loss=statistics.fmean(result.initial_loss for result in results),
        history=record.history,
    )


def _shared_generator(seed: int | None, ranks: Ranks) -> torch.Generator:
    """A generator that gives every rank the same numbers."""
    if seed is None:
        seed = int(torch.randint(2**62, (), device="cpu"))
    return torch.Generator().manual_seed(ranks.number_from_first(as_integer("seed", seed)))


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


def _refuse_without_data(**options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"{name} needs data to train on, but data is None")


def _check_same_dims(training: Signals, held_out: Signals) -> None:
    """Refuse validation data in which ``dim`` or ``channel_dim`` would mean other dims."""
    if training.dims != held_out.dims:
        shapes = [list(each.batches.example.shape[1:]) for each in (training, held_out)]
        raise ValueError(
            f"validation must have the dims of data, but their samples have the shapes {shapes[1]} "
            f"and {shapes[0]}"
        )


def _check_ranges(keep: float, lr: float) -> None:
    if not 0 < as_real("keep", _number_in(keep)) < 1:
        raise ValueError(f"keep must be a share between 0 and 1, got {keep}")
    if not 0 < as_real("lr", _number_in(lr)) < math.inf:
        raise ValueError(f"lr must be positive, got {lr}")


def _number_in(given: Any) -> Any:
    """The number that a tensor or an array of one element holds; anything else as it is."""
    return given.item() if hasattr(given, "item") else given
