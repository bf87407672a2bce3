"""Which starts a search makes, for a single family and for the levels of a `PerLevel`."""

import functools
from typing import NamedTuple

import torch
from torch import Tensor

from torchwave.catalog.level_sources import DimSource
from torchwave.fitting.guard import without_harmful
from torchwave.fitting.level_space import LevelSpace
from torchwave.fitting.multistart import Search, a_few, best_on_a_few_batches
from torchwave.fitting.objective import Sparsity
from torchwave.fitting.optimisers import Record
from torchwave.fitting.problem import DataDims, Problem, Signals, sparsity_problem
from torchwave.fitting.search_space import SearchSpace
from torchwave.fitting.starts import Starts
from torchwave.functional.discrete.dwt import dwt
from torchwave.runtime.checks import as_integer

# The default number of starts is limited by work: in one step, all of them together may transform
# this many samples.
_SCOUTING_ELEMENTS = 2**21
_FEWEST_STARTS = 8
_MOST_STARTS = 128
_MOST_STARTS_FOR_A_FUNCTION = 32  # A user's loss is called once for each start.


class Effort(NamedTuple):
    """The arguments of `fit` that steer a search, and its source of random numbers."""

    steps: int
    starts: int | None
    lr: float
    batch_size: int | None
    generator: torch.Generator


def check_starts(starts: int | None, space: SearchSpace) -> None:
    """Refuse a number of starts that the family cannot draw."""
    if starts is None or as_integer("starts", starts, 1) == 1:
        return

    spaces = space.members.values() if isinstance(space, LevelSpace) else [space]
    if not any(each.has_random_states for each in spaces):
        raise ValueError(
            f"starts must be 1 for a {space.name}, which has no random ones; got {starts}"
        )


def step_count(problem: Problem, effort: Effort) -> int:
    """The most steps that `search` takes."""
    return effort.steps + len(_levels_to_search(problem, effort)) * (effort.steps // 2)


def search(problem: Problem, known: list[Starts], effort: Effort, record: Record) -> list[Starts]:
    """Find a good start and refine it. The result is its checkpoints, the latest first."""
    space = problem.objective.space
    descent = Search(problem.objective, effort.lr, record)
    start_count = _start_count(effort.starts, problem)
    finalists = known[:1]
    steps = effort.steps

    if start_count > 1:
        starts = space.many_starts(known, start_count, effort.generator)
        small_batches = problem.batches.endless(problem.scouting_batch_size)
        finalists = descent.scout(starts, known, small_batches, steps // 2)
        steps -= steps // 2

    batches = problem.batches.endless(problem.batch_size)
    if _levels_to_search(problem, effort):
        proposal = _search_level_by_level(problem, known[0], effort, record)
        finalists = [best_on_a_few_batches(problem.objective, [*known, proposal], batches)]

    # The search works in float64, but a result is to be judged as the bank will hold it.
    checkpoints = descent.refine(finalists, batches, steps)
    return [space.round(checkpoint) for checkpoint in reversed(checkpoints)]


def best_checkpoint(problem: Problem, own: Starts, checkpoints: list[Starts]) -> Starts:
    """Choose among checkpoints by a few batches, since a pass over all the data may take long."""
    batches = problem.batches.endless(problem.batch_size)
    checkpoints = without_harmful(problem.objective, own, checkpoints, a_few(batches))
    if len(checkpoints) == 1:
        return checkpoints[0]
    return best_on_a_few_batches(problem.objective, checkpoints, batches)


def _start_count(starts: int | None, problem: Problem) -> int:
    """The number of starts that descend together; by default, as many as their cost allows."""
    space = problem.objective.space
    if not space.has_random_states:
        return 1

    if starts is None:
        is_built_in = isinstance(problem.objective.loss, str)
        most = _MOST_STARTS if is_built_in else _MOST_STARTS_FOR_A_FUNCTION
        affordable = _SCOUTING_ELEMENTS // problem.cost_per_start
        starts = min(max(affordable, _FEWEST_STARTS), most)

    # The loaders of the ranks may have batches of different sizes, which would give other defaults.
    return space.ranks.number_from_first(int(starts))


# The levels of a `PerLevel`.


def _levels_to_search(problem: Problem, effort: Effort) -> list[int]:
    """The members of a `PerLevel` that get a search of their own, finest first."""
    objective = problem.objective
    space = objective.space
    if not isinstance(space, LevelSpace) or effort.starts == 1:
        return []

    assert isinstance(objective, Sparsity)
    used = [key for key in space.members if key < objective.level]
    return [key for key in used if space.members[key].has_random_states]


def _search_level_by_level(
    problem: Problem, start: Starts, effort: Effort, record: Record
) -> Starts:
    """Search the family of each level alone, on the lowpass that the finer levels leave.

    A random start would hardly ever be good at all levels at once. The loss here is always l1,
    since the others, and a user's, are measures of the whole transform.
    """
    objective = problem.objective
    space = objective.space
    assert isinstance(objective, Sparsity)
    assert isinstance(space, LevelSpace)

    for key in _levels_to_search(problem, effort):
        member = space.members[key]
        with torch.no_grad():
            source = space.source_at(start)
        lowpass = functools.partial(_lowpass, objective, source, key, start.values.device)

        channel_dim = None if member.bank_channels is None else objective.channel_dim
        dims = DataDims(objective.dims, channel_dim)
        part = sparsity_problem(
            member,
            Signals(problem.batches.converted(lowpass), dims, problem.batch_size),
            loss="l1",
            keep=objective.keep,
            level=space.run_of(key, objective.level),
            mode=objective.modes,
            crop=None,
            batch_size=effort.batch_size,
        )
        part = part._replace(batch_size=problem.batch_size)

        known = member.known_starts(start.values.device)
        checkpoints = search(part, known, effort._replace(steps=effort.steps // 2), record)
        start = space.with_member(start, key, best_checkpoint(part, known[0], checkpoints))
    return start


@torch.no_grad()
def _lowpass(
    objective: Sparsity, source: DimSource, levels: int, device: torch.device, x: Tensor
) -> Tensor:
    """What so many levels leave of a batch for the next one."""
    if levels == 0:
        return x

    channel_dim = objective.channel_dim or 0
    options = {"dim": objective.dims, "mode": objective.modes, "channel_dim": channel_dim}
    return dwt(x.to(device), source, level=levels, **options).approx  # type: ignore[arg-type]
